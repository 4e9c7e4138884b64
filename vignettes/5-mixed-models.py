# %% [markdown]
# # Visits, dropout and sparse curves
#
# Real studies seldom give one complete curve per person. Both sets here are simulated, so we can
# compare the answers with the truth.
#
# ## When does a drug lower glucose?
#
# Eighty people took a three-hour glucose test at up to three visits. Half did not come to all
# three, and about a quarter of the tests stopped early.

# %%
import numpy as np
from plotnine import aes, geom_line, geom_point

import scores_formula as sf

tests = sf.datasets.load_simulated("glucose")
band = sf.fit_scb(
    "glucose ~ arm", tests, sf.difference({"arm": "drug"}, {"arm": "control"}),
    domain="minute", id="id", visit="visit", seed=1,
)  # fmt: skip
print(band)

# %% [markdown]
# `visit` tells a person's curves apart. The person stays the independent unit, so three visits do
# not count as three people. The model splits the variation into components between people (`Phi`)
# and between one person's visits (`Psi`), and completes the tests that stopped early.

# %% Six people's tests and fitted curves
band.model.plot_fitted([1, 2, 3, 4, 5, 6])

# %% The drug's effect, with the true effect dotted
print(band.regions([0, -0.5], "lower"))
effect = band.to_frame().eval("truth = -1.5 * exp(-((minute - 60) / 35) ** 2)")
picture = band.plot([0, -0.5], "lower", xlab="Minutes", ylab="Drug less control (mmol/L)")
picture + geom_line(aes("minute", "truth"), effect, linetype="dotted")

# %% [markdown]
# Here people dropped out by chance. The band also allows for leaving because of earlier readings,
# since it uses the model's covariance to tell how each test would have gone on.
#
# ## When have patients recovered?
#
# Each of 250 patients was scored on two to six days of their own. Nobody has a whole curve, but
# together they trace the mean. The call is the same.

# %% The mean score, with the patients' readings
scores = sf.datasets.load_simulated("recovery")
days = {"day": np.arange(91)}
mean = sf.fit_scb("score ~ 1", scores, grid=days, domain="day", id="id", seed=1)
print(mean.regions(70))
mean.plot(70, xlab="Day", ylab="Score") + geom_point(aes("day", "score"), scores, alpha=0.12)

# %% [markdown]
# The fit answers further questions without being run again. For how long is the mean still rising?

# %%
slope = sf.scb_from_model(mean.model, sf.slope("day"), grid=days, seed=1)
print(slope.regions(0))

# %% [markdown]
# FPCA borrows from everyone to predict each patient's curve from a few points.

# %% Six patients' readings and predicted curves
mean.model.plot_fitted([1, 2, 3, 4, 5, 6])

# %% [markdown]
# ## Conclusion
#
# With 95% confidence, the drug lowers mean glucose from 30 to 90 minutes, and by at least
# 0.5 mmol/L from 50 to 70. The patients' mean score first reaches 70 between about day 18 and
# day 25 (in truth, day 21), and it is surely rising for the first five weeks. A slope is far harder
# to pin down than a level, so its regions say little after that.

# %% tags=["check"]
sure = band.regions([0, -0.5], "lower").intervals().query("set == 'inner'")
assert sure[["from", "to"]].to_numpy().tolist() == [[30, 90], [50, 70]]
assert effect["truth"].between(effect["lower"], effect["upper"]).all()
assert abs((tests.groupby("id")["visit"].max() < 3).mean() - 0.5) < 0.06
assert abs((tests.groupby(["id", "visit"]).size() < 19).mean() - 0.25) < 0.05
passed = mean.regions(70)
assert abs(passed.outer.argmax() - 18) <= 1 and abs(passed.inner.argmax() - 25) <= 1
assert slope.regions(0).inner[0, :35].all()
