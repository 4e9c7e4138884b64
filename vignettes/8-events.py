# %% [markdown]
# # Infants' looks: a proportion over time, and its onset
#
# Infants saw two pictures, an animal and an object, and heard one of them named. An eye tracker
# recorded where they looked. **When do they start to look at the named picture?** The data come
# with the R package eyetrackingR: 122 trials of 27 infants, in bins of 100 ms from the word.

# %% The share of looks at the animal, for each of the six words
from plotnine import aes, geom_line, geom_point, ggplot, labs, theme, theme_bw

import scores_formula as sf

looks = sf.datasets.load_looks()
axes = {"xlab": "ms from the word", "ylab": "Share of looks at the animal"}


def shares(*by):
    counts = looks.groupby([*by, "ms"], as_index=False)[["at_animal", "at_object"]].sum()
    return counts.eval("share = at_animal / (at_animal + at_object)")


(
    ggplot(shares("named", "item"), aes("ms", "share", group="item", color="named"))
    + geom_line()
    + labs(x=axes["xlab"], y=axes["ylab"], color="Named")
    + theme_bw()
    + theme(figure_size=(7, 3.5))
)

# %% [markdown]
# Before the word can act, 76% of looks already go to the animal. So a share above one half
# does not show that a word was understood. We must compare the trials that name the animal with
# those that name the object.
#
# ## Counts out of samples
#
# A bin has up to six samples, and `cbind()` gives the numbers on each picture, as in R's `glm`.
# `id=` names the infant, and `visit=` the trial.

# %% The share of looks at the animal in each kind of trial, with the raw shares as points
curves = {"domain": "ms", "id": "id", "visit": "item", "family": "binomial"}
fit = sf.fit_model("cbind(at_animal, at_object) ~ named", looks, **curves)
each = fit.band(grid="named", seed=1)
each.plot(**axes) + geom_point(aes("ms", "share"), shares("named"), size=0.7)

# %% [markdown]
# The samples are far from independent: in 97% of bins they all fall on one picture. The band allows
# for that, and for an infant's several trials, because its standard errors come from the variation
# between infants and not from the binomial distribution.
#
# There are gaps too. An infant has two to six usable trials, and in 3% of their bins looked at
# neither picture. Such rows are simply absent. The band assumes that a gap may depend on earlier
# looks, but not on the look that was missed.
#
# ## The effect of the word
#
# Whether two bands overlap is a poor test of a difference, so ask for a band for the difference
# itself. `scale="response"` gives it in shares, in place of a log odds ratio.

# %%
word = sf.difference({"named": "animal"}, {"named": "object"}, scale="response")
band = fit.band(word, seed=1)
print(band)
print(band.regions([0, 0.25]))

# %% The effect of the word, with the difference of the raw shares as points
raw = shares("named").pivot(index="ms", columns="named", values="share")
raw = raw.eval("difference = animal - object").reset_index()
axes["ylab"] = "Animal named minus object named"
band.plot([0, 0.25], **axes) + geom_point(aes("ms", "difference"), raw, size=1)

# %% [markdown]
# The estimate is not quite the difference of the raw shares, because it allows for the gaps. The
# band first excludes 0 at 600 ms. As a check, we shuffled the two labels among each infant's trials
# 4,000 times, and kept the largest t statistic each time. That permutation test also first finds an
# effect at 600 ms. Both count every trial equally. A paired test of the infants' own means counts
# every infant equally, however few their trials, and first finds one at 800 ms.
#
# ## When does it start?
#
# It is tempting to call 600 ms the onset, but that is only the time by which the effect has surely
# begun. A larger study could find it earlier. To get limits on both sides, ask when the effect
# reaches a size that matters, such as 25 percentage points.

# %%
print(band.timing(0.25))

# %% [markdown]
# ## The population, or a typical infant?
#
# So far the shares are averages over all infants' trials, as in a GEE. With random terms, they are
# those of a typical infant, whose random effects are 0, as in `glmer`.

# %% The effect for a typical infant, with the population's estimate dotted
mixed = sf.fit_model("cbind(at_animal, at_object) ~ named + (1 + named | id)", looks, **curves)
typical = mixed.band(word, seed=1)
typical.plot(0, **axes) + geom_line(aes("ms", "estimate"), band.to_frame(), linetype="dotted")

# %% [markdown]
# At its peak, the typical infant's effect is 74 points, and the population's 65. These are two
# quantities, and not two estimates of one. The typical infant's band is wider, since it also needs
# the variance between infants, and it first excludes 0 at 900 ms. Our question is about infants in
# general, so we report the population's.
#
# ## These six words, or any words?
#
# Each word names either an animal or an object, so `named` is a property of the six items: four
# animals and two objects. The bands above hold for new infants *who get these six items*. Anything
# else that sets the bottle and spoon trials apart, such as their pictures, is part of the effect.
# A claim about other words needs the items as a second random factor.

# %% The effect when the items are a sample too tags=["warns"]
crossed = sf.fit_model(
    "cbind(at_animal, at_object) ~ named + (1 | id) + (1 | item)", looks, **curves
)
general = crossed.band(word, average=True, seed=1)
general.plot(0, **axes)

# %% [markdown]
# `average=True` keeps this a population average. The warning says that one or two items decide the
# estimate just when the effect sets in, so the band there spans every possible value. Later it does
# exclude 0, but we would not build on that, since it judges how objects vary from only two of them.
# A shuffle of the items says the same: there are 15 ways to pick two of six, so its p-value cannot
# be below 1/15. More infants would not help. That takes more words.
#
# ## Conclusion
#
# For these six items, and with 95% simultaneous confidence, infants look more at the animal when
# it is named than when the object is, from 600 to 2,100 ms after the word and in two later
# stretches. The difference first reaches 25 percentage points between 200 and 1,000 ms, with an
# estimate of 600 ms. It is largest at 1,100 ms, at 65 points (band 36 to 94). The study has too few
# items to say when looks start for words in general.

# %% tags=["check"]
# ruff: noqa: E402
import math

import numpy as np

trials = looks.groupby("id")["item"].nunique()
assert (len(trials), trials.sum(), trials.min(), trials.max()) == (27, 122, 2, 6)
assert looks.groupby("named")["item"].nunique().tolist() == [4, 2] and math.comb(6, 2) == 15
assert set(looks.query("named == 'object'")["item"]) == {"FamiliarBottle", "FamiliarSpoon"}
assert round(shares()["share"][0], 2) == 0.76
assert looks.eval("at_animal + at_object").max() == 6
assert round(looks.eval("at_animal * at_object == 0").mean(), 2) == 0.97
assert round(1 - len(looks) / (122 * len(raw)), 2) == 0.03

ms = raw["ms"].to_numpy()
sure = band.regions(0).intervals().query("set == 'inner'")[["from", "to"]].to_numpy()
assert len(sure) == 3 and sure[0].tolist() == [600, 2100]
assert band.timing(0.25).loc["start"].tolist() == [600, 200, 1000]
peak = band.to_frame().loc[band.estimate.argmax(), ["ms", "estimate", "lower", "upper"]]
assert peak.round(2).tolist() == [1100, 0.65, 0.36, 0.94]
assert abs(band.estimate - raw["difference"]).max() < 0.05
assert round(typical.estimate.max(), 2) == 0.74 and ms[typical.lower > 0][0] == 900
assert (typical.upper - typical.lower).mean() > (band.upper - band.lower).mean()
unbounded = (general.lower == -1) & (general.upper == 1)
assert unbounded[ms == 600].all() and (general.lower[ms > ms[unbounded].max()] > 0).any()

wide = looks.pivot(index=["id", "item", "named"], columns="ms").fillna(0)
hits, samples = wide["at_animal"].to_numpy(), (wide["at_animal"] + wide["at_object"]).to_numpy()
infant, rng = wide.index.codes[0], np.random.default_rng(1)
member = infant == np.unique(infant)[:, None]


def jackknife_t(is_animal):
    whole = without_each = 0
    for sign, kind in (1, is_animal), (-1, ~is_animal):
        k, n = (member * kind) @ hits, (member * kind) @ samples
        whole += sign * k.sum(axis=0) / n.sum(axis=0)
        without_each += sign * (k.sum(axis=0) - k) / (n.sum(axis=0) - n)
    return whole / np.linalg.norm(without_each - whole, axis=0)


labels = wide.index.get_level_values("named") == "animal"
shuffles = (labels[np.lexsort((rng.random(122), infant))] for _ in range(4000))
threshold = np.quantile([abs(jackknife_t(shuffled)).max() for shuffled in shuffles], 0.95)
assert ms[jackknife_t(labels) > threshold][0] == 600

own = shares("named", "id").pivot(index=["named", "id"], columns="ms", values="share")
own = own.loc["animal"] - own.loc["object"]
signs, n = np.vstack([np.ones(27), rng.choice([-1, 1], (4000, 27))]), own.count().to_numpy()
mean = signs @ own.fillna(0).to_numpy() / n
paired_t = mean / np.sqrt(((own**2).mean().to_numpy() - mean**2) / (n - 1))
assert ms[paired_t[0] > np.quantile(abs(paired_t).max(axis=1), 0.95)][0] == 800
