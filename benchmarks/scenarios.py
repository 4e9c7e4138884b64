"""The scenarios in which the default band must cover, and the limits that it must meet."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import effects
import held_out
import numpy as np

import scores_formula as sf
from scores_formula import simulate

# The default's widest mean width: 1.15 times that of release 0.2.0, and for M3 2.1.
WIDTH_LIMITS = json.loads(Path(__file__).with_name("width_limits.json").read_text("utf-8"))
# The methods that are measured beside the default, by a scenario's letter.
OTHER_METHODS = {
    "F": ("wild", "cma", "multiplier"),
    "M": ("wild", "cma"),
    "G": ("wild", "cma"),
    "M6": ("cma",),
    "M7": ("cma",),
    "G9": ("cma",),
    "L": ("cma",),
    "C": ("cma",),
    "E": ("cma",),
    "H": (),
    "R": ("cma",),
    "S": ("multiplier",),
}
IN_WORDS = {
    "F1": "The paper's curves",
    "F2": "Curves like the pupil's",
    "F3": "Curves, with unequal spread",
    "F4": "Curves, with a spike",
    "F5": "Sparse curves",
    "F6": "Curves, with several visits",
    "F7": "Curves, with gaps and dropout",
    "F8": "The slope of a curve",
    "M1": "Dropout after high values",
    "M2": "A covariate that varies by visit",
    "M3": "Many trials of few subjects",
    "M4": "Subjects crossed with items",
    "M5": "Subjects within sites",
    "M6": "Binary curves",
    "M7": "Curves of counts",
    "G1": "A GAM, with a narrow bump",
    "G2": "A GAM, with a wave",
    "G3": "A GAM, with a kink",
    "G4": "A GAM, with a spike",
    "G5": "The slope of a GAM",
    "G6": "A binary GAM",
    "G7": "A GAM of counts",
    "G8": "A gamma GAM",
    "G9": "An autocorrelated series",
    "L1": "Random slopes",
    "L2": "Crossed random effects",
    "L3": "A logistic mixed model",
    "L4": "A random smooth for each group",
    "C1": "A curve as the covariate",
    "C2": "The same, with unequal noise",
    "E1": "A risk difference",
    "E2": "An average slope of a risk",
    "E3": "An odds ratio along a dose",
    "H1": "Random walks with heavy tails",
    "H2": "Skewed curves, with a small group",
    "H3": "Sparse random lines",
    "H4": "Visits with gaps",
    "H5": "Dropout after low values",
    "H6": "Batches on different days",
    "H7": "Peaks that shift",
    "H8": "Few uneven times",
    "H9": "A GAM, with skewed x and noise",
    "H10": "A GAM of counts, with plateaus",
    "R1": "A linear mean",
    "R2": "The same, with unequal noise",
    "R3": "A logistic mean",
    "R4": "Regression coefficients",
    "R5": "A clustered regression",
    "S1": "Autocorrelated maps",
    "S2": "The mean of heavy-tailed maps",
}


@dataclass(frozen=True)
class Scenario:
    name: str
    setting: str
    generator: Callable
    near_the_noise: bool = False  # a feature that the data barely show

    @property
    def key(self) -> str:
        return f"{self.name} {self.setting}"

    @property
    def methods(self) -> tuple[str, ...]:
        return ("default", *OTHER_METHODS.get(self.name, OTHER_METHODS[self.name[0]]))

    @property
    def effort(self) -> float:
        """The multiple of the usual number of studies. Those near their limit get more."""
        return 4 if "logistic" in self.setting else 2 if self.name == "F2" else 1

    @property
    def options(self) -> dict:
        """Fewer draws for curves and fields, which are slow. That adds noise, and no bias."""
        return {"n_boot": 399} if self.name[0] in "FMHS" else {}

    @property
    def least_coverage(self) -> float:
        if self.name.startswith("S"):  # their bands are for 90%
            return 0.87
        return 0.90 if self.near_the_noise else 0.93


def wave(t: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * t)


def cosine(t: np.ndarray) -> np.ndarray:
    return np.cos(2 * np.pi * t)


def spike(t: np.ndarray) -> np.ndarray:
    return np.exp(-(((t - 0.5) / 0.05) ** 2))


def kink(x: np.ndarray) -> np.ndarray:
    return 3 * np.abs(x - 0.4)


def saturating(x: np.ndarray) -> np.ndarray:
    return 2 * (1 - np.exp(-8 * x))


def like_pupil() -> Callable:
    """Errors drawn from the pupil curves, each less its group's mean."""
    pupil = sf.datasets.load_pupil()
    curves = pupil.pivot(index=["use", "id"], columns="seconds", values="percent_change")
    times = curves.columns.to_numpy()
    return partial(
        simulate.resampled_curves,
        residuals=(curves - curves.groupby("use").transform("mean")).to_numpy(),
        times=times,
        baseline=curves.loc[0].mean().to_numpy(),
        effect=6 * np.exp(-(((times - 2.8) / 1.5) ** 2)),
        share=0.76,
    )


def scenarios() -> list[Scenario]:
    curves, cubic, smooth, pupil = simulate.curves, simulate.cubic, simulate.smooth, like_pupil()

    def sizes(name: str, generator: Callable, counts: list[int], words: str = "") -> list[Scenario]:
        return [Scenario(name, f"{words}n = {n}", partial(generator, n=n)) for n in counts]

    three, two = [50, 100, 200], [100, 200]
    sparse = partial(curves, points=(4, 10), baseline=cosine, effect=wave)
    return [
        *sizes("F1", curves, [20, *three]),
        *sizes("F2", pupil, [50, 125]),
        *sizes("F3", partial(curves, spread=(1.6, 0.6)), [50]),
        *sizes("F4", partial(curves, effect=spike), [100]),
        *sizes("F5", sparse, [200]),
        Scenario("F5", "spike, n = 200", partial(sparse, n=200, effect=spike), True),
        *sizes("F6", partial(curves, visits=(1, 5)), [40]),
        *sizes("F7", partial(curves, dropout=0.3, missing=0.05), [100]),
        *sizes("F8", partial(curves, effect=wave, slope=True), [100]),
        *sizes("M1", simulate.informative_dropout, [200]),
        *sizes("M2", simulate.repeated_visits, [40]),
        *sizes("M3", simulate.repeated_trials, [8]),
        *sizes("M3", partial(simulate.repeated_trials, slopes=True), [8], "random slope, "),
        *sizes("M4", simulate.crossed_trials, [24]),
        Scenario("M5", "n = 20", simulate.nested_sites),
        *(
            Scenario(
                name,
                f"{words}, n = 100",
                partial(simulate.event_curves, family=family, typical=typical),
            )
            for name, family in (("M6", "binomial"), ("M7", "nb"))
            for words, typical in (("population", False), ("typical subject", True))
        ),
        *sizes("G1", smooth, [300]),
        *sizes("G2", partial(smooth, function=wave), [300]),
        *sizes("G3", partial(smooth, function=kink), [300]),
        Scenario("G4", "n = 300", partial(smooth, function=spike), True),
        *sizes("G5", partial(smooth, function=saturating, slope=True), [300]),
        *sizes("G6", partial(smooth, function=wave, family="binomial"), [300]),
        *sizes("G7", partial(smooth, function=wave, family="nb"), [300]),
        *sizes("G8", partial(smooth, function=wave, family="gamma"), [300]),
        *sizes("G9", simulate.series, [300]),
        Scenario("L1", "n = 15", simulate.grouped),
        Scenario("L2", "n = 24", partial(simulate.grouped, design="crossed", groups=24)),
        Scenario("L3", "n = 30", partial(simulate.grouped, design="logistic", groups=30)),
        Scenario("L4", "n = 20", partial(simulate.grouped, design="smooths", groups=20, rows=15)),
        *sizes("C1", simulate.curve_covariate, [200]),
        *sizes("C2", partial(simulate.curve_covariate, heteroscedastic=True), [200]),
        *sizes("E1", effects.risk_difference, [400]),
        *sizes("E2", effects.average_slope, [300]),
        *sizes("E3", effects.odds_ratio, [400]),
        Scenario("H1", "n = 12", held_out.random_walks),
        Scenario("H2", "n = 60", held_out.skewed_scores),
        Scenario("H3", "n = 80", held_out.sparse_lines),
        Scenario("H4", "n = 25", held_out.broken_visits),
        Scenario("H5", "n = 120", held_out.leaving_when_low),
        Scenario("H6", "n = 45", held_out.staggered_cohorts),
        Scenario("H7", "n = 30", held_out.shifted_peaks),
        Scenario("H8", "n = 24", held_out.few_times),
        Scenario("H9", "n = 400", held_out.chirp),
        Scenario("H10", "n = 200", held_out.plateau),
        *sizes("R1", cubic, three),
        *sizes("R2", partial(cubic, heteroscedastic=True), [100, 400]),
        *sizes("R3", partial(cubic, family="binomial"), three),
        *sizes("R4", simulate.coefficients, two, "linear, "),
        *sizes("R4", partial(simulate.coefficients, family="binomial"), two, "logistic, "),
        *sizes("R5", partial(cubic, clusters=30), [300]),
        *(Scenario("S1", f"ρ = {rho}", partial(simulate.field, rho=rho)) for rho in (0, 0.4)),
        *sizes("S2", simulate.field_mean, [20]),
    ]
