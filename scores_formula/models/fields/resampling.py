"""The second pass over a field: the largest statistic of each draw.

Every block of cells makes the same multipliers from one seed, so only maxima are combined.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view as runs

from ...arrays import BLOCK_CELLS, Bools, Floats, Ints, blocks, unit_rows
from ...errors import require_within
from ...inference import field_wild
from ...inference.few_units import StudentErrors, are_few
from ...inference.maxima import draw_multipliers, largest
from ...inference.multiplier import block_maxima
from ...inference.units import standing_apart
from ...options import Sampling
from .autoregressive import has_short_cut
from .cells import Block, CellModel, sort_cells
from .execution import Runner
from .gls import Batch, Solution, solve
from .refits import Refits
from .structures import CorrelationStructure

MOST_DRAWS_AT_ONCE = 1_000
FIRST_CELLS = 200
MAX_BAND_POINTS = 50_000_000


@dataclass(frozen=True)
class _Statistic:
    """`maxima` takes a slice of the cells, `(n, draws)` multipliers and the maxima so far."""

    maxima: Callable[[slice, Floats, Floats], Floats]
    cells: int
    width: int  # the numbers that it holds for each cell and draw
    at_once: bool = False  # whether it takes all the cells, and bounds its own memory
    t: Callable[[slice, Floats], Floats] | None = None  # all `(cells, q, draws)` of them


def require_points(count: int) -> None:
    require_within(count, MAX_BAND_POINTS, "targets times locations", "Ask for fewer.")


def field_errors(
    runner: Runner, model: CellModel, sampling: Sampling, targets: Floats, tally: Ints,
    pooled: Floats | None,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The maxima, and the `(q, cells)` standard errors and counts of `standing_apart`.

    `targets` are `(q, p)` weights. A `pooled` estimate asks for the correlation's refit.
    """
    draws = FieldDraws(sampling, int(sampling.rng.integers(2**63)), targets, tally, pooled)
    each = model.matrix_size + len(model.order) * len(targets) * (1 if pooled is None else 30)
    maxima = np.zeros((2, sampling.draws))  # the bootstrap's, and normal theory's
    maps = np.full((len(runner.keep), 2, len(targets)), np.nan)
    label = f"{sampling.method} draws, by location"
    if pooled is not None and not runner.is_lazy and runner.keep.sum() > 4 * FIRST_CELLS:
        # A few cells from all over the map give maxima that spare the rest most of their work.
        kept, first = np.flatnonzero(runner.keep), np.zeros_like(runner.keep)
        first[kept[:: len(kept) // FIRST_CELLS]] = True
        for _, (part, _) in replace(runner, keep=first).run(draws.on_block, model, label, each):
            np.maximum(maxima, part, out=maxima)
        draws = replace(draws, to_beat=maxima[0].copy())
    for cells, (part, own) in runner.run(draws.on_block, model, label, each, merge=_merge):
        np.maximum(maxima, part, out=maxima)
        maps[cells] = own
    return np.sort(maxima).max(axis=0), maps[:, 0].T, maps[:, 1].T


def _merge(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    return np.maximum(first[0], second[0]), np.concatenate([first[1], second[1]])


@dataclass(frozen=True, eq=False)
class FieldDraws:
    sampling: Sampling
    seed: int
    targets: Floats
    tally: Ints
    pooled: Floats | None
    to_beat: Floats | float = 0.0  # maxima that other cells have reached

    def on_block(self, block: Block) -> tuple[Floats, Floats]:
        (outcome, weights, _), model = block.series(), block.model
        n = outcome.shape[1]
        maxima = np.zeros(self.sampling.draws) + self.to_beat
        normal = np.zeros(self.sampling.draws)
        maps = np.empty((len(outcome), 2, len(self.targets)))
        for batch in sort_cells(outcome, weights, model, np.zeros(len(outcome), int)):
            solution = solve(batch, model.whitener(batch))
            shares, unit_se = self._shares(batch, solution, model)
            maps[batch.cells, 0] = model.sigma(batch, solution)[:, None] * unit_se
            maps[batch.cells, 1] = standing_apart(shares, is_pooled=True)
            few = self._are_few(batch, shares)
            if self.sampling.method == "wild" and few.any():
                for t in self._normal_draws(batch, solution, model, few):
                    normal = np.maximum(normal, largest(t.reshape(len(t), -1), self.sampling.side))
            for statistic in self._statistics(batch, solution, model):
                sampling = replace(self.sampling, rng=np.random.default_rng(self.seed))
                each = max(statistic.width // 2, n // 2, BLOCK_CELLS // MOST_DRAWS_AT_ONCE)
                for draws in blocks(len(maxima), each):
                    so_far, count = maxima[draws], draws.stop - draws.start
                    multipliers = np.ascontiguousarray(draw_multipliers(sampling, count, n).T)
                    size = 0 if statistic.at_once else statistic.width * count
                    for cells in blocks(statistic.cells, size):
                        np.maximum(so_far, statistic.maxima(cells, multipliers, so_far), out=so_far)
        return np.array([maxima, normal]), maps

    def _shares(self, batch: Batch, solution: Solution, model: CellModel) -> tuple[Floats, Floats]:
        """Each replicate's share of each target's variance, and that at a scale of 1."""
        directions, unit_se = solution.projection.directions(self._targets(batch, model))
        return np.square(directions @ solution.projection.basis)[:, 0], unit_se[:, 0]

    def _are_few(self, batch: Batch, shares: Floats) -> Bools:
        effective = 1 / np.maximum(np.sum(shares**2, axis=-1).max(axis=-1), 1 / shares.shape[-1])
        return np.broadcast_to(are_few(np.minimum(effective, batch.df + 1)), len(batch.cells))

    def _normal_draws(
        self, batch: Batch, solution: Solution, model: CellModel, chosen: Bools
    ) -> Iterator[Floats]:
        """`(draws, cells, q)` t's, if these cells had normal errors, correlated as their residuals.

        A draw takes a run of such maps: one for each coefficient, and the next for the variance.
        """
        directions = _by_cell(solution, self._targets(batch, model))[1][chosen]
        loadings = unit_rows(solution.residuals[chosen])[0]
        df = np.broadcast_to(batch.df, len(chosen))[chosen]
        (_, q, p), draws = directions.shape, self.sampling.draws
        shape = draws + p + StudentErrors(df).extra, loadings.shape[1]
        normal = np.random.default_rng([self.seed, 1]).normal(size=shape)
        for cells in blocks(len(df), len(normal) * q):
            errors = normal @ loadings[cells].T
            t = np.einsum("cqp,dcp->dcq", directions[cells], runs(errors, p, axis=0)[:draws])
            if model.covariance is None:
                t /= np.sqrt(StudentErrors(df[cells]).variances(errors[p - 1 :])[:draws, :, None])
            yield t

    @property
    def _needs_every_t(self) -> bool:
        return False  # only each draw's largest

    def _has_own_targets(self, model: CellModel) -> bool:
        return model.gradients is not None

    def _targets(self, batch: Batch, model: CellModel) -> Floats:
        """The `(q, p)` weights that all cells share, or else `(cells, 1, q, p)` of their own."""
        own = model.gradients if model.gradients is None else model.gradients[batch.cells, None]
        return self.targets if own is None else own

    def _statistics(
        self, batch: Batch, solution: Solution, model: CellModel
    ) -> Iterator[_Statistic]:
        if self.sampling.method == "multiplier":
            yield self._multiplier(batch, solution, model)
        elif self.pooled is None or model.structure is None:
            yield self._wild_fixed(batch, solution, model)
        else:
            d = len(self.pooled)
            batch = batch.unshared() if self._has_own_targets(model) else batch
            one_set = batch.shared and d > 1  # of candidates, for all cells
            for part in blocks(len(batch.cells), 1 if one_set else 4 * d**4 * model.matrix_size):
                yield from self._wild_refit(batch.take(part), model, model.structure, self.pooled)

    def _multiplier(self, batch: Batch, solution: Solution, model: CellModel) -> _Statistic:
        """The paper's statistic knows nothing of the target. Several targets need their weights."""
        residuals, q = solution.residuals, len(self.targets)
        count = np.broadcast_to(batch.observed.sum(axis=1), len(residuals))
        if q == 1:
            units = residuals - (residuals.sum(axis=1) / count)[:, None] * batch.observed
        else:
            basis, directions = _by_cell(solution, self._targets(batch, model))
            units = (directions @ basis * residuals[:, None]).reshape(-1, residuals.shape[1])
        length = np.linalg.norm(units, axis=1)
        if self.sampling.bootstrap_se == "regular":  # SCoRES divides by sqrt(n - 2) for fields
            length *= np.sqrt((count - 2) / (count - 1)).repeat(q)
        units = units[length > 0] / length[length > 0, None]

        def maxima(points: slice, multipliers: Floats, so_far: Floats) -> Floats:
            return block_maxima(units[points].T, multipliers.T, self.sampling)

        return _Statistic(maxima, len(units), 1)

    def _errors(self, batch: Batch, solution: Solution) -> tuple[Floats, Floats, Floats]:
        """The standardised errors of a draw, `middle + multiplier * deviation`, and their scale."""
        basis, observed = solution.projection.basis[:, 0], batch.observed
        residuals, scale = field_wild.standardise(solution.residuals, basis, observed)
        leverage = basis.shape[1] / observed.sum(axis=1)
        middle = field_wild.midpoints(residuals, self.tally, leverage) * observed
        return middle, residuals - middle, scale

    def _most_extreme(self, t: Floats) -> Floats:
        return largest(t.reshape(-1, t.shape[-1]).T, self.sampling.side)

    def _wild_fixed(self, batch: Batch, solution: Solution, model: CellModel) -> _Statistic:
        basis, directions = _by_cell(solution, self._targets(batch, model))
        middle, deviation, scale = self._errors(batch, solution)
        df = np.broadcast_to(batch.df, len(scale))

        def every(cells: slice, multipliers: Floats) -> Floats:
            t = field_wild.fixed_statistics(
                middle[cells], deviation[cells], basis[cells], directions[cells], multipliers,
                df[cells] if model.covariance is None else None,
            )  # fmt: skip
            return t if model.covariance is None else t * scale[cells, None]

        def maxima(cells: slice, multipliers: Floats, so_far: Floats) -> Floats:
            return self._most_extreme(every(cells, multipliers))

        return _Statistic(maxima, len(scale), 2 * sum(self.targets.shape), t=every)

    def _wild_refit(
        self, batch: Batch, model: CellModel, structure: CorrelationStructure, pooled: Floats
    ) -> Iterator[_Statistic]:
        generating = np.asarray(model.take(batch.cells).generating)
        quick = has_short_cut(
            structure, batch, np.nan_to_num(generating, nan=structure.independent)
        )
        quick &= not self._needs_every_t
        # Cells with like correlations need as many lags, so they go together.
        order = np.argsort(np.abs(generating[:, 0] - structure.independent), kind="stable")
        for is_quick in (True, False):
            if len(rows := order[quick[order] == is_quick]):
                part = batch.take(rows)
                middle, deviation, _ = self._errors(part, solve(part, model.whitener(part)))
                is_own = self._has_own_targets(model)
                targets = self._targets(part, model) if is_own else self.targets
                refits = Refits(
                    structure, part, middle, deviation, generating[rows], pooled,
                    targets, self.sampling.side, is_quick,
                )  # fmt: skip
                yield _Statistic(refits.maxima, len(rows), refits.width, True, refits.statistics)


def _by_cell(solution: Solution, targets: Floats) -> tuple[Floats, Floats]:
    """Each cell's `(p, n)` whitened basis, and its `(q, p)` targets in that basis."""
    projection, cells = solution.projection, len(solution.residuals)
    basis, directions = projection.basis[:, 0], projection.directions(targets)[0][:, 0]
    return (
        np.broadcast_to(basis, (cells, *basis.shape[1:])),
        np.broadcast_to(directions, (cells, *directions.shape[1:])),
    )
