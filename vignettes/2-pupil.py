# %% [markdown]
# # Pupil: function-on-scalar regression
#
# After a flash of light the pupil constricts, and then recovers. **When does that response differ
# in people who have just used cannabis, and by how much?** The data come with the R package SCoRES:
# a curve for each of 95 users and 30 non-users.

# %% Each person's curve, coloured by cannabis use
from plotnine import aes, geom_line, ggplot, labs, theme, theme_bw

import scores_formula as sf

pupil = sf.datasets.load_pupil()
axes = {"xlab": "Seconds after the light", "ylab": "Users minus non-users (% points)"}
(
    ggplot(pupil, aes("seconds", "percent_change", group="id", color="use == 1"))
    + geom_line(alpha=0.4)
    + labs(x=axes["xlab"], y="Change in pupil size (%)", color="User")
    + theme_bw()
    + theme(figure_size=(7, 3.8))
)

# %% [markdown]
# ## The effect of use
#
# With `domain` and `id`, each term gets a coefficient *function*, and each person a random curve:
# `percent_change(t) = β0(t) + β1(t) use + b(t) + noise`. We want a band for β1, the
# difference between users and non-users.

# %%
band = sf.fit_scb("percent_change ~ use", pupil, "use", domain="seconds", id="id", seed=1)
print(band)
print(band.regions([0, 2]))

# %% The effect of use, with its regions at 0, 2 and 4 points
band.plot([0, 2, 4], **axes)

# %% [markdown]
# The effect is positive, so users' pupils are less constricted. The smallest adjusted p-value is a
# global test of no difference at any time. Here it is 1 / 2,001, the lowest that 2,000 bootstrap
# draws can give.

# %%
print(f"{band.pvalues(0).min():.4f}")

# %% [markdown]
# ## Variation between people
#
# `band.fit` is the mixed model. Its random curves are built from functional principal components
# (FPCA), and each person has a score on each.

# %% The first four principal components
model = band.fit
print(model.summary())
model.plot_eigenfunctions()

# %% [markdown]
# The first component explains 73% of the variance between people, and describes how much the pupil
# constricts overall. The two groups' scores overlap, as they should, because the effect of use is
# already in the mean.

# %% Each person's first scores, in pairs
model.plot_scores(color="use")

# %% [markdown]
# ## The paper's band
#
# The SCoRES paper keeps four components, and takes its band from the mixed model itself.

# %% The paper's band, with the default band's limits dotted
paper = sf.fit_scb(
    'percent_change ~ s(seconds, k=30, bs="cr") + s(seconds, by=use, k=30, bs="cr")'
    " + fpca(id, npc=4)",
    pupil, "use", domain="seconds", id="id", method="cma", seed=1,
)  # fmt: skip
print(paper.regions(0))
limits = band.to_frame().melt("seconds", ["lower", "upper"])
paper.plot(**axes) + geom_line(
    aes("seconds", "value", group="variable"), limits, linetype="dotted", color="firebrick"
)

# %% [markdown]
# The grey band is the paper's, and the dotted lines are the limits of the default band. The paper's
# band is narrower nearly everywhere, especially early on. It treats whatever the four components do
# not explain as independent noise, although it is correlated, and it ignores smoothing bias. As a
# result it finds an effect from 0.9 seconds, and even an opposite effect before 0.8 seconds. The
# default band finds no such reversal:

# %%
for name, each in {"paper": paper, "default": band}.items():
    print(name, each.regions(0, "lower"), sep="\n")

# %% [markdown]
# The default band compares the groups at each time, and takes its standard errors from the
# variation between people. [Coverage](../docs/coverage.md) compares the two in simulations based on
# these curves. Use `method="cma"` to reproduce a published analysis, and the default for a new one.
#
# ## Conclusion
#
# With 95% simultaneous confidence, users' pupils are on average less constricted from about 1.8 to
# 4.4 seconds after the light, and by at least 2 percentage points from about 2.1 to 3.4 seconds.
# The estimated difference peaks at 7 percentage points. Cannabis use was not randomised, so this
# is an association.

# %% tags=["check"]
sure = band.regions([0, 2]).intervals().query("set == 'inner'")[["from", "to"]].to_numpy()
assert abs(sure - [[1.8, 4.4], [2.1, 3.4]]).max() < 0.06
assert round(band.estimate.max()) == 7 and band.n_boot == 2000
assert pupil.groupby("use")["id"].nunique().tolist() == [30, 95]
assert round(model.eigenvalues[0] / model.eigenvalues.sum(), 2) == 0.73
assert (paper.se < band.se).mean() > 0.9 and paper.lower[13:].min() > 0
assert paper.upper[0] < 0 and not band.regions(0, "lower").inner.any()
