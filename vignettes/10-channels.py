# %% [markdown]
# # Channels by time: the price of searching everywhere
#
# Ten people with alcoholism and ten controls each saw a picture in four or five trials, while their
# EEG was recorded at 64 channels for a second. **Where and when does the brain respond, and do the
# groups differ?** The data come with the R package eegkitdata. We use them as they are, although 11
# of the 99 trials pass 100 µV somewhere. A real analysis would first remove such artefacts.

# %% Each person's mean voltage at three channels, with the groups' means in bold
import pandas as pd
import plotnine as p9

import scores_formula as sf

eeg = sf.datasets.load_eeg()
front_to_back = """
    FP1 FPZ FP2 AF7 AF1 AFZ AF2 AF8 F7 F5 F3 F1 FZ F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCZ FC2 FC4 FC6 FT8
    T7 C5 C3 C1 CZ C2 C4 C6 T8 TP7 CP5 CP3 CP1 CPZ CP2 CP4 CP6 TP8 P7 P5 P3 P1 PZ P2 P4 P6 P8
    PO7 PO1 POZ PO2 PO8 O1 OZ O2 X Y nd
"""
eeg["channel"] = eeg["channel"].cat.reorder_categories(front_to_back.split())

people = eeg.groupby(["group", "id", "channel", "ms"], observed=True)["voltage"].mean()
three = people.reset_index().query("channel in ['FZ', 'PZ', 'P8']")
groups = three.groupby(["group", "channel", "ms"], observed=True)["voltage"].mean().reset_index()
(
    p9.ggplot(three, p9.aes("ms", "voltage", color="group"))
    + p9.geom_line(p9.aes(group="id"), alpha=0.35, size=0.3)
    + p9.geom_line(data=groups, size=1)
    + p9.facet_wrap("channel")
    + p9.labs(x="ms from the picture", y="Voltage (µV)", color="Group")
    + p9.theme_bw()
    + p9.theme(figure_size=(8, 3.2))
)

# %% [markdown]
# ## One band over all channels and times
#
# Name both axes in `domain=`. A band then holds at all 16,384 points at once. Results follow the
# order of the channels' categories, which is why we sorted them from the front of the head to the
# back, with the three that have no standard name last. We start with the mean response, averaged
# over the two groups.

# %%
model = {"formula": "voltage ~ group + (1 | id)", "id": "id", "visit": "trial"}
fit = sf.fit_model(data=eeg, domain=["channel", "ms"], **model)
response = fit.band(average="balanced", seed=1)
print(response)

# %% [markdown]
# `response.plot(0, "lower")` draws all three regions. With so few sure points, it is clearer to
# colour the estimate, and put a dot wherever the band excludes 0.


# %% The mean voltage by channel and time, with dots where it surely differs from 0
def image(band, title):
    table, ends = band.to_frame(), {"breaks": [-8, 0, 8], "labels": ["≤ −8", "0", "≥ 8"]}
    table["channel"] = pd.Categorical(table["channel"], front_to_back.split()[::-1])
    return (
        p9.ggplot(table, p9.aes("ms", "channel"))
        + p9.geom_raster(p9.aes(fill="estimate.clip(-8, 8)"), interpolation="nearest")
        + p9.geom_point(data=table.query("lower > 0 or upper < 0"), size=0.6)
        + p9.scale_fill_gradient2(low="#2166ac", high="#b2182b", limits=(-8, 8), **ends)
        + p9.labs(x="ms from the picture", y="", fill="µV", title=title)
        + p9.theme_bw(base_size=9)
        + p9.theme(figure_size=(8, 7.5))
    )


image(response, "The mean response")

# %% [markdown]
# The voltage surely dips below 0 between 160 and 195 ms, at eight channels at the back of the head.
# One of them, PO8, is also surely negative at some times from 500 ms on. The dots are where we are
# sure, and not the extent of the response: the blue around them may be just as real. Some only
# just clear 0, and would come and go with another seed.
#
# As a check, we gave the 20 people's means random signs 1,000 times, and kept the largest t
# statistic each time. That permutation test's threshold is within 5% of the band's critical value.
#
# ## Do the groups differ?

# %% The difference between the groups, which is nowhere sure
band = fit.band("group", seed=1)
print(f"Smallest adjusted p: {band.pvalues(0).min():.2f}")
image(band, "Alcoholic minus control")

# %% [markdown]
# There is no dot. Strong colour is not strong evidence: FP1, CZ and X have trials with artefacts,
# and the three widest bands.
#
# The blue patch near 340 ms is more tempting, and at its best point, on P4, a t test of the
# people's means gives p = 0.003. But we shuffled the 20 people between the groups 1,000 times, and
# over 80% of the shuffles had a larger t somewhere. This test's threshold, too, is within 5% of the
# band's.
#
# ## What a plan would have bought
#
# The P300, a positive wave that is usually measured at PZ, is often reported to be smaller in
# alcoholism. Suppose that we had planned to look only at that channel, only at the mean from 300
# to 500 ms, or both. The table gives each band's half-width at PZ, averaged over those times,
# and its smallest adjusted p-value.

# %%
pz = sf.fit_model(data=eeg.query("channel == 'PZ'"), domain="ms", **model)
p300 = sf.window("ms", [(300, 500)], target="group")
plans = {
    "every channel, every time": band,
    "PZ, every time": pz.band("group", seed=1),
    "every channel, one window": fit.band(p300, seed=1),
    "PZ, one window": pz.band(p300, seed=1),
}


def price(band):
    rows = band.to_frame()
    rows = rows.query("channel == 'PZ'") if "channel" in rows else rows
    rows = rows.query("300 <= ms <= 500") if "ms" in rows else rows
    half_width = (rows["upper"] - rows["estimate"]).mean()
    return {"critical": band.critical, "half-width": half_width, "p": band.pvalues(0).min()}


prices = pd.DataFrame({plan: price(band) for plan, band in plans.items()}).T
prices.round(2)

# %% The difference at PZ with its own band, that of all channels dotted, and raw means as points
raw = groups.query("channel == 'PZ'").pivot_table("voltage", "ms", "group")
raw = raw.eval("difference = alcoholic - control").reset_index()
limits = band.sel(channel="PZ").to_frame().melt("ms", ["lower", "upper"])
(
    plans["PZ, every time"].plot(xlab="ms from the picture", ylab="Alcoholic minus control (µV)")
    + p9.geom_line(p9.aes("ms", "value", group="variable"), limits, linetype="dotted")
    + p9.geom_point(p9.aes("ms", "difference"), raw[::4], size=1)
)

# %% [markdown]
# Searching everywhere makes the band nearly three times as wide as one planned number would. The
# narrower bands are valid only if the plan came first. Choosing P4 at 340 ms from the picture, and
# then testing it alone, would claim a difference that these data do not support.
#
# ## Conclusion
#
# Twenty people are enough to place a strong response that they share: with 95% simultaneous
# confidence, the mean voltage is negative at eight posterior channels, at times between 160 and
# 195 ms. Ten against ten show no difference between the groups at any channel or time (adjusted
# p = 0.87). Nor do they show that the groups are alike. At PZ from 300 to 500 ms, the alcoholic
# group's mean is 2.1 µV lower, and even as a planned comparison the limits run from 5.6 lower to
# 1.5 higher. The controls' own mean there is only 2.0 µV. To find a difference of 2 µV with 80%
# power, that one comparison would need over 50 people in each group, with data this noisy.

# %% tags=["check"]
# ruff: noqa: E402
import numpy as np
from scipy import stats
from statsmodels.stats.power import TTestIndPower

trials = eeg["voltage"].abs().groupby([eeg["id"], eeg["trial"]], observed=True).max()
assert (len(trials), (trials > 100).sum(), band.estimate.shape) == (99, 11, (64, 256))
assert set(trials.groupby("id", observed=True).size()) == {4, 5} and band.estimate.size == 16384
sure = response.to_frame().query("lower > 0 or upper < 0")
early, late = sure.query("ms < 500"), sure.query("ms >= 500")
assert (sure["upper"] < 0).all() and set(late["channel"]) == {"PO8"}
assert set(early["channel"]) == {"CP6", "P4", "P6", "P8", "PO2", "PO8", "OZ", "O2"}
assert early["ms"].agg(["min", "max"]).round().tolist() == [160, 195]
assert round(band.pvalues(0).min(), 2) == 0.87 and (prices["p"] > 0.05).all()
widths = band.to_frame().groupby("channel", observed=True)["se"].mean()
assert set(widths.nlargest(3).index) == {"FP1", "CZ", "X"}
assert {"FP1", "CZ", "X"} <= set(eeg.loc[eeg["voltage"].abs() > 100, "channel"])
assert 2.5 < prices["half-width"].iloc[0] / prices["half-width"].iloc[-1] < 3
planned = plans["PZ, one window"].to_frame().loc[0, ["estimate", "lower", "upper"]]
assert planned.astype(float).round(1).tolist() == [-2.1, -5.6, 1.5]
window = three.query("channel == 'PZ' and 300 <= ms <= 500")
own = window.groupby(["group", "id"], observed=True)["voltage"].mean()
assert own.groupby("group").size().tolist() == [10, 10] and round(own["control"].mean(), 1) == 2.0
sd = np.sqrt(own.groupby("group").var().mean())
assert 50 < TTestIndPower().solve_power(2 / sd, alpha=0.05, power=0.8) < 60
assert abs(plans["PZ, every time"].estimate - raw["difference"]).max() < 0.2

maps, rng = people.to_numpy().reshape(20, -1), np.random.default_rng(1)
observed = stats.ttest_ind(maps[10:], maps[:10])
*_, channel, ms = people.index[observed.pvalue.argmin()]
assert (channel, round(ms, -1), round(observed.pvalue.min(), 3)) == ("P4", 340, 0.003)
shuffles = rng.permuted(np.tile(np.repeat([-1.0, 1.0], 10), (1000, 1)), axis=1)
r = abs(shuffles @ stats.zscore(maps) / 20).max(axis=1)
largest = r * np.sqrt(18 / (1 - r**2))
assert (largest > abs(observed.statistic).max()).mean() > 0.8
assert abs(np.quantile(largest, 0.95) / band.critical - 1) < 0.05
r = abs(rng.choice([-1.0, 1.0], (1000, 20)) @ (maps / np.linalg.norm(maps, axis=0))).max(axis=1)
assert abs(np.quantile(r * np.sqrt(19 / (20 - r**2)), 0.95) / response.critical - 1) < 0.05
