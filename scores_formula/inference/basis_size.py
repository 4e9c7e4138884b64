"""Whether a basis is large enough: a finer one should change the fit by noise alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from scipy.special import stdtrit

from .. import tuning
from ..arrays import Bools, Floats, Ints, blocks
from ..solvers.least_squares import Problem
from ..solvers.undersmoothing import UndersmoothedFit
from .checks import FALSE_ALARMS
from .covariances import FULL_LEVERAGE, cluster_scores

GROWTH = tuple(1.5**step for step in range(5))  # the steps of a search, which ends where it fits
WIDEST = 600  # coefficients; past this, a finer fit costs more than the analysis
# With this share of its functions in use, a cubic spline's prior has the tolerated bias beyond it.
_FULL = 0.8
_PROBES = 400

Basis = TypeVar("Basis")
Rest = TypeVar("Rest")


@dataclass(frozen=True)
class Choice(Generic[Basis]):
    basis: Basis
    problem: Problem
    adequate: bool | None  # None if it could not be checked
    follows_failure: bool = False  # whether the size before it was too small

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            "The size of the basis was not checked: there are too few rows, or too many "
            "coefficients, to fit a larger one. The band assumes that it can follow the mean."
        )
        return (note,) if self.adequate is None else ()

    def cautions(self, size: str = "", fix: str = "Give the smooth a larger k.") -> list[str]:
        if self.adequate is None and self.follows_failure:
            return [
                f"The basis{size} may be too small for the signal: a smaller one was, and this one "
                "is too large to check. Compare the band with one that has a larger k."
            ]
        if self.adequate is False:
            return [
                f"The basis{size} is too small for the signal: a larger one fits clearly better, "
                f"so the band may be biased. {fix}"
            ]
        return []


def adequate_sizes(
    build: Callable[[float, float], tuple[Basis, Problem]],
    order: Ints,
    automatic: bool,
    is_dense: bool = False,
) -> Iterator[Choice[Basis]]:
    """Ever larger bases that a finer one does not beat, or else the largest that there is.

    `build(growth, refine)` multiplies the `automatic` sizes by `growth`, and all by `refine`.
    """
    failed, steps = False, list(GROWTH if automatic else GROWTH[:1])
    while steps:
        basis, problem = build(growth := steps.pop(0), 1)
        refine = min(2, len(problem.outcome) / (2 * problem.width))  # two rows a coefficient
        if problem.width > WIDEST or refine < GROWTH[1]:
            is_whole = problem.width <= WIDEST and build(growth, 2)[1].width == problem.width
            yield Choice(basis, problem, is_whole or None, failed)
            return
        failed = not is_adequate(problem, build(growth, refine)[1], order, is_dense)
        if not (failed and steps):
            yield Choice(basis, problem, not failed)
        elif steps[1:] and refine == 2:
            # Short of the basis that beat this one, the bias is too faint to test and still counts.
            del steps[0]


def first_with_room(
    choices: Iterator[Choice[Basis]],
    diagonals: Callable[[Basis], Floats],
    solve: Callable[[Choice[Basis]], tuple[UndersmoothedFit, Rest]],
) -> tuple[Choice[Basis], UndersmoothedFit, Rest]:
    """The first basis in which the penalty, and not the size, limits each smooth that can grow.

    A band allows for the penalty's bias and not for the basis's, and that matters well before a
    test can see it.
    """
    choice = next(choices)
    while True:
        fit, rest = solve(choice)
        full, sizes = fit.shares_in_use > _FULL, np.sum(fit.penalties.diagonals > 0, axis=1)
        if not full.any():  # which answers any doubt that a smaller basis left
            return replace(choice, follows_failure=False), fit, rest
        larger = next(choices, None)
        if not (larger and np.any(full & (np.sum(diagonals(larger.basis) > 0, axis=1) > sizes))):
            return choice, fit, rest
        choice = larger


def spread_through(order: Ints, width: int) -> Ints:
    """The rows at which to compare fits in one basis. More would only add to Bonferroni's count."""
    return _spread(order, 2 * width)


def _spread(order: Ints, count: int) -> Ints:
    return np.unique(order[np.linspace(0, len(order) - 1, count).round().astype(int)])


def is_adequate(problem: Problem, finer: Problem, order: Ints, is_dense: bool = False) -> bool:
    """Compare the unpenalised fits in two bases, at rows spread evenly through `order`.

    The basis is too small if the change is somewhere both clear of its own cluster-robust error
    and large beside the standard error of the fit.

    Dense curves that share a sharp feature also differ in it, which makes that error large even at
    times when they hardly vary. For them it is enough that the change is clear of the local noise,
    which is the finer fit's error.
    """
    rows, clusters = len(problem.outcome), len(problem.starts) - 1
    (coarse, coarse_whitening), (fine, fine_whitening) = problem.solution, finer.solution
    added = fine_whitening.root.shape[1] - coarse_whitening.root.shape[1]
    if added < 1 or rows <= finer.width:
        return True
    probes = _spread(order, _PROBES)
    at_coarse, at_fine = problem.design(probes), finer.design(probes)
    change = np.abs(at_fine @ fine - at_coarse @ coarse)
    to_coarse = coarse_whitening.root @ (at_coarse @ coarse_whitening.root).T
    to_fine = fine_whitening.root @ (at_fine @ fine_whitening.root).T

    coarse_variance, fine_variance, variance, fourth = np.zeros((4, len(probes)))
    for part, starts in finer.parts():
        design = finer.design(part)
        residuals = finer.outcome[part] - design @ fine
        leverage = finer.width / rows
        if clusters == rows:  # the finer fit passes through a row that stands apart
            leverage = np.sum((design @ fine_whitening.root) ** 2, axis=1).clip(max=FULL_LEVERAGE)
        residuals /= np.sqrt(1 - leverage)
        fine_scores = cluster_scores(design, residuals, starts)
        coarse_scores = cluster_scores(problem.design(part), residuals, starts)
        for some in blocks(len(starts), len(probes)):
            on_coarse, on_fine = coarse_scores[some] @ to_coarse, fine_scores[some] @ to_fine
            squares = (on_fine - on_coarse) ** 2
            coarse_variance += np.einsum("cm,cm->m", on_coarse, on_coarse)
            fine_variance += np.einsum("cm,cm->m", on_fine, on_fine)
            variance += squares.sum(axis=0)
            fourth += np.einsum("cm,cm->m", squares, squares)
    # Satterthwaite's degrees of freedom guard the points that rest on a few clusters.
    own_df = np.divide(variance**2, fourth, out=np.ones_like(fourth), where=fourth > 0)
    rounding = 1e-9 * np.abs(problem.outcome).max()
    matters = change > tuning.TOLERATED_BIAS * np.sqrt(coarse_variance) + rounding

    def exceeds(noise: Floats, df: Floats) -> Bools:
        distinct, place = np.unique(np.where(matters, df, 1).clip(1), return_inverse=True)
        return change > stdtrit(distinct, 1 - FALSE_ALARMS / (2 * added))[place] * np.sqrt(noise)

    def is_clear(df: Floats) -> Bools:
        clear = exceeds(variance, np.minimum(own_df, df)) | (is_dense & exceeds(fine_variance, df))
        return clear & matters & (df >= 1)

    suspect = is_clear(df := np.full(len(probes), clusters - 1.0))
    if suspect.any() and clusters < rows:  # a curve that is alone somewhere has no residuals there
        df[suspect] = _effective_clusters(finer, to_fine[:, suspect]) - 1
        suspect = is_clear(df)
    return not suspect.any()


def _effective_clusters(problem: Problem, to_points: Floats) -> Floats:
    """How many equal clusters would inform each point as evenly, by the design alone."""
    total, squares = np.zeros((2, to_points.shape[1]))
    for part, starts in problem.parts():
        design = problem.design(part)
        for some in blocks(len(total), len(design)):
            shares = np.add.reduceat((design @ to_points[:, some]) ** 2, starts)
            total[some] += shares.sum(axis=0)
            squares[some] += np.sum(shares**2, axis=0)
    return total**2 / np.maximum(squares, 1e-300)
