# %% [markdown]
# # Counts and binary outcomes over time
#
# A simulated trial randomised 150 patients with chronic cough to one morning dose of a drug or
# placebo. A monitor then counted their bouts of coughing in each of the next 24 hours. **For how
# long does the drug work?**
#
# ## The rate in each arm
#
# Add `family=` to a model for curves. The band is computed on the log scale and shown as a rate.
# The points are the observed means.

# %% The mean number of bouts an hour in each arm, with the observed means as points
from plotnine import aes, geom_line, geom_point

import scores_formula as sf

cough = sf.datasets.load_simulated("cough")
curves = {"domain": "hour", "id": "id"}
counts = sf.fit_model("coughs ~ arm", cough, family="poisson", **curves)

observed = cough.groupby(["arm", "hour"], as_index=False)["coughs"].mean()
rates = counts.band(grid="arm", seed=1)
picture = rates.plot(xlab="Hours after the dose", ylab="Bouts an hour")
picture + geom_point(aes("hour", "coughs"), observed, size=1)

# %% [markdown]
# Some patients cough much more than others, so the counts are overdispersed and correlated. The
# band allows for both, because its standard errors come from the variation between patients and
# not from the Poisson distribution.
#
# ## The rate ratio
#
# Whether two bands overlap is a poor test of a difference. Ask for a band for the ratio itself. The
# dotted line in the plot is the true ratio.

# %%
arms = {"arm": "drug"}, {"arm": "placebo"}
ratio = counts.band(sf.ratio(*arms), seed=1)
print(ratio)
print(ratio.regions([1, 0.7], "lower"))

# %% The rate ratio on a log axis, with the true ratio dotted
truth = ratio.to_frame().eval("truth = exp(-((hour / 6 * exp(1 - hour / 6)) ** 2))")
picture = ratio.plot(
    [1, 0.7], "lower", xlab="Hours after the dose", ylab="Rate ratio, drug to placebo"
)
picture + geom_line(aes("hour", "truth"), truth, linetype="dotted")

# %% [markdown]
# ## A binary outcome
#
# Patients may care more about getting through an hour with no coughing. That is a binary curve.
# `scale="response"` gives a difference in probabilities, in place of a log odds ratio.

# %% The difference in the probability of an hour with no coughing
cough["quiet"] = cough["coughs"] == 0
binary = sf.fit_model("quiet ~ arm", cough, family="binomial", **curves)
quiet = binary.band(sf.difference(*arms, scale="response"), seed=1)
print(quiet.regions(0))
quiet.plot(0, xlab="Hours after the dose", ylab="P(no coughing), drug minus placebo")

# %% [markdown]
# Both models describe the population average, as a GEE does, and that is usually what a trial
# reports. For the effect on a typical patient, as from `glmer`, add `fpca(id)` to the formula. See
# [Events and counts](../docs/curve-levels.md#events-and-counts).
#
# ## Conclusion
#
# With 95% simultaneous confidence, the drug lowers the rate of coughing from hour 1 to hour 13 and
# in hour 21, and by at least 30% from hour 3 to hour 11. The effect is largest in hour 6, with a
# rate ratio of 0.35 (band 0.23 to 0.52; the truth is 0.37). In a secondary analysis with its own
# 95% band, an hour with no coughing is also more likely on the drug from hour 2 to hour 12. In the
# other hours the trial neither shows a benefit nor rules one out.

# %% tags=["check"]
sure = ratio.regions([1, 0.7], "lower").intervals().query("set == 'inner'")
assert sure[["from", "to"]].to_numpy().tolist() == [[1, 13], [21, 21], [3, 11]]
best = truth.loc[ratio.estimate.argmin(), ["hour", "estimate", "lower", "upper", "truth"]]
assert best.round(2).tolist() == [6, 0.35, 0.23, 0.52, 0.37]
assert truth["truth"].between(truth["lower"], truth["upper"]).all()
assert quiet.regions(0).to_frame().query("inner")["hour"].tolist() == list(range(2, 13))
assert ratio.regions(0.7, "lower").outer.all()
