"""The spline basis of the mean, and the choice of its size."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import tuning
from ...arrays import Floats, Ints, row_blocks
from ...inference.basis_size import Choice, adequate_sizes
from ...inference.ties import step_from_floor
from ...smooths import bases
from ...smooths.terms import (
    Smooth,
    Term,
    column_ranges,
    design_matrix,
    penalty_diagonals,
    require_width,
)
from ...solvers.least_squares import MAX_CACHED_CELLS, Problem, conditioner
from ...solvers.multilevel import fit_scores
from ...solvers.reml import Penalties
from .sample import CurveSample
from .sorting import coarsen


@dataclass(frozen=True)
class MeanBasis:
    """Terms over the features [time, W @ loadings], and then any smooths of covariates."""

    terms: tuple[Term, ...]
    loadings: Floats  # (q, terms)
    size: int  # of the largest smooth of the domain
    others: tuple[Term, ...] = ()  # over the features of `CovariateSmooths`
    growth: float = 1.0  # of those, past their usual size

    @property
    def all_terms(self) -> tuple[Term, ...]:
        return self.terms + self.others

    @property
    def diagonals(self) -> Floats:
        return penalty_diagonals(self.all_terms)

    def features(self, covariates: Floats, times: Floats) -> Floats:
        return np.column_stack([times, covariates @ self.loadings])

    def rows(self, covariates: Floats, times: Floats) -> Floats:
        """The design of the coefficient functions, for `(m, q)` rows of W and their times."""
        if not self.terms:
            return np.empty((len(times), 0))
        return design_matrix(self.terms, self.features(covariates, times))


def choose_basis(sample: CurveSample, rows: CurveSample) -> Choice[MeanBasis]:
    """The basis with the user's `k`, or else with one that suits the data.

    `rows` have the same least-squares fit as the sample, and may be fewer.
    """
    smooths = [piece.smooth for piece in sample.structure.pieces if piece.smooth]
    smooths += [smooth for _, smooth in sample.smooths.smooths] if sample.smooths else []
    automatic = any(smooth.sizes is None for smooth in smooths)
    start = starting_size(sample) if automatic else 0
    by_time = np.argsort(rows.curves.time_index, kind="stable")
    # At a floor, or where there are no events, the residuals show no local noise at all.
    is_dense = sample.curves.share_a_grid and not (
        sample.response or step_from_floor(sample.outcome)
    )
    return next(adequate_sizes(partial(build_basis, rows, start), by_time, automatic, is_dense))


def starting_size(sample: CurveSample) -> int:
    """A generous k, since the wild band has no penalty and so no bias but the basis's.

    Dense curves can afford one: their errors are mostly smooth, and add little in fine directions.
    In sparse curves each function costs variance. There k grows as the cube root of the rows, or
    up to twice that if a REML fit finds the mean that rough.
    """
    curves, covariates = sample.curves, sample.covariates
    rows = len(covariates)
    squares = (covariates - covariates.mean(axis=0))[:, np.ptp(covariates, axis=0) > 0] ** 2
    # For a rare group this is about the number of its rows.
    behind = np.sum(squares, axis=0) ** 2 / np.sum(squares**2, axis=0)
    informative = behind.min(initial=rows / max(covariates.shape[1], 1))
    points = len(curves.times) if curves.share_a_grid else rows / curves.n_curves
    usual = tuning.DENSE_FUNCTIONS
    # Past five points a function, it grows at the rate that suits two derivatives.
    dense = min(points, usual * max(points / (5 * usual), 1) ** (1 / 5))
    if not curves.is_complete:
        dense = min(dense, informative / tuning.UNITS_PER_FUNCTION)
    least = max(round(max(dense, min(informative ** (1 / 3), usual))), 5)
    most = min(round(2 * informative ** (1 / 3)), usual)
    if least >= min(most, len(curves.times)) or not covariates.size:
        return least
    basis, problem = build_basis(sample, most, 1, 1)
    penalties = Penalties.of(basis.diagonals, problem.normal_equations[0])
    edf = fit_scores(problem, penalties).edf
    roughest = max(edf[columns].sum() for columns in column_ranges(basis.terms))
    return int(np.clip(math.ceil(roughest) + bases.DEGREE, least, most))


def build_basis(
    sample: CurveSample, start: int, growth: float, refine: float, grown: float = 1.0
) -> tuple[MeanBasis, Problem]:
    """Smooths with no `k` get `start * growth` functions, and `refine` multiplies every size.

    Smooths of covariates start at `grown` times their usual size.
    """
    times, pieces = sample.curves.times[:, None], sample.structure.pieces
    time = sample.curves.time[:, None]
    kinds = [piece.smooth and replace(piece.smooth, label="") for piece in pieces]  # often alike
    made: dict[Smooth | None, bases.Basis] = {None: bases.constant()}
    for smooth in {kind for kind in kinds if kind}:
        # The two ends of a cyclic basis share one function.
        automatic = math.ceil(start * growth) + (smooth.kinds == ("cc",))
        size = math.ceil((smooth.sizes[0] if smooth.sizes else automatic) * refine)
        made[smooth] = smooth.basis(times, [min(size, *smooth.largest_sizes(times))])
    pairs = list(zip(pieces, kinds, strict=True))
    centred = {own: made[own].centred(time) for own in {kind for p, kind in pairs if p.centred}}
    terms = tuple(
        Term(piece.label, (centred if piece.centred else made)[kind], (0,), at)
        for at, (piece, kind) in enumerate(pairs, 1)
    )
    others = sample.smooths.terms(grown * growth, refine) if sample.smooths else ()
    require_width(int(sum(term.basis.size for term in terms + others) / refine))
    loadings = np.reshape([piece.loading for piece in pieces], (len(pieces), -1 if pieces else 0)).T
    basis = MeanBasis(terms, loadings, max(basis.size for basis in made.values()), others, growth)
    return basis, weighted_problem(sample, basis)


def weighted_problem(sample: CurveSample, basis: MeanBasis) -> Problem:
    """The least-squares problem of the mean, each row times the root of its weight."""
    curves, sizes = sample.curves, [term.basis.size for term in basis.terms]
    width, table = sum(term.basis.size for term in basis.all_terms), None
    if sizes and curves.share_a_grid and len(curves.times) * width <= MAX_CACHED_CELLS:
        ones = np.ones((len(curves.times), len(sizes)))
        table = design_matrix(basis.terms, np.column_stack([curves.times, ones]))

    def design(rows: slice | Ints) -> Floats:
        covariates, at = weighted(sample, sample.covariates[rows], rows), curves.time_index[rows]
        if table is None:
            matrix = basis.rows(covariates, curves.times[at])
        else:
            matrix = covariates @ basis.loadings.repeat(sizes, axis=1)
            for part in row_blocks(matrix):
                matrix[part] *= table.take(at[part], axis=0)
        if not sample.smooths:
            return matrix
        others = design_matrix(basis.others, sample.smooths.features[rows])
        return np.hstack([matrix, weighted(sample, others, rows)])

    outcome = weighted(sample, sample.outcome)
    problem = Problem(design, width, outcome, curves.subject_starts).cached()
    if table is None or sample.smooths or sample.response:
        return problem
    return problem.with_products(*_products_on_grid(sample, basis, table))


def _products_on_grid(
    sample: CurveSample, basis: MeanBasis, table: Floats
) -> tuple[Floats, Floats]:
    """X'X and X'y from sums at each time. `table` has the basis at those times."""
    places = column_ranges(basis.terms)
    products = _products_by_time(sample, basis.loadings, sample.curves.time_index, len(table))
    term = np.repeat(np.arange(len(places)), [own.basis.size for own in basis.terms])
    gram = np.vstack(
        [table[:, at].T @ (table * products[:, a, term]) for a, at in enumerate(places)]
    )
    return (gram + gram.T) / 2, np.sum(table * products[:, term, -1], axis=0)


def _products_by_time(sample: CurveSample, mix: Floats, index: Ints, times: int) -> Floats:
    """`(times, k, k + 1)`: of the k weighted columns `W @ mix`, with those and with the outcome."""
    columns = weighted(sample, np.vstack([mix.T @ sample.covariates.T, sample.outcome]).T).T
    count = len(columns) - 1
    products = np.empty((times, count + 1, count + 1))
    for a, b in zip(*np.triu_indices(count, m=count + 1), strict=True):
        products[:, a, b] = products[:, b, a] = np.bincount(index, columns[a] * columns[b], times)
    return products[:, :count]


def weighted(sample: CurveSample, values: Floats, rows: slice | Ints = slice(None)) -> Floats:
    return values if sample.root_weights is None else (values.T * sample.root_weights[rows]).T


def reduce_by_time(sample: CurveSample, basis: MeanBasis) -> tuple[Floats, Floats]:
    """Features and outcomes of q rows per time that have the same least-squares fit as all rows."""
    times, index = coarsen(sample.curves)
    mix = conditioner(sample.covariates)
    mix /= np.linalg.norm(sample.covariates @ mix, axis=0)
    count, products = len(mix), _products_by_time(sample, mix, index, len(times))
    values, vectors = np.linalg.eigh(products[:, :, :count], UPLO="U")
    root = np.sqrt(np.where(values > 1e-14 * values[:, -1:], values, 0))
    outcome = np.einsum("tab,ta->tb", vectors, products[:, :, count]) / np.where(
        root > 0, root, np.inf
    )
    covariates = (vectors * root[:, None]).transpose(0, 2, 1).reshape(-1, count) @ np.linalg.inv(
        mix
    )
    return basis.features(covariates, np.repeat(times, count)), outcome.ravel()
