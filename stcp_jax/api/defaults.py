"""The defaults that the library and the command share."""

KINDS = ("all",)  # the kinds of change that the test averages over
MIN_SEGMENT = 12
THRESHOLD = 100.0  # the Bayes factor that a changepoint must exceed
PATIENCE = 1000.0  # time points between a watch's false alarms
CHAINS = 3
SWEEPS = 2000  # of the published method, for each chain and model
