# %% [markdown]
# # Your own model, and a curve as a covariate
#
# ## A model that you have already fitted
#
# **When is the mean recovery score at least 70?** The [last vignette](5-mixed-models.md) answered
# that with FPCA. Suppose that your analysis plan prescribes a spline with a random intercept
# instead. Fit it in statsmodels, and hand it over.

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
# Nothing is refitted, so the band is as trustworthy as that model and its covariance.
#
# ## Any model at all
#
# For a model with no adapter, give bootstrap or posterior draws of the curve. Here the mean
# approaches a plateau exponentially, and we resample whole patients.


# %%
def recovery(day, plateau, gap, pace):
    return plateau - gap * np.exp(-day / pace)


def fitted_curve(rows):
    return recovery(days, *curve_fit(recovery, *rows.T, p0=[80, 40, 10])[0])


patients = [own.to_numpy() for _, own in scores.groupby("id")[["day", "score"]]]
resamples = np.random.default_rng(1).integers(250, size=(1000, 250))
draws = [fitted_curve(np.vstack([patients[i] for i in chosen])) for chosen in resamples]
own = sf.scb_from_model(draws=draws, estimate=fitted_curve(np.vstack(patients)), x=days)
print(own.regions(70))

# %% [markdown]
# Limits made elsewhere need no model either: `sf.Band.from_bounds(lower, upper, x=days)` has the
# same regions and pictures.
#
# ## Scalar-on-function regression
#
# The [pupil vignette](2-pupil.md) explained the curve by cannabis use. The paper's last example
# turns that round: **which part of the curve tells users from others?** The term `lf()` adds
# ∫ β(t) x(t) dt to a logistic model, and the band is for β.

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
# Both models say that the mean reaches 70 between day 19 and day 23; the truth is day 21. That is
# tighter than the last vignette's answer, because they assume more about the curve.
#
# The pupil's coefficient function is highest at about 2.4 seconds, but its band holds 0
# everywhere. The groups' mean curves do differ. Yet neighbouring times carry nearly the same
# information, so 125 people cannot show which of them matters once the rest are known.

# %% tags=["check"]
spans = [(each.regions(70).outer.argmax(), each.regions(70).inner.argmax()) for each in (band, own)]
assert spans == [(19, 23), (19, 23)]
assert 2.3 < weights.to_frame().set_index("seconds")["estimate"].idxmax() < 2.5
assert (weights.lower < 0).all() and (weights.upper > 0).all()
