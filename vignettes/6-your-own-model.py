# %% [markdown]
# # Your own model, and a curve as a covariate
#
# ## A model that you have already fitted
#
# **When does the mean recovery score reach 70?** The [mixed-model vignette](5-mixed-models.md)
# answered that with a random curve for each patient. Suppose that your analysis plan specifies a
# spline with a random intercept, fitted in statsmodels. Pass the fit to `scb_from_model`.

# %% The band from a statsmodels mixed model
import numpy as np
import statsmodels.formula.api as smf
from plotnine import labs
from scipy.optimize import curve_fit

import scores_formula as sf

scores = sf.datasets.load_simulated("recovery")
days = np.arange(91)
fit = smf.mixedlm("score ~ bs(day, df=6)", scores, groups="id").fit()
band = sf.scb_from_model(fit, grid={"day": days}, seed=1)
print(band.regions(70))
band.plot(70, xlab="Day", ylab="Score")

# %% [markdown]
# Nothing is refitted, so the band is only as reliable as that model's estimates and covariance
# matrix.
#
# ## Any model at all
#
# For a model that the package cannot read, give bootstrap or posterior draws of the curve. Here
# the mean approaches a plateau exponentially, and we bootstrap by resampling patients.


# %%
def recovery(day, plateau, gap, scale):
    return plateau - gap * np.exp(-day / scale)


def fitted_curve(rows):
    return recovery(days, *curve_fit(recovery, *rows.T, p0=[80, 40, 10])[0])


patients = [own.to_numpy() for _, own in scores.groupby("id")[["day", "score"]]]
resamples = np.random.default_rng(1).integers(250, size=(1000, 250))
draws = [fitted_curve(np.vstack([patients[i] for i in chosen])) for chosen in resamples]
own = sf.scb_from_model(draws=draws, estimate=fitted_curve(np.vstack(patients)), x=days)
print(own.regions(70))

# %% [markdown]
# If you already have simultaneous limits, `sf.Band.from_bounds(lower, upper, x=days)` gives their
# regions and plots.
#
# ## Scalar-on-function regression
#
# In the [pupil vignette](2-pupil.md) the curve was the outcome. The SCoRES paper's last example
# makes it a predictor: **which part of the curve distinguishes cannabis users from non-users?** The
# term `lf()` adds ∫ β(t) x(t) dt to a logistic model, and the band is for β(t).

# %% The coefficient function of the pupil's curve
pupil = sf.datasets.load_pupil()
weights = sf.fit_scb(
    "use ~ lf(percent_change, k=30) + age + alcohol",
    pupil, family="binomial", domain="seconds", id="id", seed=1,
)  # fmt: skip
print(weights)
weights.plot(0, "two-sided", xlab="Seconds after the light") + labs(y=r"$\beta(t)$")

# %% [markdown]
# ## Conclusion
#
# Under both models, with 95% confidence, the mean score reaches 70 between day 19 and day 23. The
# truth is day 21. The mixed-model vignette gave day 18 to day 26, which is wider because it assumes
# less about the curve's shape.
#
# The band for the pupil's coefficient function contains 0 at all times, although the groups' mean
# curves do differ. Pupil sizes at neighbouring times are highly correlated, so 125 people are too
# few to show which times matter after adjustment for the others.

# %% tags=["check"]
spans = [(each.regions(70).outer.argmax(), each.regions(70).inner.argmax()) for each in (band, own)]
assert spans == [(19, 23), (19, 23)]
assert (weights.lower < 0).all() and (weights.upper > 0).all()
