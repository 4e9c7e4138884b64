# %% [markdown]
# # Getting started: what a band and its regions mean
#
# A simulated trial gave 240 people a dose between 0 and 10 mg, and measured the fall in their
# blood pressure. **At which doses does it fall by at least 8 mmHg, on average?**
#
# ## A band
#
# Write the model as in R, and name the covariate that the band should run over.

# %%
import numpy as np

import scores_formula as sf

trial = sf.datasets.load_simulated("dose")
band = sf.fit_scb("fall ~ dose + I(dose^2) + age", trial, grid="dose", at={"age": 55}, seed=1)
print(band)

# %% The trial's data, the fitted curve and its band
band.plot(data=True, xlab="Dose (mg)", ylab="Fall (mmHg)")

# %% [markdown]
# The band is for the mean, so most individuals lie outside it. It is *simultaneous*: in 95% of
# trials like this one, it contains the whole true curve. To do that it extends about 2.7 standard
# errors on each side, where a pointwise interval for a single dose would extend about 2.
#
# ## Confidence regions
#
# The true answer to our question is a set of doses. The band gives one region that lies inside that
# set, and one that contains it.

# %%
regions = band.regions(8)
print(regions)

# %% [markdown]
# - The **inner** region is where the lower limit is at least 8. Every dose in it meets the goal.
# - The **outer** region is where the upper limit is at least 8. No dose outside it meets the goal.
# - For the doses between the two, this trial is inconclusive.
#
# Both statements are true whenever the band contains the true curve, so they hold for all levels at
# once. You may try as many levels as you like after seeing the data, with no further correction for
# multiple comparisons.

# %% The band with its regions at 4, 8 and 11 mmHg
band.plot([4, 8, 11], xlab="Dose (mg)", ylab="Fall (mmHg)")

# %% [markdown]
# On each dashed line, red is the inner region, red and yellow together are the estimated region,
# and all three colours are the outer region. There is no red at 11 mmHg: a mean fall that large is
# possible, but the trial does not establish it at any dose. The regions also come as a table:

# %%
band.regions([8, 11]).intervals()

# %% [markdown]
# ## Was it right?
#
# These data are simulated, so we know the true curve.

# %%
dose = band.to_frame()["dose"]
truth = 1 + 3 * dose - 0.22 * dose**2
print("The true curve reaches 8 at", dose[truth >= 8].min().round(1), "mg")
print("The regions hold at every level:", band.regions(np.arange(0, 13, 0.1)).contains(truth))

# %% [markdown]
# ## Conclusion
#
# With 95% simultaneous confidence, every dose from 3.9 to 9.1 mg lowers the blood pressure of
# 55-year-olds by at least 8 mmHg on average, and no dose of 2.5 mg or less does. This assumes that
# the curve is quadratic. If you do not know its shape, write `s(dose)` and see
# [Smooths](../docs/smooths.md).

# %% tags=["check"]
assert abs(band.critical - 2.7) < 0.1
ends = regions.intervals()[["from", "to"]].round(1).to_numpy().tolist()
assert ends[0] == [3.9, 9.1] and ends[2] == [2.6, 10]
assert not band.regions(11).inner.any() and band.regions(11).outer.any()
assert band.regions(np.arange(0, 13, 0.1)).contains(truth)
