"""The default band's coverage over random designs for curves, each run once.

No design was chosen by anyone, so the result also shows whether a warning predicts a failure.
Finished batches are saved, and an interrupted run goes on where it stopped.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import publish, table
from runs import saved
from scipy.special import expit

import scores_formula as sf
from scores_formula.simulate import Study

HEADER = ["Designs", "Studies", "Covered", "Warned"]
BATCH, DRAWS = 25, 399

EFFECTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": np.zeros_like,
    "constant": np.ones_like,
    "wave": lambda t: np.sin(2 * np.pi * t),
    "bump": lambda t: np.exp(-(((t - 0.4) / 0.15) ** 2)),
    "spike": lambda t: np.exp(-(((t - 0.6) / 0.05) ** 2)),
    "step": lambda t: expit((t - 0.5) / 0.04),
    "like a component": lambda t: np.cos(np.pi * t),
}
# Each has mean 0 and variance 1.
TAILS: dict[str, Callable[[np.random.Generator, Any], np.ndarray]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "heavy": lambda rng, shape: rng.standard_t(4, shape) / np.sqrt(2),
    "skewed": lambda rng, shape: (rng.gamma(2, size=shape) - 2) / np.sqrt(2),
}
COVARIATES = ("equal groups", "unequal groups", "numeric", "skewed", "within subjects")
REPEATS = {"one curve": (1, 1), "visits": (1, 3), "trials": (4, 8)}
SAMPLING = ("complete", "gaps", "dropout", "sparse")


@dataclass(frozen=True)
class Design:
    subjects: int
    covariate: str
    repeats: str
    sampling: str
    times: int
    tails: str
    spread: float  # the errors' standard deviation at the highest x, over that at the lowest
    noise_share: float  # white noise's, of the variance
    decay: float  # of the components' variances; slow decay makes rough curves
    effect: str
    size: float  # the effect's peak, in rough standard errors

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Design":
        def one_of(options: Any, chances: list[float] | None = None) -> Any:
            return list(options)[rng.choice(len(options), p=chances)]

        covariate = one_of(COVARIATES, [0.25, 0.25, 0.2, 0.15, 0.15])
        repeats = one_of(REPEATS, [0, 0.4, 0.6] if "within" in covariate else [0.7, 0.2, 0.1])
        return cls(
            subjects=int(5 * 16 ** rng.random()),
            covariate=covariate,
            repeats=repeats,
            sampling=one_of(SAMPLING, [0.5, 0.15, 0.15, 0.2]),
            times=one_of([8, 12, 20, 30, 50]),
            tails=one_of(TAILS, [0.5, 0.25, 0.25]),
            spread=one_of([1.0, 0.5, 2.0], [0.5, 0.25, 0.25]),
            noise_share=one_of([0.01, 0.1, 0.4, 0.8]),
            decay=one_of([0.3, 0.5, 0.8]),
            effect=one_of(EFFECTS),
            size=rng.uniform(1, 6),
        )

    def study(self, rng: np.random.Generator) -> Study:
        fewest, most = REPEATS[self.repeats]
        counts = rng.integers(fewest + ("within" in self.covariate), most + 1, self.subjects)
        subject = np.repeat(np.arange(self.subjects), counts)
        visit = np.arange(len(subject)) - np.searchsorted(subject, subject)
        x, grid = self._covariate(rng, subject, visit), np.linspace(0, 1, self.times)
        t, seen = self._schedule(rng, grid, len(subject))
        height = self.size / (x.std() * np.sqrt(self.subjects))
        y = np.sin(3 * t) + height * EFFECTS[self.effect](t) * x[:, None]
        y += self._errors(rng, t, subject, x)
        curve = np.nonzero(seen)[0]
        data = pd.DataFrame(
            {"id": subject[curve], "visit": visit[curve], "t": t[seen], "x": x[curve], "y": y[seen]}
        )
        grid = grid[(grid >= data.t.min()) & (grid <= data.t.max())]
        arguments = {"target": "x", "domain": "t", "id": "id", "grid": {"t": grid}}
        arguments |= {"visit": "visit"} if most > 1 else {}
        return Study("y ~ x", data, height * EFFECTS[self.effect](grid), arguments)

    def _covariate(
        self, rng: np.random.Generator, subject: np.ndarray, visit: np.ndarray
    ) -> np.ndarray:
        n = self.subjects
        if self.covariate == "within subjects":
            return 1.0 * ((visit + subject) % 2)
        if self.covariate in ("numeric", "skewed"):
            x = rng.standard_normal(n)
            return (np.exp(x) if self.covariate == "skewed" else x)[subject]
        share = 0.5 if self.covariate == "equal groups" else rng.uniform(0.1, 0.35)
        return 1.0 * (subject < max(round(share * n), 2))

    def _schedule(
        self, rng: np.random.Generator, grid: np.ndarray, curves: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each curve's times, and which of them are seen. All that is missing is so by chance."""
        if self.sampling == "sparse":
            seen = np.arange(10) < rng.integers(4, 11, (curves, 1))
            return rng.random(seen.shape), seen
        t = np.tile(grid, (curves, 1))
        start, is_cut = rng.uniform(0.3, 1, (curves, 1)), rng.random((curves, 1)) < 0.3
        length = {"complete": 0, "gaps": 0.15, "dropout": 1}[self.sampling]
        lost = is_cut & (t > start) & (t < start + length)
        return t, ~lost & (rng.random(t.shape) >= 0.05 * (self.sampling == "gaps"))

    def _errors(
        self, rng: np.random.Generator, t: np.ndarray, subject: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        draw, order = TAILS[self.tails], np.arange(8)
        scores = draw(rng, (self.subjects, len(order)))[subject]
        if self.covariate == "within subjects":  # each subject has an effect of its own
            scores += (x[:, None] - 0.5) * draw(rng, (self.subjects, len(order)))[subject]
        if self.repeats != "one curve":
            scores = (scores + draw(rng, scores.shape)) / np.sqrt(2)
        variances = self.decay**order / np.sum(self.decay**order)
        shapes = np.cos(np.pi * order * t[..., None]) * np.sqrt(np.where(order, 2, 1) * variances)
        errors = np.sqrt(1 - self.noise_share) * np.einsum("ctk,ck->ct", shapes, scores)
        errors += np.sqrt(self.noise_share) * draw(rng, t.shape)
        return errors * self.spread ** ((x - x.min()) / np.ptp(x) - 0.5)[:, None]


def random_design(seed: int | np.random.Generator | None = None) -> Study:
    """A study of a design that is itself drawn at random. It suits `simulate.coverage`."""
    rng = np.random.default_rng(seed)
    return Design.draw(rng).study(rng)


def run_study(seed: int, number: int) -> dict[str, Any]:
    """A design, and whether its band held the truth. `held` is None if it was refused."""
    rng = np.random.default_rng([seed, number])
    design = Design.draw(rng)
    study, held = design.study(rng), None
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", sf.ScoresWarning)
        try:
            band = study.fit(seed=rng, n_boot=DRAWS, progress=False, workers=1)
            held = not np.any((study.truth < band.lower) | (study.truth > band.upper))
        except sf.ScoresError:
            pass
    said = [str(w.message) for w in seen if issubclass(w.category, sf.ScoresWarning)]
    return asdict(design) | {"held": held, "warnings": said}


def _batch(seed: int, start: int, stop: int) -> list[dict[str, Any]]:
    def studies() -> list[dict[str, Any]]:
        return [run_study(seed, at) for at in range(start, stop)]

    return saved("random_designs", f"{seed} {start}", stop - start, studies)


def measure(studies: int = 2000, seed: int = 0, workers: int | None = None) -> pd.DataFrame:
    """A row per study. Each has its own stream, so the result does not depend on `workers`."""
    jobs = (delayed(_batch)(seed, at, min(at + BATCH, studies)) for at in range(0, studies, BATCH))
    return pd.DataFrame([row for batch in Parallel(workers or -1)(jobs) for row in batch])


def summary_rows(results: pd.DataFrame) -> list[list[str]]:
    """The rows under `HEADER`: all designs, then split by warning and by kind of design."""
    done = results[results.held.notna()]
    warned = done.warnings.map(bool)
    few = done.warnings.map(
        lambda said: any("are behind the target" in message for message in said)
    )
    sizes = ["5 to 8", "9 to 15", "16 to 30", "31 to 79"]
    kinds = {
        "Subjects": pd.cut(done.subjects, [0, 8, 15, 30, np.inf], labels=sizes),
        "Covariate": done.covariate,
        "Repeats": done.repeats,
        "Sampling": done.sampling,
        "Tails": done.tails,
        "Ratio of standard deviations": done.spread,
        "Effect": done.effect,
    }

    def row(name: str, part: pd.DataFrame) -> list[str]:
        share = part.held.astype(float).mean()
        error = math.sqrt(share * (1 - share) / len(part))
        covered = f"{100 * share:.1f} ± {100 * error:.1f}"
        return [name, f"{len(part):,}", covered, f"{warned[part.index].mean():.0%}"]

    parts = [
        ("All", done),
        ("No warning", done[~warned]),
        ("Warned of too few subjects", done[few]),
        ("Warned only of something else", done[warned & ~few]),
        *(
            (f"{kind}: {level}", part)
            for kind, levels in kinds.items()
            for level, part in done.groupby(levels, observed=True)
        ),
    ]
    refused = ["Refused", f"{len(results) - len(done):,}", "", ""]
    return [*(row(name, part) for name, part in parts if len(part)), refused]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    rows = summary_rows(measure(**vars(parser.parse_args())))
    publish("coverage.md", "random", table(HEADER, rows))


if __name__ == "__main__":
    main()
