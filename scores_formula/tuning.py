"""The constants that change a band and that no theory fixes, each with its reason.

`benchmarks/constants.py` halves and doubles each one, so read them as `tuning.NAME` when they are
needed. Tolerances of a search, limits on size, and levels of warnings stand where they are used.
"""

# Smoothing

# The rise in -2 log likelihood at which a lighter penalty is rejected. It is near the 0.2% point of
# chi-squared: REML's own choice flattens narrow peaks, and then reports no doubt.
TOLERATED_DEVIANCE = 10.0
# The same while an autocorrelation is estimated: what AIC charges for that one parameter.
SERIAL_DEVIANCE = 2.0
# In standard errors. A bias this large takes a pointwise 95% interval to 92%.
TOLERATED_BIAS = 0.5
# The share of the variance that smoothing must save to be worth its risk. It is 1% of the width.
WORTH_SMOOTHING = 0.02
# Behind the variance that weights a time, so that the weight follows it and not its error.
POOLED_DF = 200.0

# Few units

# With this many subjects, the working covariance gets as much noise again as its components give.
# Components of a few curves fit those curves too well, and would hide the estimate's error.
TRUSTED_SUBJECTS = 8.0
# What the pooled variance counts for in a GAM, whose edges rest on a row or two.
POOLED_ROWS = 5.0
# Between two units, which give a t with no mean, and three.
FEWEST_UNITS = 2.5

# Few events

# Outcomes tie if this share of them are equal. Fewer leave the residuals enough to show.
TIE_SHARE = 0.2
# From this many events, their count is near enough to normal.
MANY_EVENTS = 20.0
# Of the model's variance, the least that a population's "cma" band has. Where there are no events
# the residuals vanish.
LEAST_OF_MODEL = 0.25

# Bases

# A smooth of n rows has this many times their cube root in functions: the rate for one derivative.
FUNCTIONS_PER_ROOT = 3.0
# The usual size for dense curves, as in the SCoRES paper.
DENSE_FUNCTIONS = 30
# The fewest rows, or subjects, that inform each function.
UNITS_PER_FUNCTION = 6.0
# A band's basis over that, since the band does not allow for the bias of a basis and the penalty
# makes spare functions cheap. A surface or `lf()` starts from mgcv's default, and gets twice this.
SPARE_FUNCTIONS = 1.25

# Curves

# Times are a shared grid if the curves have this share of them. Then gaps are the exception.
SHARED_GRID = 0.25
# With irregular times, a group is taken as seen this share of the domain past its last point.
REACH = 0.1
# The pilot for levels of random curves takes this many steps towards its variances, and then two
# thirds as many towards their correlations. Stopping early keeps few groups from overfitting.
PILOT_STEPS = 6
# Its functions on the link scale, where there are no residual curves to suggest them.
PILOT_WAVES = 8
