"""Studies made from real curves, whose truth is known.

The data are read from the folder that SCORES_FORMULA_DATA names. docs/coverage.md gives their
sources. The method was settled on the sets that are not `held_out`.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import scores_formula as sf
from scores_formula.simulate import Study

SUBJECTS = 30
PEAK = 3  # standard errors


@dataclass(frozen=True, eq=False)
class RealStudy(Study):
    """With complete curves, also what a permutation test takes: a curve for each subject."""

    curves: np.ndarray | None = field(default=None, repr=False)
    groups: np.ndarray | None = field(default=None, repr=False)  # None for paired differences


@dataclass(frozen=True)
class RealScenario:
    data: str
    design: str
    generator: Callable
    held_out: bool = False

    @property
    def key(self) -> str:
        return f"{self.data}; {self.design}"


@cache
def read(name: str) -> pd.DataFrame:
    path = Path(os.environ["SCORES_FORMULA_DATA"]) / name
    return pd.read_csv(path) if ".csv" in name else sf.read_r(path).reset_index(drop=True)


def _wide(frame: pd.DataFrame, index: list[str], time: str, value: str) -> pd.DataFrame:
    return frame.pivot_table(value, index, time, observed=True)


def _columns(frame: pd.DataFrame, stem: str, index: list[str]) -> pd.DataFrame:
    table = frame.set_index(index).filter(regex=f"^{stem}_[0-9]+$")
    return table.set_axis(range(table.shape[1]), axis=1)


@cache
def table(name: str) -> pd.DataFrame:
    """A row per curve, and a column per time."""
    if name == "pupil":
        return _wide(read("pupil.rda"), ["id", "use"], "seconds", "percent_change")
    if name == "spectra":
        spectra = read("gasoline.RData").filter(like="NIR").iloc[:, ::4]
        return spectra.set_axis(range(spectra.shape[1]), axis=1)
    if name == "ground force":
        return _wide(read("grf_speed.csv"), ["id", "speed"], "t", "y")
    if name == "ERP":
        design = read("attentionshifting_design.rda")[["id", "visibility", "emotion", "direction"]]
        signal = read("attentionshifting_signal.rda").iloc[:, ::3]
        signal = signal.set_axis(signal.columns.astype(float), axis=1)
        return signal.set_axis(pd.MultiIndex.from_frame(design))
    if name in ("corpus callosum", "spinal tract"):
        scans, stem = read("DTI.csv").query("visit == 1"), "cca" if "corpus" in name else "rcst"
        return _columns(scans, stem, ["ID", "case"]).dropna()
    if name in ("temperature", "rainfall"):
        value = "temp" if name == "temperature" else "lprec"
        return _wide(read("canada.csv.gz"), ["id", "region"], "day", value).iloc[:, ::2]
    if name == "EEG":
        trials = read("eegdata.rda").query("channel == 'PZ'")
        return _wide(trials, ["subject", "group", "trial"], "time", "voltage")
    if name in ("photometry", "licks"):
        stem = "lick" if name == "licks" else name
        return _columns(read("lick.rda"), stem, ["id", "session", "trial"]).dropna()
    return _columns(read("d2pvt.rda"), "photometry", ["id", "SMS"]).dropna()  # five mice


def _long(values: np.ndarray, times: np.ndarray, **labels: np.ndarray) -> pd.DataFrame:
    curve, at = np.nonzero(~np.isnan(values))
    columns = {name: np.asarray(own)[curve] for name, own in labels.items()}
    return pd.DataFrame({**columns, "t": times[at], "y": values[curve, at]})


def _two_groups(values: np.ndarray, times: np.ndarray, truth: np.ndarray) -> RealStudy:
    x = np.arange(len(values)) % 2
    data = _long(values, times, id=np.arange(len(values)), x=x)
    arguments = {"target": "x", "domain": "t", "id": "id", "grid": {"t": times}}
    return RealStudy("y ~ x", data, truth, arguments, values, x)


@cache
def effect(name: str, kind: str) -> np.ndarray:
    """Scaled to peak at three standard errors. It is 0 where all curves are equal."""
    values = table(name).to_numpy()
    along, sd = np.linspace(0, 1, values.shape[1]), values.std(axis=0)
    shape = (sd > 0) * {
        "no effect": 0 * along,
        "a bump": np.exp(-(((along - 0.6) / 0.08) ** 2)),
        "the mean's derivative": np.gradient(values.mean(axis=0)),
        "the second component": np.linalg.svd(values - values.mean(axis=0), False)[2][1],
    }[kind]
    largest = np.max(np.abs(shape[sd > 0]) / sd[sd > 0]) / np.sqrt(4 / SUBJECTS)
    return PEAK * shape / (largest or 1)


def resampled(rng: np.random.Generator, name: str, kind: str) -> RealStudy:
    values, truth = table(name).to_numpy(), effect(name, kind)
    drawn = values[rng.integers(len(values), size=SUBJECTS)]
    drawn = drawn + np.outer(np.arange(SUBJECTS) % 2, truth)
    return _two_groups(drawn, table(name).columns.to_numpy(float), truth)


def real_groups(rng: np.random.Generator, name: str, level: str, first: object) -> RealStudy:
    curves = table(name)
    chosen = curves.index.get_level_values(level) == first
    pools = curves[~chosen].to_numpy(), curves[chosen].to_numpy()
    drawn = np.array([rng.choice(pools[at % 2]) for at in range(SUBJECTS)])
    return _two_groups(drawn, curves.columns.to_numpy(float), pools[1].mean(0) - pools[0].mean(0))


def with_gaps(rng: np.random.Generator, name: str, dropout: bool) -> RealStudy:
    """A blink or two in each curve; or in one group, curves that end after a high value."""
    study = resampled(rng, name, "a bump")
    values, times = study.curves.copy(), study.arguments["grid"]["t"]
    along = np.linspace(0, 1, len(times))
    if dropout:
        pool = table(name).to_numpy()
        high = (values - pool.mean(axis=0)) / np.maximum(pool.std(axis=0), 1e-300)
        leaves = rng.random(values.shape) < expit(2 * high) / len(times)
        leaves[1::2] = False
        values[np.cumsum(leaves, axis=1) > leaves] = np.nan
    else:
        blinks = rng.uniform(-0.2, 1.2, (2, SUBJECTS, 1))
        values[np.any(np.abs(along - blinks) < 0.04, axis=0)] = np.nan
    return replace(_two_groups(values, times, study.truth), curves=None)


def flipped(
    rng: np.random.Generator, name: str, formula: str, high: object, low: object
) -> RealStudy:
    """The cell means are the truth, and each subject's deviations get a random sign."""
    curves, factor = table(name), formula.split()[2]
    subject, level = (
        pd.factorize(curves.index.get_level_values(0))[0],
        curves.index.get_level_values(factor),
    )
    means = (
        curves.groupby([subject, level], observed=True)
        .mean()
        .groupby(level=1, observed=True)
        .mean()
    )
    centre = means.loc[level].to_numpy()
    values = (
        centre
        + (curves.to_numpy() - centre) * rng.choice([-1, 1], subject.max() + 1)[subject, None]
    )
    labels = {"id": subject, "visit": np.arange(len(values)), factor: level}
    data = _long(values, curves.columns.to_numpy(float), **labels)
    target = sf.difference({factor: high}, {factor: low})
    own = [
        pd.DataFrame(values[level == at]).groupby(subject[level == at]).mean() for at in (high, low)
    ]
    arguments = {"target": target, "domain": "t", "id": "id", "visit": "visit"}
    truth = (means.loc[high] - means.loc[low]).to_numpy()
    return RealStudy(formula, data, truth, arguments, (own[0] - own[1]).to_numpy())


def shuffled_looks(rng: np.random.Generator, terms: str) -> RealStudy:
    looks = read("looks100.csv").rename(columns={"bin": "t"})
    trials = looks[["id", "item", "Target"]].drop_duplicates()
    labels = trials.groupby("id").Target.transform(lambda own: rng.permutation(own.to_numpy()))
    data = looks.drop(columns="Target").merge(trials.assign(Target=labels))
    how = {"target": "Target", "domain": "t", "id": "id", "visit": "item", "family": "binomial"}
    return RealStudy(f"cbind(hits, miss) ~ Target{terms}", data, np.zeros(data.t.nunique()), how)


def shuffled_trials(
    rng: np.random.Generator, name: str, terms: str, trials: int, **options: object
) -> RealStudy:
    """Some of each subject's trials, with labels given at random."""
    curves = table(name).groupby(level=0, observed=True).sample(trials, random_state=rng)
    labels = {"id": curves.index.get_level_values(0), "visit": np.arange(len(curves))}
    x = rng.permuted(np.tile(np.arange(trials) % 2, (len(curves) // trials, 1)), axis=1).ravel()
    data = _long(curves.to_numpy(float), curves.columns.to_numpy(float), x=x, **labels)
    how = {"target": "x", "domain": "t", "id": "id", "visit": "visit", **options}
    return RealStudy(f"y ~ x{terms}", data, np.zeros(curves.shape[1]), how)


def real_scenarios() -> list[RealScenario]:
    tried = ("pupil", "spectra", "ground force", "ERP", "corpus callosum")
    unseen = ("spinal tract", "temperature", "rainfall", "EEG", "photometry")
    kinds = ("no effect", "a bump", "the mean's derivative", "the second component")
    slope = " + (1 + visibility | id)"
    found = [
        *((n, f"resampled, {kind}", partial(resampled, name=n, kind=kind))
          for n in tried + unseen for kind in kinds),
        *((n, f"resampled, {words}", partial(with_gaps, name=n, dropout=dropout))
          for n in ("pupil", "ground force", "temperature", "photometry")
          for words, dropout in (("blinks", False), ("dropout", True))),
        *((n, f"real groups, {words}", partial(real_groups, name=n, level=level, first=first))
          for n, words, level, first in (
              ("pupil", "cannabis use", "use", 1),
              ("ground force", "fast walking", "speed", "c_fast"),
              ("corpus callosum", "multiple sclerosis", "case", 1),
              ("temperature", "Atlantic stations", "region", "Atlantic"),
              ("EEG", "alcoholism", "group", "a"),
          )),
        ("ground force", "flipped, fast against slow",
         partial(flipped, name="ground force", formula="y ~ speed", high="c_fast", low="a_slow")),
        *(("ERP", f"flipped, visibility{words}",
           partial(flipped, name="ERP", formula=f"y ~ visibility{terms}", high="166ms", low="16ms"))
          for words, terms in (("", ""), (", random slope", slope))),
        *(("looks", f"shuffled{words}", partial(shuffled_looks, terms=terms))
          for words, terms in (("", ""), (", random slope", " + (1 + Target | id)"))),
        *(("licks", f"shuffled, 8 mice{words}",
           partial(shuffled_trials, name="licks", terms=terms, trials=40, family="binomial"))
          for words, terms in (("", ""), (", random slope", " + (1 + x | id)"))),
        ("photometry", "shuffled, 8 mice",
         partial(shuffled_trials, name="photometry", terms=" + (1 + x | id)", trials=20)),
        ("five mice", "shuffled",
         partial(shuffled_trials, name="five mice", terms=" + (1 + x | id)", trials=20)),
    ]  # fmt: skip
    unseen += ("licks", "five mice")
    order = list(dict.fromkeys((*tried, "looks", *unseen)))
    found.sort(key=lambda row: order.index(row[0]))
    return [RealScenario(*row, held_out=row[0] in unseen) for row in found]
