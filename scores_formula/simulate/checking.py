"""How often a band holds the truth."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..errors import ScoresError, quietly, warn
from ..options import Seed, is_whole, make_rng
from ..progress import tracked
from ..results.band import Band
from ..threads import on_one_thread
from .study import Study

_STUDIES_PER_TASK = 10
_OF_BANDS = ("target", "grid", "at", "average", "alpha", "side", "n_boot")

Generator = Callable[[np.random.Generator], Study]
Options = dict[str, Any]


@dataclass(frozen=True)
class Coverage:
    """The result of `coverage`.

    Attributes
    ----------
    coverage, error : float
        The proportion of bands that contained the truth everywhere, and its Monte Carlo error.
    width, median_width : float
        The mean and the median, over studies, of a band's mean width.
    stated, method : float, str
        The bands' confidence level and method.
    studies, refused, warned : int
        How many studies gave a band, how many gave an error instead, and how many a warning.
    """

    coverage: float
    error: float
    width: float
    median_width: float
    stated: float
    method: str
    studies: int
    refused: int
    warned: int

    def __str__(self) -> str:
        return (
            f"{self.method}: {self.coverage:.1%} ± {self.error:.1%} of {self.studies:,} bands held "
            f"the truth (stated {100 * self.stated:g}%); mean width {self.width:.3g}"
            + (f"; {self.warned:,} warned" if self.warned else "")
            + (f"; {self.refused:,} more studies were refused" if self.refused else "")
        )


@dataclass(frozen=True)
class _Outcome:
    held: bool
    width: float
    warned: bool
    stated: float
    method: str


def coverage(
    generator: Generator,
    studies: int = 1000,
    *,
    seed: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Coverage:
    """Simulate many studies, and count the bands that contain the truth at every point.

    Parameters
    ----------
    generator : function
        Takes a numpy Generator and returns a `Study`. Use one of this module's, with `lambda` or
        `functools.partial` to set its options, or write your own.
    studies : int
        With 1,000, a coverage near 95% has a Monte Carlo error of 0.7%.
    seed : int or numpy.random.Generator
        Each study gets its own stream, so the result does not depend on `workers`.
    workers : int
        Processes to use. The default is one for each core.
    progress : bool
        By default a bar appears after two seconds, in a terminal or a notebook.
    **options
        For `fit_scb`, such as `method="cma"`.

    Examples
    --------
    >>> from scores_formula import simulate
    >>> result = coverage(lambda rng: simulate.cubic(rng, n=50), 20, seed=1, workers=1)
    >>> result.studies, result.method
    (20, 'pairs')
    """
    return compare(generator, studies, [options], seed=seed, workers=workers, progress=progress)[0]


def compare(
    generator: Generator,
    studies: int,
    variants: list[Options],
    *,
    seed: Seed,
    workers: int | None,
    progress: bool | None = None,
) -> list[Coverage]:
    """`coverage` for several `variants` of the sampling options, on the same studies."""
    studies = require_count("studies", studies)
    if not callable(generator):
        raise ScoresError("generator must be a function that makes a Study, as simulate.curves is.")
    task = partial(_run, generator, int(make_rng(seed).integers(2**63)), variants=variants)
    results = in_parallel(task, studies, workers, progress)
    return [_summarise(list(each)) for each in zip(*results, strict=True)]


def require_count(name: str, count: Any) -> int:
    if not is_whole(count) or count < 1:
        raise ScoresError(f"{name} must be a whole number of 1 or more, not {count!r}.")
    return int(count)


def in_parallel(
    task: Callable[[slice], list[Any]], studies: int, workers: int | None, progress: bool | None
) -> list[Any]:
    """Each study's result, from a `task` that runs a slice of them."""
    from joblib import Parallel, delayed

    starts = range(0, studies, _STUDIES_PER_TASK)
    parts = [slice(start, min(start + _STUDIES_PER_TASK, studies)) for start in starts]
    processes = -1 if workers is None else require_count("workers", workers)
    done = Parallel(processes, return_as="generator")(delayed(task)(part) for part in parts)
    return [
        result
        for _, batch in zip(tracked(parts, studies, "studies", progress), done, strict=True)
        for result in batch
    ]


@on_one_thread  # for the generator too, since a sum's rounding depends on how it is split
def _run(
    generator: Generator, entropy: int, part: slice, variants: list[Options]
) -> list[list[_Outcome | str]]:
    streams = (np.random.default_rng([entropy, at]) for at in range(part.start, part.stop))
    return [list(_analyse(generator(rng), rng, variants)) for rng in streams]


def _analyse(
    study: Study, rng: np.random.Generator, variants: list[Options]
) -> Iterator[_Outcome | str]:
    """Each variant's outcome, or the message with which it was refused."""
    if not isinstance(study, Study):
        raise ScoresError(f"generator must return a Study, not {type(study).__name__}.")
    fit: Callable[..., Band] = study.fit
    for options in variants:
        with quietly() as withheld:
            try:
                band: Band | str = fit(**options, seed=rng, progress=False, workers=1)
            except ScoresError as error:
                band = str(error)
        if isinstance(band, str):
            yield band
            continue
        asked = {name: value for name, value in study.arguments.items() if name in _OF_BANDS}
        fit = partial(band.fit.band, **asked)  # all methods share the fit
        yield _judge(study, band, bool(withheld))


def _judge(study: Study, band: Band, warned: bool) -> _Outcome:
    truth, known = np.asarray(study.truth, dtype=float), ~np.isnan(band.estimate)
    if truth.shape != known.shape or np.isnan(truth[known]).any():
        raise ScoresError(
            f"The study's truth must have the band's shape {known.shape}, and no missing values. "
            f"It has shape {truth.shape}."
        )
    # Where the band has no width it is exact, up to rounding.
    slack = 1e-12 * np.abs(truth[known]).max()
    held = np.all(((band.lower - slack <= truth) & (truth <= band.upper + slack))[known])
    width = np.mean((band.upper - band.lower)[known])
    return _Outcome(bool(held), float(width), warned, 1 - (band.alpha or 0), str(band.method))


def _summarise(results: list[_Outcome | str]) -> Coverage:
    outcomes = [result for result in results if isinstance(result, _Outcome)]
    refusals = Counter(result for result in results if isinstance(result, str))
    if refusals:
        message = refusals.most_common(1)[0][0]
        if not outcomes:
            raise ScoresError(f"Every study was refused. {message}")
        warn(f"{refusals.total()} studies were refused and are left out. For example: {message}")
    share = sum(outcome.held for outcome in outcomes) / len(outcomes)
    widths = [outcome.width for outcome in outcomes]
    return Coverage(
        coverage=share,
        error=math.sqrt(share * (1 - share) / len(outcomes)),
        width=float(np.mean(widths)),
        median_width=float(np.median(widths)),
        stated=outcomes[0].stated,
        method=outcomes[0].method,
        studies=len(outcomes),
        refused=refusals.total(),
        warned=sum(outcome.warned for outcome in outcomes),
    )
