"""AR(1) transitions, and the Kalman filters and smoothers of the sampler and the evidence."""
