# %% [markdown]
# # Trials within animals: random slopes along a curve
#
# In a simulated photometry experiment, 12 mice each heard a tone in 30 trials, and in 15 of those
# it came with a reward. A dopamine signal was recorded from 1 second before the tone to 4 seconds
# after it. **When does a reward raise the signal, and by how much?**

# %% Each mouse's mean signal, with and without a reward
from plotnine import aes, facet_wrap, geom_line, ggplot, labs, theme, theme_bw

import scores_formula as sf

trials = sf.datasets.load_simulated("dopamine")
means = trials.groupby(["mouse", "reward", "second"], as_index=False)["signal"].mean()
(
    ggplot(means, aes("second", "signal", color="factor(reward)"))
    + geom_line()
    + facet_wrap("mouse", ncol=6)
    + labs(x="Seconds from the tone", y="Signal (% ΔF/F)", color="Reward")
    + theme_bw()
    + theme(figure_size=(8, 3.8))
)

# %% [markdown]
# ## The model
#
# Some mice respond to the reward far more than others, so the model needs a random slope. With
# `domain=`, every term is a function of time, as in R's fastFMM: `(1 + reward | mouse)` gives each
# mouse its own curve without a reward, and its own effect of a reward.

# %%
band = sf.fit_scb(
    "signal ~ reward + (1 + reward | mouse)", trials, "reward",
    domain="second", id="mouse", visit="trial", seed=1,
)  # fmt: skip
print(band)
print(band.regions([0, 0.5]))

# %% The effect of a reward, with its simultaneous band and pointwise intervals
axes = {"xlab": "Seconds from the tone", "ylab": "Effect of a reward (% ΔF/F)"}
band.plot([0, 0.5], pointwise=True, **axes)

# %% [markdown]
# The darker intervals are pointwise: each is valid at one time chosen in advance. To say *when*
# there is an effect, use the wider, simultaneous band.
#
# ## Where the variation comes from

# %% The variance between mice, between trials and from noise
band.fit.plot_variances()

# %% [markdown]
# `band.fit.summary()` gives the shares over the whole trial: 31% of the variance is between mice,
# 41% is between one mouse's trials, and 29% is measurement noise. More trials would average out the
# last two, but only more mice can average out the first.
#
# ## What if the mice are ignored?
#
# A common mistake is to analyse the 360 trials as if they were independent.

# %% The band that treats trials as independent, with the correct band's limits dotted
pooled = trials.assign(curve=trials.groupby(["mouse", "trial"]).ngroup())
naive = sf.fit_scb("signal ~ reward", pooled, "reward", domain="second", id="curve", seed=1)
limits = band.to_frame().melt("second", ["lower", "upper"])
naive.plot(**axes) + geom_line(aes("second", "value", group="variable"), limits, linetype="dotted")

# %% [markdown]
# The estimate is nearly the same, but at the peak the grey band is less than a third as wide as the
# correct one (dotted). It ignores the fact that another 12 mice would have a different mean
# response.
#
# ## Conclusion
#
# We fitted a functional mixed model with a random intercept and a random effect of reward for each
# mouse. With 95% simultaneous confidence, a reward raises the mean dopamine signal from 0.5 to
# 2.25 seconds after the tone, and by at least 0.5% ΔF/F from 1 to 2 seconds. The effect peaks at
# 1.5 seconds, at 2.2% (band 1.1 to 3.2). The true peak is 2%, at the same time.
#
# For days within animals, or subjects crossed with stimuli, see
# [Trials, sites, items and events](../docs/curve-levels.md).

# %% tags=["check"]
sure = band.regions([0, 0.5]).intervals().query("set == 'inner'")
assert sure[["from", "to"]].to_numpy().tolist() == [[0.5, 2.25], [1, 2]]
table, peak = band.to_frame(), band.estimate.argmax()
assert table.loc[peak, ["second", "estimate", "lower", "upper"]].round(1).tolist() == [
    1.5,
    2.2,
    1.1,
    3.2,
]
assert [round(level.share, 2) for level in band.fit.levels.values()] == [0.31, 0.41]
assert (naive.upper - naive.lower)[peak] < (band.upper - band.lower)[peak] / 3
assert abs(naive.estimate - band.estimate).max() < 0.05
truth = table.eval("2 * exp(-(((second - 1.5) / 0.8) ** 2))")
assert truth.between(table["lower"], table["upper"]).all()
