"""What studies of several sizes would find, by fitting each as the pilot was fitted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...api import fit_scb
from ...arrays import Floats
from ...errors import ScoresError, quietly, require_choice, suggestion, warn
from ...models.base import MEAN, Fit
from ...models.curves import FunctionalFit
from ...models.prediction.mean import LinearMean
from ...models.prediction.subjects import read_subjects
from ...options import Seed, is_whole, make_rng, require_count
from ...results.band import Band
from ...targets import Request
from ...threads import on_one_thread
from ..checking import in_parallel
from .effect import set_effect
from .population import Population, require_independent
from .result import Power, summarise

_OF_TARGETS = ("grid", "at", "average", "smooth")
_OF_BANDS = (*_OF_TARGETS, "method", "alpha", "side", "n_boot", "multipliers", "bootstrap_se")
_SIGNS = {"upper": (1,), "lower": (-1,), "two-sided": (1, -1)}

Size = tuple[int, int | None]  # subjects, and trials


def power(
    fit: Fit,
    target: Any = MEAN,
    *,
    n: int | Sequence[int],
    effect: Any = None,
    trials: int | Sequence[int] | None = None,
    level: float = 0,
    type: str | None = None,
    studies: int = 500,
    seed: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Power:
    """Plan a study from a pilot, whose own subjects are resampled for the noise.

    Each study is fitted as the pilot was. The Monte Carlo errors do not include the pilot's own
    sampling error, which for a small pilot is much larger.

    Parameters
    ----------
    fit : Fit
        The pilot: Gaussian curves, or a regression, GAM or mixed model.
    target
        As in `fit_scb`: a coefficient, a term, a mean, a `difference`, or a `window` of one.
    n : int or list
        Subjects in all. Groups keep the shares that they have in the pilot.
    effect : number, array or function
        The target's true values: an array shaped like its band, or a function of the band's
        coordinates. For a window, it may also be the curve that the window averages. The default
        is the pilot's estimate, which is optimistic.
    trials : int or list
        Curves for each subject, or with no domain rows, over all conditions. The default is as
        in the pilot.
    level, type
        A finding is a point where the band lies wholly above `level` ("upper"), below it
        ("lower"), or either ("two-sided"). The default is either for 0, and else away from 0.
    studies : int
        For each size. With 500, a power of 80% has a Monte Carlo error of 1.8 points.
    seed, workers, progress
        As in `coverage`.
    **options
        For each band: `grid`, `at`, `average`, `smooth`, `method`, `alpha`, `side`, `n_boot`,
        `multipliers` and `bootstrap_se`.

    Examples
    --------
    >>> import scores_formula as sf
    >>> pilot = sf.fit_model("y ~ x", sf.simulate.curves(1, n=20).data, domain="t", id="id")
    >>> plan = power(pilot, "x", effect=lambda t: 9 * t, n=40, studies=5, seed=1, workers=1)
    >>> plan.to_frame()[["n", "power"]]
        n  power
    0  40    1.0
    """
    if not isinstance(fit, Fit):
        raise ScoresError("power takes a fit, from fit_model. For a band, give band.fit.")
    for name in options.keys() - _OF_BANDS:
        raise ScoresError(f"power has no option {name!r}. {suggestion(name, _OF_BANDS)}")
    if not isinstance(level, Real) or not np.isfinite(float(level)):
        raise ScoresError(f"level must be one number, not {level!r:.100}.")
    type = type or ("two-sided" if level == 0 else "upper" if level > 0 else "lower")
    require_choice("type", type, _SIGNS)
    each: Sequence[int | None] = [None] if trials is None else _counts("trials", trials)
    sizes, studies = list(product(_counts("n", n), each)), require_count("studies", studies)
    entropy = int(make_rng(seed).integers(2**63))
    plan, pilot = _plan(fit, target, effect, float(level), type, options)
    if trials is not None:
        plan.population.require_trials(max(count or 0 for count in each))
    if effect is None:
        warn(
            "With no effect=, the pilot's estimate is taken for the truth. That is optimistic: it "
            "holds the pilot's noise, and pilots that look promising are the ones followed up. "
            "Give the smallest effect that would matter."
        )
    task = partial(_run, plan, entropy, sizes, studies)
    found = in_parallel(task, len(sizes) * studies, workers, progress)
    if refusals := Counter(result for result in found if isinstance(result, str)):
        message = refusals.most_common(1)[0][0]
        if refusals.total() == len(found):
            raise ScoresError(f"Every study failed. {message}")
        warn(f"{refusals.total():,} studies failed, and count as finding nothing. {message}")
    rows = [
        {"n": size[0], "trials": size[1], **summarise(found[at * studies : (at + 1) * studies])}
        for at, size in enumerate(sizes)
    ]
    table = pd.DataFrame(rows).drop(columns=["trials"] * (trials is None))
    if not plan.beyond(plan.truth, plan.truth).any():
        table[["found", "found_error"]] = np.nan
    finding = {"upper": "lies above", "lower": "lies below", "two-sided": "excludes"}[type]
    band = f"the {100 * (1 - (pilot.alpha or 0)):g}% band ({pilot.method}) {finding} {level:g}"
    count = plan.population.subjects.count
    return Power(table, plan.truth, pilot.label, band, count, effect is None)


def _counts(name: str, given: Any) -> list[int]:
    counts = list(given) if np.ndim(given) == 1 else [given]
    if not counts or not all(is_whole(count) and count >= 1 for count in counts):
        raise ScoresError(f"{name} must be whole numbers of 1 or more, not {given!r:.100}.")
    return list(dict.fromkeys(map(int, counts)))


@dataclass(frozen=True, eq=False)
class _Plan:
    population: Population
    arguments: dict[str, Any]  # of each band
    truth: Floats
    level: float
    signs: tuple[int, ...]

    def beyond(self, lower: Floats, upper: Floats) -> Any:
        """For each direction that counts, where the limits lie wholly past the level."""
        sides = {1: lower > self.level, -1: upper < self.level}
        return np.array([sides[sign] for sign in self.signs])

    def judge(self, band: Band) -> tuple[bool, float, float]:
        """Whether it finds anything, the share of the true region that it finds, and its width."""
        found, true = self.beyond(band.lower, band.upper), self.beyond(self.truth, self.truth)
        lower = band.estimate if band.side == "upper" else band.lower
        upper = band.estimate if band.side == "lower" else band.upper
        width = np.mean((upper - lower)[~np.isnan(band.estimate)])
        return bool(found.any()), (found & true).sum() / max(true.sum(), 1), float(width)


@on_one_thread
def _plan(
    fit: Fit, target: Any, effect: Any, level: float, type: str, options: dict[str, Any]
) -> tuple[_Plan, Band]:
    subjects = read_subjects(fit, "power")
    if subjects.axes and not isinstance(fit, FunctionalFit):
        raise ScoresError(
            "power serves curves along one number, and regressions. For channels, images or a "
            "field, fit one channel or the mean of a region, and divide alpha by their number."
        )
    require_independent(subjects)
    with quietly():
        pilot = fit.band(target, **options, seed=0, progress=False)
    possible = {"lower": (1,), "upper": (-1,), "two-sided": (1, -1)}[pilot.side]
    if not (signs := tuple(sign for sign in _SIGNS[type] if sign in possible)):
        raise ScoresError(f"A band with side={pilot.side!r} has no {type} set. Change one of them.")
    request = Request(target, **{name: options[name] for name in _OF_TARGETS if name in options})
    mean = LinearMean(fit, subjects)
    made = set_effect(effect, request, pilot, subjects, mean)
    arguments = options | {"target": target, "grid": made.grid, "at": made.at or None}
    truth = np.where(np.isnan(pilot.estimate), np.nan, made.truth)
    population = Population(subjects, mean, made.shift)
    return _Plan(
        population, arguments | {"progress": False, "workers": 1}, truth, level, signs
    ), pilot


@on_one_thread
def _run(plan: _Plan, entropy: int, sizes: list[Size], studies: int, part: slice) -> list[Any]:
    """Each study's outcome and whether it warned, or the message with which it failed."""
    results: list[Any] = []
    for at in range(part.start, part.stop):
        n, trials = sizes[at // studies]
        rng = np.random.default_rng([entropy, n, trials or 0, at % studies])
        with quietly() as withheld:
            try:
                band = fit_scb(**plan.population.draw(rng, n, trials) | plan.arguments, seed=rng)
            except ScoresError as error:
                results.append(str(error))
                continue
        is_whole = band.estimate.shape == plan.truth.shape
        lacking = "It lacked a level of the target's factor."
        results.append((*plan.judge(band), bool(withheld)) if is_whole else lacking)
    return results
