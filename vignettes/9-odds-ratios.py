# %% [markdown]
# # An odds ratio curve and adjusted risks
#
# A simulated survey asked 4,000 workers how long they sleep, and recorded whether they have
# hypertension. **Which sleep durations go with higher odds of hypertension than 7 hours does?** Age
# and shift work are related to both, so we adjust for them.
#
# ## Odds ratios against a reference
#
# Fit a logistic regression with a natural spline. In `sf.ratio`, the empty first setting stands
# for each point of the grid, and the second is the reference. The grid covers the middle 98% of the
# reported durations. With this many people the normal approximation is good, so we use
# `method="cma"` in place of the default bootstrap.

# %%
import numpy as np
from plotnine import aes, geom_line

import scores_formula as sf

survey = sf.datasets.load_simulated("sleep")
fit = sf.fit_model("hypertension ~ ns(sleep, 4) + age + shift", survey, family="binomial")
hours = {"sleep": np.arange(40, 101) / 10}
odds = fit.band(sf.ratio({}, {"sleep": 7}, of="odds"), grid=hours, method="cma", seed=1)
print(odds.regions(1))

# %% The odds ratio against 7 hours of sleep, with the true curve dotted
truth = odds.to_frame().eval("truth = exp(0.12 * (sleep - 7) ** 2)")
picture = odds.plot(1, pointwise=True, xlab="Hours of sleep", ylab="Odds ratio against 7 hours")
picture + geom_line(aes("sleep", "truth"), truth, linetype="dotted")

# %% [markdown]
# The dotted line is the true curve. At 7 hours the odds ratio is 1 by definition, so the band has
# no width there, and that one point counts as "surely ≥ 1". The darker intervals are the pointwise
# ones that papers usually show. Each is valid for one duration chosen in advance, but they are too
# narrow for a search over all durations.
#
# ## Adjusted risks
#
# Hypertension is common here, so an odds ratio overstates the risk ratio. Risks are easier to read.
# `average=True` predicts every worker's risk at a given duration, with their own age and shift, and
# takes the mean. This is known as marginal standardisation, or predictive margins.

# %% The adjusted risk of hypertension by hours of sleep
risk = fit.band(grid=hours, average=True, seed=1)
risk.plot(xlab="Hours of sleep", ylab="Adjusted risk of hypertension")

# %%
columns = ["estimate", "lower", "upper"]
risk.to_frame().set_index("sleep").loc[[5, 7, 9], columns].round(2)

# %% [markdown]
# ## Adjusted means for a factor
#
# `average=True` also gives an adjusted risk for each shift. The crude risks are similar, but night
# workers are about six years younger than the others, and that hides a difference.

# %%
shifts = fit.band(grid="shift", average=True, seed=1).to_frame().set_index("shift")[columns]
shifts.assign(crude=survey.groupby("shift")["hypertension"].mean()).round(2)

# %% Adjusted risk differences between the shifts, with simultaneous intervals
pairs = fit.band(sf.pairwise("shift", scale="response"), average=True, seed=1)
print(pairs.to_frame().set_index("contrast")[columns].round(2))
pairs.plot(0, "two-sided", xlab="", ylab="Adjusted risk difference")

# %% [markdown]
# For the estimated marginal means of R's emmeans, use `average="balanced"`. See
# [Effects and averages](../docs/effects.md).
#
# ## Conclusion
#
# After adjustment for age and shift, the association between sleep and hypertension is U-shaped.
# With 95% simultaneous confidence, the odds are higher than at 7 hours for durations of 4 to
# 5.6 hours and of 8.5 to 10 hours. The adjusted risk is 33% at 5 hours, 25% at 7 hours and 36% at
# 9 hours. At the same age and sleep duration, night workers' risk is 8 percentage points higher
# than day workers' (simultaneous 95% interval, 3 to 13). A survey shows association, not cause.

# %% tags=["check"]
sure = odds.regions(1).intervals().query("set == 'inner'")
assert sure[["from", "to"]].to_numpy().tolist() == [[4, 5.6], [7, 7], [8.5, 10]]
assert truth["truth"].between(truth["lower"], truth["upper"]).all()
assert round(survey["sleep"].between(4, 10).mean(), 2) == 0.98
assert risk.estimate[[10, 30, 50]].round(2).tolist() == [0.33, 0.25, 0.36]
assert round(np.diff(survey.groupby(survey["shift"] == "night")["age"].mean())[0]) == -6
night = pairs.to_frame().set_index("contrast").loc["night - day", columns]
assert night.round(2).tolist() == [0.08, 0.03, 0.13]
