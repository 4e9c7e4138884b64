"""How often a prediction band holds a subject that it has not seen. It writes docs/prediction.md.

    python benchmarks/prediction.py [splits]

Real subjects are split at random into a reference group and the rest.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import real_studies
from pages import publish, table

import scores_formula as sf

CURVES = {"domain": "t", "id": "id"}
HELD_OUT = 100  # subjects at most, in each split


def long(name, **names):
    wide = real_studies.table(name)
    rows = wide.rename_axis(columns="t").stack().dropna().rename("y").reset_index()
    return rows.rename(columns={rows.columns[0]: "id", **names})


def stacked(frame, stem, labels):
    frame = frame.filter(regex=f"^({stem}_[0-9]+|{'|'.join(labels)})$")
    rows = frame.melt(labels, var_name="t", value_name="y").dropna()
    return rows.assign(t=rows.t.str.removeprefix(f"{stem}_").astype(int))


def real_cases():
    """A name, the rows, the formula, its options, and pairs of a reference size and alpha."""
    read = real_studies.read
    scans = read("DTI.csv").rename(columns={"ID": "id"})
    labels, visits = ["id", "visit", "case"], CURVES | {"visit": "visit"}
    pupil = read("pupil.rda").rename(columns={"seconds": "t", "percent_change": "y"})
    erp = long("ERP")
    erp["visit"] = erp.groupby(["visibility", "emotion", "direction"], observed=True).ngroup()
    sofa = stacked(read("sofa.RData").assign(id=range(520)), "SOFA", ["id"]).query("t <= 30")
    cd4 = read("cd4.csv").rename(columns={"month": "t", "cd4": "y"})
    usual = [(20, 0.05), (60, 0.05), (60, 0.2)]
    return [
        ("Pupil", pupil, "y ~ use", CURVES, usual),
        ("Pupil, three covariates", pupil, "y ~ use + age + gender", CURVES, [(60, 0.05)]),
        ("Corpus callosum", long("corpus callosum"), "y ~ case", CURVES, usual),
        ("Spinal tract, visits and gaps", stacked(scans, "rcst", labels), "y ~ case", visits,
         [(60, 0.05)]),
        ("Spectra", long("spectra"), "y ~ 1", CURVES, [(30, 0.05)]),
        ("Temperature", long("temperature"), "y ~ 1", CURVES, [(25, 0.05), (25, 0.2)]),
        ("Rainfall", long("rainfall"), "y ~ 1", CURVES, [(25, 0.05), (25, 0.2)]),
        ("ERP, 8 curves each", erp, "y ~ visibility", visits, [(12, 0.1), (12, 0.2)]),
        ("Ground force, 3 curves each", long("ground force"), "y ~ speed",
         CURVES | {"visit": "speed"}, [(9, 0.1), (8, 0.2)]),
        ("Organ failure, until discharge", sofa, "y ~ 1", CURVES, [(100, 0.05)]),
        ("CD4, sparse", cd4, "y ~ 1", CURVES, [(100, 0.05)]),
        ("CD4, mixed model", cd4, "sqrt(y) ~ ns(t, 3) + (1 | id)", {}, [(100, 0.1)]),
    ]  # fmt: skip


def held(rng, rows, formula, options, n, alpha):
    """The share of unseen subjects' curves that lie inside. Each subject counts once."""
    ids = rng.permutation(np.asarray(rows.id.unique()))
    fit = sf.fit_model(formula, rows[rows.id.isin(ids[:n])], **options)
    curves = fit.prediction_band(alpha=alpha).check(rows[rows.id.isin(ids[n : n + HELD_OUT])])
    return curves.curves().inside.groupby(level=0, observed=True).mean().mean()


def repeated(measure, splits):
    """The results, and how many splits could not be fitted."""
    found = []
    for split in range(splits):
        try:
            found.append(measure(np.random.default_rng(split)))
        except sf.ScoresError as error:
            print("refused:", error)
    return np.array(found, dtype=float), splits - len(found)


def percent(shares):
    return f"{100 * shares.mean():.1f} ± {100 * shares.std(ddof=1) / len(shares) ** 0.5:.1f}"


def real(splits):
    for name, rows, formula, options, sizes in real_cases():
        for n, alpha in sizes:
            own = {"rows": rows, "formula": formula, "options": options, "n": n, "alpha": alpha}
            count = splits * (3 if rows.id.nunique() < 40 else 1)  # each has few to hold out
            shares, refused = repeated(partial(held, **own), count)
            row = [name, n, f"{100 * (1 - alpha):g}", percent(shares)]
            yield [*row, f"{100 * np.quantile(shares, 0.1):.0f}", f"{len(shares)} of {count}"]
            print(row, refused, flush=True)


def by_group(rng, n, share):
    """Skewed curves, whose spread is three times as large where x is 1."""

    def draw(x):
        t = np.linspace(0, 1, 20)
        scores = rng.exponential(size=(len(x), 3)) - 1
        y = scores @ np.array([1 + 0 * t, np.sin(6 * t), t]) + rng.normal(0, 0.2, (len(x), 20))
        ids = np.repeat(np.arange(len(x)), 20)
        y = (y * (1 + 2 * x[:, None])).ravel()
        return pd.DataFrame({"id": ids, "x": x[ids], "t": np.tile(t, len(x)), "y": y})

    fit = sf.fit_model("y ~ x", draw((np.arange(n) < share * n).astype(int)), **CURVES)
    curves = fit.prediction_band().check(draw(np.repeat([0, 1], 200))).curves()
    narrow, wide = curves.inside.to_numpy(float).reshape(2, -1).mean(axis=1)
    return (1 - share) * narrow + share * wide, narrow, wide


def groups(splits):
    for n, share in ((40, 0.5), (40, 0.2), (200, 0.2)):
        shares = repeated(partial(by_group, n=n, share=share), splits)[0]
        yield [n, f"{share:.0%}", *map(percent, shares.T)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.ScoresWarning)
    splits = int(sys.argv[1]) if len(sys.argv) > 1 else 25
    header = ["Curves", "Subjects", "Level", "Held", "Worst tenth", "Splits"]
    publish("prediction.md", "real", table(header, real(splits)))
    header = ["Subjects", "In the wide group", "All", "Narrow group", "Wide group"]
    publish("prediction.md", "groups", table(header, groups(2 * splits)))
