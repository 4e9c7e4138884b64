"""Whether a basis is large enough: a finer one should change the fit by noise alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.special import stdtrit

from ..arrays import Ints, blocks
from ..solvers.least_squares import Problem
from .covariances import cluster_scores

_FALSE_ALARMS = 0.002
_TOLERATED_BIAS = 0.5  # in standard errors; it takes a pointwise 95% interval to 92%
_PROBES = 400
_GROWTH = (1.0, 1.5, 2.25, 3.4, 5.0)
_WIDEST = 600  # coefficients; past this, a finer fit costs more than the analysis

Basis = TypeVar("Basis")


@dataclass(frozen=True)
class Choice(Generic[Basis]):
    basis: Basis
    problem: Problem
    adequate: bool


def choose_size(
    build: Callable[[float, int], tuple[Basis, Problem]], order: Ints, automatic: bool
) -> Choice[Basis]:
    """The first adequate basis, growing those smooths whose size is `automatic`.

    `build(growth, refine)` multiplies the automatic sizes by `growth`, and all sizes by `refine`.
    """
    for growth in _GROWTH if automatic else _GROWTH[:1]:
        basis, problem = build(growth, 1)
        if problem.width > _WIDEST:
            return Choice(basis, problem, adequate=growth == 1)
        if is_adequate(problem, build(growth, 2)[1], order):
            return Choice(basis, problem, adequate=True)
    return Choice(basis, problem, adequate=False)


def is_adequate(problem: Problem, finer: Problem, order: Ints) -> bool:
    """Compare the unpenalised fits in two bases, at rows spread evenly through `order`.

    The basis is too small if the change is somewhere both clear of its own cluster-robust error
    and large beside the standard error of the fit.
    """
    rows, clusters = len(problem.outcome), len(problem.starts) - 1
    if finer.width == problem.width or rows < 2 * finer.width:
        return True
    (coarse, coarse_whitening), (fine, fine_whitening) = problem.solution, finer.solution
    added = fine_whitening.root.shape[1] - coarse_whitening.root.shape[1]
    if added < 1:
        return True
    probes = np.unique(order[np.linspace(0, len(order) - 1, _PROBES).round().astype(int)])
    at_coarse, at_fine = problem.design(probes), finer.design(probes)
    change = np.abs(at_fine @ fine - at_coarse @ coarse)
    to_coarse = coarse_whitening.root @ (at_coarse @ coarse_whitening.root).T
    to_fine = fine_whitening.root @ (at_fine @ fine_whitening.root).T

    fit_variance, variance, fourth = np.zeros((3, len(probes)))
    for part, starts in finer.parts():
        design = finer.design(part)
        residuals = finer.outcome[part] - design @ fine
        fine_scores = cluster_scores(design, residuals, starts)
        coarse_scores = cluster_scores(problem.design(part), residuals, starts)
        for some in blocks(len(starts), len(probes)):
            influence = coarse_scores[some] @ to_coarse
            squares = (fine_scores[some] @ to_fine - influence) ** 2
            fit_variance += np.einsum("cm,cm->m", influence, influence)
            variance += squares.sum(axis=0)
            fourth += np.einsum("cm,cm->m", squares, squares)
    # Satterthwaite's degrees of freedom guard the points that rest on a few clusters.
    df = np.clip(variance**2 / np.maximum(fourth, 1e-300), 1, max(clusters - 1, 1))
    noise = np.sqrt(variance * rows / (rows - finer.width))
    clear = change > stdtrit(df, 1 - _FALSE_ALARMS / (2 * added)) * noise
    rounding = 1e-9 * np.abs(problem.outcome).max()
    return not np.any(clear & (change > _TOLERATED_BIAS * np.sqrt(fit_variance) + rounding))
