# %% [markdown]
# # Mixed models: repeated measures, visits and sparse curves
#
# Measurements on the same person are correlated, and people miss visits or drop out. Here are three
# such studies. All are simulated, so we can compare each answer with the truth.
#
# ## Random intercepts and slopes
#
# A trial randomised 160 patients with lung disease to a drug or placebo, and measured their lung
# function (FEV1) every six months. About a quarter dropped out, mostly after a low reading.
# **From what time is mean FEV1 higher on the drug?** Write the model as in lme4.

# %%
import numpy as np
from plotnine import aes, geom_line

import scores_formula as sf

lung = sf.datasets.load_simulated("lung")
fit = sf.fit_model("fev1 ~ arm * year + (1 + year | id)", lung)
print(fit.summary())

# %% [markdown]
# Patients differ in their starting value (SD 227 mL) and in their rate of decline (SD 64 mL a
# year). One fit answers several questions. First, how fast does each arm decline?

# %%
fit.band(sf.slope("year"), grid="arm", seed=1).to_frame().round()

# %% [markdown]
# Second, how far apart are the arms at each time? The dotted line is the true difference.

# %% The difference in mean FEV1 over three years, with the true difference dotted
years = {"year": np.arange(31) / 10}
gain = fit.band(sf.difference({"arm": "drug"}, {"arm": "placebo"}), grid=years, seed=1)
print(gain.regions(0))
picture = gain.plot(0, xlab="Years", ylab="FEV1, drug minus placebo (mL)")
picture + geom_line(aes("year", "70 * year"), linetype="dotted")

# %% [markdown]
# **Conclusion.** FEV1 declined by 59 mL a year on the drug and by 125 mL a year on placebo. With
# 95% simultaneous confidence, mean FEV1 is higher on the drug from 2.1 years to the end of the
# trial, when the difference is 170 mL (band 45 to 295; the truth is 210). Like any mixed model,
# this one assumes that dropout depends only on the readings that were seen.
#
# ## Several curves per person
#
# Eighty people took a three-hour glucose tolerance test at up to three visits, and about a quarter
# of the tests stopped early. **When during the test does a drug lower glucose?**
#
# A straight line will not do here. With `domain=`, the effect is a function of time, and
# each person has a random curve. `visit=` tells a person's curves apart, so three visits do not
# count as three people. Again the dotted line is the truth.

# %% The drug's effect on glucose, with the true effect dotted
tests = sf.datasets.load_simulated("glucose")
band = sf.fit_scb(
    "glucose ~ arm", tests, sf.difference({"arm": "drug"}, {"arm": "control"}),
    domain="minute", id="id", visit="visit", seed=1,
)  # fmt: skip
print(band.regions([0, -0.5], "lower"))
effect = band.to_frame().eval("truth = -1.5 * exp(-((minute - 60) / 35) ** 2)")
picture = band.plot([0, -0.5], "lower", xlab="Minutes", ylab="Drug minus control (mmol/L)")
picture + geom_line(aes("minute", "truth"), effect, linetype="dotted")

# %% [markdown]
# **Conclusion.** With 95% simultaneous confidence, the drug lowers mean glucose from 30 to
# 90 minutes, and by at least 0.5 mmol/L from 50 to 70 minutes.
#
# ## Sparse curves
#
# After surgery, each of 250 patients was given a recovery score on two to six days, which differ
# from patient to patient. **When does the mean score reach 70?** Nobody has a whole curve, but the
# call is the same.

# %% The mean recovery score, with the patients' readings
scores = sf.datasets.load_simulated("recovery")
days = {"day": np.arange(91)}
mean = sf.fit_scb("score ~ 1", scores, grid=days, domain="day", id="id", seed=1)
print(mean.regions(70))
mean.plot(70, data=True, xlab="Day", ylab="Score")

# %% [markdown]
# For how long is the mean still rising? That is where its slope is positive.

# %%
slope = mean.fit.band(sf.slope("day"), grid=days, seed=1)
print(slope.regions(0))

# %% [markdown]
# The model also predicts each patient's curve, by combining a few readings with what the other
# patients show.

# %% Six patients' readings and predicted curves
mean.fit.plot_fitted([1, 2, 3, 4, 5, 6])

# %% [markdown]
# **Conclusion.** The mean score reaches 70 on day 21 (95% confidence limits, day 18 to day 26; the
# truth is day 21). A separate 95% band for the slope shows that it rises for at least the first
# five weeks. After that the data cannot tell a slow rise from a plateau.
#
# [Mixed models](../docs/mixed.md) and [Curves](../docs/curves.md) list the other options.

# %% tags=["check"]
assert abs((lung.groupby("id")["year"].max() < 3).mean() - 0.25) < 0.03
assert fit.variance_components["sd"].round().tolist()[:2] == [227, 64]
assert fit.band(sf.slope("year"), grid="arm", seed=1).estimate.round().tolist() == [-59, -125]
assert gain.regions(0).intervals().iloc[0].tolist()[1:] == ["inner", 2.1, 3]
assert [round(each[-1]) for each in (gain.estimate, gain.lower, gain.upper)] == [170, 45, 295]
sure = band.regions([0, -0.5], "lower").intervals().query("set == 'inner'")
assert sure[["from", "to"]].to_numpy().tolist() == [[30, 90], [50, 70]]
assert effect["truth"].between(effect["lower"], effect["upper"]).all()
assert abs((tests.groupby(["id", "visit"]).size() < 19).mean() - 0.25) < 0.05
assert mean.regions(70).intervals()["from"].tolist() == [26, 21, 18]
assert slope.regions(0).inner[0, :35].all() and slope.regions(0).outer.all()
