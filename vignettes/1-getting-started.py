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
from plotnine import aes, geom_point

import scores_formula as sf

trial = sf.datasets.load_simulated("dose")
band = sf.fit_scb("fall ~ dose + I(dose^2) + age", trial, grid="dose", at={"age": 55}, seed=1)
print(band)

# %% The trial's data, the fitted curve and its band
band.plot(xlab="Dose (mg)", ylab="Fall (mmHg)") + geom_point(aes("dose", "fall"), trial, alpha=0.2)

# %% [markdown]
# The band is for the mean, so most people lie outside it. It is *simultaneous*: in 95% of trials
# like this one, it holds the whole true curve. That is why it reaches about 2.7 standard errors to
# each side, where an interval for a single dose would reach 1.96.
#
# ## Its regions
#
# The true answer to our question is a set of doses. The band brackets that set from both sides.

# %%
regions = band.regions(8)
print(regions)

# %% [markdown]
# - The **inner** region is where even the lower limit reaches 8. Every dose in it works.
# - The **outer** region is where the upper limit reaches 8. No dose outside it works.
# - Between the two, this trial cannot tell.
#
# Both statements are true whenever the band holds the curve, and so they are true at all levels at
# once. You may try as many levels as you like, after seeing the data, with no further correction.

# %% The band with its regions at 4, 8 and 11 mmHg
band.plot([4, 8, 11], xlab="Dose (mg)", ylab="Fall (mmHg)")

# %% [markdown]
# On each dashed line, red is the inner region, red and yellow together are the estimate, and all
# three colours are the outer region. There is no red at 11: a fall that large is possible, but no
# dose is sure to give it. For tables, ask for the pieces:

# %%
band.regions([8, 11]).intervals()

# %% [markdown]
# ## Was it right?
#
# These data are simulated, so for once we know the true curve.

# %%
dose = band.to_frame()["dose"]
truth = 1 + 3 * dose - 0.22 * dose**2
print("It reaches 8 from", dose[truth >= 8].min().round(1), "mg")
print("The regions hold at every level:", band.regions(np.arange(0, 13, 0.1)).contains(truth))

# %% [markdown]
# ## Conclusion
#
# With 95% confidence, every dose from 4 to 9 mg lowers a 55-year-old's blood pressure by at least
# 8 mmHg on average, and no dose below 2.5 mg does. The guarantee rests on the model: if you do not
# know the curve's shape, write `s(dose)` and see [Smooths](../docs/smooths.md).

# %% tags=["check"]
assert abs(band.critical - 2.7) < 0.1
assert regions.inner[0][dose.between(4, 9)].all() and not regions.outer[0][dose < 2.5].any()
assert not band.regions(11).inner.any() and band.regions(11).outer.any()
assert band.regions(np.arange(0, 13, 0.1)).contains(truth)
