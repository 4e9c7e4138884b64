# %% [markdown]
# # Climate: a model at every location
#
# **Where in North America will summers warm by 2 °C?** A climate model gives the mean temperature
# of June to August in 1971-1999 and in 2041-2069. The data come with the R package SCoRES, and were
# analysed by Sommerfeld, Sain and Schwartzman (2018).
#
# Each land cell gets its own regression, with a trend within each period and errors that follow an
# AR(1) process from year to year. The coefficient of `future` is the warming from the middle of
# the first period to the middle of the second.

# %%
import scores_formula as sf

climate = sf.datasets.load_climate()
formula = "temp ~ future + t_current + t_future"
model = {"domain": ["lon", "lat"], "replicate": "year", "correlation": "corAR1", "mask": "land"}
band = sf.fit_scb(formula, climate, "future", **model, alpha=0.1, seed=1)
print(band)

# %% [markdown]
# The note is about the gap between the two periods. We keep `corAR1` to match the SCoRES paper.
#
# ## Maps of the regions
#
# Each panel is one level. With 90% confidence, the warming reaches that level in all red areas, and
# falls short of it on all grey land. Yellow and blue areas are inconclusive.

# %% Inner, estimated and outer regions for 1, 1.5 and 2 degrees
band.plot([1, 1.5, 2], together=False, xlab="Longitude", ylab="Latitude")

# %%
cells = band.regions([1, 1.5, 2, 2.5]).sizes().set_index("level")
(100 * cells / int(climate["land"].sum())).round(1)  # per cent of the land cells

# %% [markdown]
# A quarter of the cells are estimated to warm by at least 2 °C. We can be confident that about 1%
# do, and that about a fifth do not. With only 29 summers in each period and 8,985 cells to cover
# at once, the rest are inconclusive.
#
# ## A slice
#
# A slice keeps the critical value of the whole map, so you may choose it after seeing the map.

# %% The band along 35 degrees north
slice_35 = band.sel(lat=35.25, lon=slice(-122, -75))
print(slice_35.regions(2))
slice_35.plot([1, 2], xlab="Longitude", ylab="Warming (°C)")

# %% [markdown]
# ## The paper's band
#
# The paper's multiplier bootstrap treats each cell's autocorrelation as known. But that
# correlation, `rho`, is estimated from only 58 years, and the estimates vary widely:

# %%
band.fit.summary().loc[["future", "sigma", "rho"], ["min", "50%", "max"]].round(2)

# %% [markdown]
# The default band re-estimates it in every bootstrap draw. The two bands have the same estimates
# and standard errors, but the paper's has a smaller critical value, and its
# [coverage](../docs/coverage.md) is below the nominal level.

# %%
paper = sf.fit_scb(formula, climate, "future", **model, alpha=0.1, method="multiplier", seed=1)
for each in (band, paper):
    sure = each.regions(2).inner.sum()
    print(f"{each.method}: critical value {each.critical:.1f}, {sure} cells surely warm by 2 °C")

# %% [markdown]
# ## Conclusion
#
# With 90% simultaneous confidence, this climate model warms summers by at least 2 °C in a narrow
# strip along the southern Rocky Mountains and the Sierra Madre, and by less than 2 °C in much of
# north-western Canada. The band allows for year-to-year variation in the weather, but not for error
# in the climate model itself.

# %% tags=["check"]
share = cells.loc[2] / 8985
assert (abs(share - [0.01, 0.25, 0.8]) < [0.005, 0.01, 0.04]).all()
assert paper.critical < band.critical and paper.to_frame()["se"].equals(band.to_frame()["se"])
table = band.regions(2).to_frame()
assert table.query("inner").eval("-113 < lon < -103 and lat < 42").mean() > 0.9
assert table.query("-130 < lon < -105 and 56 < lat < 66")["outer"].mean() < 0.4
