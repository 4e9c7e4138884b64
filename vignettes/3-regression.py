# %% [markdown]
# # Linear and logistic regression
#
# ## Which doses work without making people sick?
#
# In the simulated trial of the [first vignette](1-getting-started.md), the drug also causes nausea.
# We want doses that lower blood pressure by at least 6 mmHg, with a risk of nausea of at most 40%.
# That takes two one-sided bands. We give each `alpha=0.025`, so that both hold together with 95%
# confidence (a Bonferroni correction).

# %% A lower bound for the fall in blood pressure
import numpy as np

import scores_formula as sf

trial = sf.datasets.load_simulated("dose")
both = {"grid": {"dose": np.arange(1, 101) / 10}, "alpha": 0.025, "seed": 1}
benefit = sf.fit_scb("fall ~ dose + I(dose^2) + age", trial, side="lower", **both)
benefit.plot(6, xlab="Dose (mg)", ylab="Fall (mmHg)")

# %% [markdown]
# The band for a logistic model is computed on the logit scale and returned as probabilities. To
# find where the risk is *at most* a level, ask for `"lower"` regions.

# %% An upper bound for the risk of nausea
harm = sf.fit_scb("nausea ~ dose", trial, family="binomial", side="upper", **both)
harm.plot(0.4, "lower", xlab="Dose (mg)", ylab="Risk of nausea")

# %%
good = benefit.regions(6).inner[0] & harm.regions(0.4, "lower").inner[0]
window = both["grid"]["dose"][good]
print(f"From {window.min()} to {window.max()} mg, at age {benefit.at['age']:.0f}")

# %% [markdown]
# With 95% confidence, every dose from 2.8 to 4.6 mg meets both goals at the mean age of 54.
#
# Two names in `grid` give a surface. The fall is larger in older people, so they reach each level
# at a lower dose:

# %% Regions over dose and age
surface = sf.fit_scb("fall ~ dose + I(dose^2) + age", trial, grid=["dose", "age"], seed=1)
surface.plot([6, 8], together=False, xlab="Dose (mg)", ylab="Age")

# %% [markdown]
# ## Which tests are associated with a blood marker?
#
# The ipad data come with the R package SCoRES. For 94 people who had just smoked cannabis, the
# paper regresses the log of a ratio of cannabinoids in the blood on 27 measures of the pupil, the
# heart and tablet tasks. We standardise the measures, so that their coefficients share a scale.

# %%
ipad = sf.datasets.load_ipad().query("t_mmr1 > 0")
measures = ipad.filter(regex="^[pih]_")
data = ((measures - measures.mean()) / measures.std()).assign(t_mmr1=ipad["t_mmr1"])
effects = sf.fit_scb("log(t_mmr1) ~ .", data, target=list(measures), n_boot=5000, seed=1)
print(effects)

# %% Simultaneous intervals for the 27 coefficients
effects.plot(0, "two-sided", xlab="", ylab="Change in the log ratio per standard deviation")

# %% [markdown]
# Every interval contains 0. Without adjustment for multiple comparisons, two measures would be
# significant at the 5% level. That is about the number expected by chance among 27:

# %%
tests = effects.to_frame().set_index("term").assign(adjusted=effects.pvalues(0))
tests["unadjusted"] = effects.model.pvalues
tests.query("unadjusted < 0.05")[["estimate", "unadjusted", "adjusted"]].round(2)

# %% [markdown]
# ## Conclusion
#
# The trial supports doses of 2.8 to 4.6 mg. In the ipad data, no measure is significantly
# associated with the marker after adjustment for the other 26 and for multiple comparisons. That is
# not evidence of no association: the measures are correlated, and with 94 people the intervals are
# wide.

# %% tags=["check"]
assert window.tolist() == (np.arange(28, 47) / 10).tolist() and round(benefit.at["age"]) == 54
assert effects.n_obs == 94 and ipad["recent_smoke"].all() and measures.shape[1] == 27
assert (effects.lower < 0).all() and (effects.upper > 0).all()
assert (tests["unadjusted"] < 0.05).sum() == 2 and surface.model.params["age"] > 0
