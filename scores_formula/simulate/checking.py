"""How often a band holds the truth."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..errors import ScoresError, quietly, warn
from ..options import Seed, make_rng, require_count
from ..progress import tracked
from ..results.band import Band
from ..threads import on_one_thread
from .study import Study

_STUDIES_PER_TASK = 10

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
    studies = require_count("studies", studies)
    if not callable(generator):
        raise ScoresError("generator must be a function that makes a Study, as simulate.curves is.")
    task = partial(_run, generator, int(make_rng(seed).integers(2**63)), options=options)
    return _summarise(in_parallel(task, studies, workers, progress))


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
def _run(generator: Generator, entropy: int, part: slice, options: Options) -> list[_Outcome | str]:
    streams = (np.random.default_rng([entropy, at]) for at in range(part.start, part.stop))
    return [_analyse(generator(rng), rng, options) for rng in streams]


def _analyse(study: Study, rng: np.random.Generator, options: Options) -> _Outcome | str:
    """Its outcome, or the message with which it was refused."""
    if not isinstance(study, Study):
        raise ScoresError(f"generator must return a Study, not {type(study).__name__}.")
    with quietly() as withheld:
        try:
            band = study.fit(**options, seed=rng, progress=False, workers=1)
        except ScoresError as error:
            return str(error)
    return _judge(study, band, bool(withheld))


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
