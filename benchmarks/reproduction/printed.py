"""The figures as the paper prints them. They are shown beside results and never steer a run."""

# Table 2, by span of weeks: the changepoint and its log Bayes factor.
TESTS = {
    (1, 122): "57; 44",
    (1, 57): "36; 64",
    (58, 122): "96; 1118",
    (1, 36): "8; -72",
    (58, 96): "79; -102",
    (97, 122): "not found",
}

# Table 3 comes from two fits. By span of weeks: the last week before the change.
FITS = {(1, 57): 36, (58, 122): 96}

# Table 3, by (span, parameter, segment): the mean and the 95% interval.
ESTIMATES = {
    ((1, 57), "intercept", 1): (1.079, 0.467, 1.615),
    ((1, 57), "intercept", 2): (7.713, 5.483, 9.525),
    ((58, 122), "intercept", 1): (6.279, 5.124, 7.406),
    ((58, 122), "intercept", 2): (7.978, 6.520, 9.321),
    ((1, 57), "beta[deaths]", 1): (1.101, 0.679, 1.497),
    ((1, 57), "beta[deaths]", 2): (0.296, 0.071, 0.533),
    ((58, 122), "beta[deaths]", 1): (0.273, 0.157, 0.389),
    ((58, 122), "beta[deaths]", 2): (-0.146, -0.357, 0.061),
    ((1, 57), "phi_us", None): (0.0108, 0.0081, 0.0129),
    ((58, 122), "phi_us", None): (0.0021, 0.0016, 0.0026),
    ((1, 57), "phi_ut", None): (0.264, 0.206, 0.315),
    ((58, 122), "phi_ut", None): (0.203, 0.165, 0.245),
}

# Counties whose vaccination effect is significant in weeks 58 to 96, and whose mean is negative.
SIGNIFICANT_COUNTIES, NEGATIVE_COUNTIES = 33, 62

# Table A.1: the changepoint; deaths before and after; vaccination before and after.
COUNTIES = {
    "Allegany": (
        (38, 35, 38),
        (0.743, -0.11, 1.75),
        (0.404, -0.02, 0.89),
        (7715.6, -1714, 17610),
        (-2.97, -9.65, 2.90),
    ),
    "Kings": (
        (28, 15, 43),
        (37.686, 0.62, 60.63),
        (0.369, -0.29, 0.98),
        (2507.52, -23402, 45493),
        (0.55, -3.73, 4.43),
    ),
    "Niagara": (
        (41, 40, 42),
        (0.9, 0.14, 2.07),
        (0.575, 0.08, 1.13),
        (-2028.81, -11313, 7616),
        (-5.137, -12.92, 0.23),
    ),
    "Rensselaer": (
        (37, 11, 44),
        (678.57, -6053, 15661),
        (0.266, -0.11, 0.69),
        (-1395.54, -12352, 7351),
        (-1.833, -8.52, 4.60),
    ),
}
