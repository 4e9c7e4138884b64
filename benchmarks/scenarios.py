"""The scenarios in which the default band must cover, and the limits that it must meet."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import scores_formula as sf
from scores_formula import simulate

# The mean widths of an unpenalised k = 30 prototype of the default, which it may exceed by 10%.
WIDTH_ALLOWANCE = 1.10
PAPERS_METHODS = {"F": ("cma", "multiplier"), "R": ("cma",), "G": ("cma",), "S": ("multiplier",)}


@dataclass(frozen=True)
class Scenario:
    name: str
    setting: str
    generator: Callable
    reference_width: float | None = None

    @property
    def key(self) -> str:
        return f"{self.name} {self.setting}"

    @property
    def methods(self) -> tuple[str, ...]:
        return ("default", *PAPERS_METHODS[self.name[0]])

    @property
    def effort(self) -> int:
        """The multiple of the usual number of studies. Those near their limit get more."""
        return 4 if "logistic" in self.setting else 2 if self.name == "F2" else 1

    @property
    def options(self) -> dict:
        """Fewer draws for curves and fields, which are slow. That adds noise, and no bias."""
        return {"n_boot": 399} if self.name[0] in "FS" else {}

    @property
    def limits(self) -> tuple[float, float]:
        return (0.87, 0.94) if self.name.startswith("S") else (0.93, 0.98)


def wave(t: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * t)


def cosine(t: np.ndarray) -> np.ndarray:
    return np.cos(2 * np.pi * t)


def spike(t: np.ndarray) -> np.ndarray:
    return np.exp(-(((t - 0.5) / 0.05) ** 2))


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
    curves, cubic, pupil = simulate.curves, simulate.cubic, like_pupil()

    def sizes(name: str, generator: Callable, widths: dict, words: str = "") -> list[Scenario]:
        return [
            Scenario(name, f"{words}n = {n}", partial(generator, n=n), w) for n, w in widths.items()
        ]

    three, two = dict.fromkeys([50, 100, 200]), dict.fromkeys([100, 200])
    sparse = partial(curves, points=(4, 10), baseline=cosine, effect=wave)
    return [
        *sizes("F1", curves, {20: 4.93, 50: 2.63, 100: 1.78, 200: None}),
        *sizes("F2", pupil, {50: 12.0, 125: 7.10}),
        *sizes("F3", partial(curves, spread=(1.6, 0.6)), {50: 3.60}),
        *sizes("F4", partial(curves, effect=spike), {100: 1.78}),
        *sizes("F5", sparse, {200: None}),
        *sizes("F6", partial(curves, visits=(1, 5)), {40: None}),
        *sizes("F7", partial(curves, dropout=0.3, missing=0.05), {100: None}),
        *sizes("F8", partial(curves, effect=wave, slope=True), {100: None}),
        *sizes("R1", cubic, three),
        *sizes("R2", partial(cubic, heteroscedastic=True), dict.fromkeys([100, 400])),
        *sizes("R3", partial(cubic, family="binomial"), three),
        *sizes("R4", simulate.coefficients, two, "linear, "),
        *sizes("R4", partial(simulate.coefficients, family="binomial"), two, "logistic, "),
        *sizes("R5", partial(cubic, clusters=30), {300: None}),
        *sizes("G1", simulate.smooth, {300: None}),
        *(Scenario("S1", f"ρ = {rho}", partial(simulate.field, rho=rho)) for rho in (0, 0.4)),
        *sizes("S2", simulate.field_mean, {20: None}),
    ]
