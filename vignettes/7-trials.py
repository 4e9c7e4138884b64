# %% [markdown]
# # A factorial ERP study: which factor matters, and when?
#
# Fifteen people saw faces while their EEG was recorded. A face was shown for 16 or 166 ms
# (`visibility`), was angry or neutral (`emotion`), and had a `direction`, left or right. For each
# person and each of the eight conditions we have an event-related potential (ERP): the voltage at
# one electrode, averaged over trials. **Which factors change the response, when, and by how much?**
# The data come with the R package permuco.

# %% The mean voltage in each of the eight conditions, coloured by visibility
from plotnine import aes, facet_wrap, geom_line, ggplot, labs, theme, theme_bw

import scores_formula as sf

erp = sf.datasets.load_erp()
factors = ["visibility", "emotion", "direction"]
means = erp.groupby([*factors, "ms"], as_index=False)["voltage"].mean()
(
    ggplot(means, aes("ms", "voltage", color="visibility", linetype="emotion"))
    + geom_line()
    + facet_wrap("direction", labeller="label_both")
    + labs(x="ms from the face's onset", y="Mean voltage (µV)")
    + theme_bw()
    + theme(figure_size=(8, 3.5))
)

# %% [markdown]
# ## Which factors matter?
#
# The curves split by colour, but 819 times and seven terms give chance many openings. With
# `domain=`, every term of the formula is a function of time. `id=` names the person, and `visit=`
# names the columns that tell one person's curves apart.

# %%
fit = sf.fit_model(
    "voltage ~ visibility * emotion * direction + (1 | id)", erp,
    domain="ms", id="id", visit=factors,
)  # fmt: skip
tests = fit.anova(seed=1)
print(tests)

# %% Each term's F along the curve, with its threshold
tests.plot(xlab="ms from the face's onset")

# %% [markdown]
# Each F is that of a repeated-measures ANOVA at one time, and `Pr(>F)` allows for having searched
# all the times. Only visibility crosses its threshold. The largest F of `visibility:emotion` is 13,
# which would have p = 0.003 on its own. But it comes before the face appears, so it can only be
# noise, and the adjusted p of 0.16 treats it as such.
#
# `Pr(>mean F)` is a second test, for a weak effect that is spread over the curve. It gives 0.0085
# for `visibility:direction`, which is 0.06 after Bonferroni's correction for seven terms. That is a
# lead for another study, and not a finding of this one.
#
# ## The effect of visibility
#
# `average="balanced"` asks for the main effect, averaged over emotion and direction. Without it,
# you would get the effect at their reference levels.

# %%
band = fit.band("visibility", average="balanced", seed=1)
print(band.regions([0, -2], "lower"))

# %% The effect of visibility with its band and regions
axes = {"xlab": "ms from the face's onset", "ylab": "166 ms minus 16 ms (µV)"}
band.plot([0, -2], "lower", **axes)

# %% [markdown]
# The estimate is the difference of the raw means. The longer face surely lowers
# the voltage in the two red stretches on the line at 0. The rise near 300 ms could be chance.
#
# As a check, we flipped the signs of the 15 people's own differences in every possible way, and
# kept the largest t statistic each time. That exact permutation test finds the same two stretches,
# with ends within 2 ms of the band's. For all seven terms, its p-values are within 0.04 of the
# ANOVA's.
#
# ## A window, the onset and the peak
#
# Studies of faces often report the mean voltage around the N170, a dip at about 170 ms. Such a
# window must be chosen before you see the data. Here we take 130 to 200 ms.

# %%
n170 = fit.band(sf.window("ms", [(130, 200)], target="visibility"), average="balanced", seed=1)
n170.to_frame().round(2)

# %% [markdown]
# The onset and the peak need no such plan, because their limits allow for the search. No data can
# show that an effect was exactly 0 until some time, so ask when it reaches a size that matters.

# %%
print(band.timing(-2, type="lower"))
print(band.peak(type="lower"))

# %% [markdown]
# ## What if the people are ignored?
#
# A common mistake is to analyse the 120 curves as if they came from 120 people.

# %% The band that treats the curves as independent, with the correct band's limits dotted
pooled = erp.assign(curve=erp.groupby(["id", *factors]).ngroup())
naive = sf.fit_scb("voltage ~ visibility", pooled, "visibility", domain="ms", id="curve", seed=1)
limits = band.to_frame().melt("ms", ["lower", "upper"])
naive.plot(**axes) + geom_line(aes("ms", "value", group="variable"), limits, linetype="dotted")

# %% [markdown]
# The estimate is the same, but the grey band is wrong in both directions. Before the face appears
# it is over three times too wide in places, because it counts each person's own level as noise,
# although that cancels within the person. Late in the curve it has as little as half the correct
# width (dotted). There people differ in their *effect* of visibility, and it ignores the fact that
# another 15 people would have another mean effect.
#
# The correct band allows for such differences even though the formula has no random slope, because
# its standard errors come from the variation between people. For days within animals, or subjects
# crossed with stimuli, see [Trials, sites, items and events](../docs/curve-levels.md).
#
# ## For the paper
#
# A report says what was done, and has the table to go with it. `format=` gives Markdown or LaTeX,
# and `tests.report()` does the same for the ANOVA.

# %%
print(band.report(-2, "lower"))

# %% [markdown]
# ## Conclusion
#
# Of the three factors and their interactions, only visibility has an effect that we can place in
# time (adjusted p ≤ 0.0005). With 95% simultaneous confidence, a face shown for 166 ms gives a
# lower mean voltage than one shown for 16 ms from 132 to 173 ms, and from 210 to 241 ms. The
# difference first reaches 2 µV between 117 and 140 ms. It is largest at 150 ms (limits 144 to 170),
# at −6.1 µV (−9.0 to −3.2), and its mean from 130 to 200 ms is −3.9 µV (−4.9 to −2.9). The study
# does not show that emotion and direction have no effect.

# %% tags=["check"]
# ruff: noqa: E402
import itertools

import numpy as np
from scipy import stats

raw = erp.pivot_table("voltage", "ms", "visibility")
raw = (raw["166ms"] - raw["16ms"]).reset_index(name="difference")
ms, table = raw["ms"].to_numpy(), tests.to_frame()
assert (erp["id"].nunique(), len(ms), len(table), pooled["curve"].nunique()) == (15, 819, 7, 120)
assert table.index[table["p"] <= 0.05].tolist() == ["visibility"]
assert table.loc["visibility", "p"] <= 0.0005
early = tests.points().query("term == 'visibility:emotion'").nlargest(1, "F").iloc[0]
assert early["ms"] < 0 and (round(early["F"]), round(early["p"], 2)) == (13, 0.16)
assert round(stats.f.sf(early["F"], 1, 14), 3) == 0.003
broad = table.loc["visibility:direction", "p_overall"]
assert (round(broad, 4), round(7 * broad, 2)) == (0.0085, 0.06)

assert np.allclose(band.estimate, raw["difference"]) and np.allclose(naive.estimate, band.estimate)
sure = band.regions(0, "lower").intervals().query("set == 'inner'")[["from", "to"]].to_numpy()
assert sure.round().tolist() == [[132, 173], [210, 241]]
assert not band.regions(0).inner.any() and abs(ms[band.estimate.argmax()] - 300) < 10
assert np.round([n170.estimate, n170.lower, n170.upper], 1).ravel().tolist() == [-3.9, -4.9, -2.9]
start, peak = band.timing(-2, type="lower"), band.peak(type="lower")
assert start.loc["start", ["lower", "upper"]].round().tolist() == [117, 140]
assert peak.loc["location"].round().tolist() == [150, 144, 170]
assert peak.loc["height"].round(1).tolist() == [-6.1, -9.0, -3.2]
widths = (naive.upper - naive.lower) / (band.upper - band.lower)
assert widths[ms < 0].max() > 3 and round(widths[ms > 300].min(), 1) == 0.5

cells = erp.sort_values(["id", *factors, "ms"])["voltage"].to_numpy().reshape(15, 2, 2, 2, -1)
signs = np.array([(1, *rest) for rest in itertools.product([1.0, -1.0], repeat=14)])
for term in table.index:
    weights = [[-1, 1] if name in term.split(":") else [0.5, 0.5] for name in factors]
    own = np.einsum("iabct,a,b,c->it", cells, *weights)
    squared = (signs @ own / 15) ** 2
    f = 14 * squared / ((own**2).mean(axis=0) - squared)
    largest = f.max(axis=1)
    assert np.allclose(f[0], tests.points().query("term == @term")["F"])
    assert abs((largest >= largest[0]).mean() - table.loc[term, "p"]) < 0.04
    if term == "visibility":
        steps = np.flatnonzero(np.diff(f[0] > np.quantile(largest, 0.95))).reshape(-1, 2)
        assert abs(ms[steps + np.array([1, 0])] - sure).max() <= 2.01
