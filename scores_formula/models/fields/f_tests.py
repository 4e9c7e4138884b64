"""The second pass over a field, for an F test: each draw's largest F, and their sum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import BLOCK_CELLS, Floats, Ints, blocks
from ...inference.maxima import draw_multipliers
from ...options import Sampling
from ...solvers.least_squares import inverse_roots
from .cells import Block, CellModel, sort_cells
from .execution import Runner
from .gls import Batch, Solution, project, solve
from .resampling import MOST_DRAWS_AT_ONCE, FieldDraws

Totals = Floats  # (2, draws, 2): for the bootstrap and normal theory, the largest F and the sum


def field_tests(
    runner: Runner, model: CellModel, sampling: Sampling, targets: Floats, tally: Ints,
    pooled: Floats | None,
) -> tuple[Floats, Floats]:  # fmt: skip
    """For `(q, p)` contrasts: each cell's F, and each draw's largest and mean F."""
    draws = _Tests(sampling, int(sampling.rng.integers(2**63)), targets, tally, pooled)
    each = model.matrix_size + len(model.order) * len(targets) * (1 if pooled is None else 30)
    totals: Totals = np.zeros((2, sampling.draws, 2))
    f = np.full(len(runner.keep), np.nan)
    for cells, (part, own) in runner.run(draws.on_block, model, "F tests", each, merge=_merge):
        totals, f[cells] = _joined(totals, part), own
    return f, np.sort(totals, axis=1).max(axis=0) / [1, runner.keep.sum()]


def _joined(first: Totals, second: Totals) -> Totals:
    return np.where([True, False], np.maximum(first, second), first + second)


def _merge(first: tuple[Totals, Floats], second: tuple[Totals, Floats]) -> tuple[Totals, Floats]:
    return _joined(first[0], second[0]), np.concatenate([first[1], second[1]])


def _reduced(t: Floats) -> Floats:
    """From `(cells, q, draws)` values of t to `(draws, 2)`."""
    f = np.einsum("cqd,cqd->cd", t, t) / t.shape[1]
    return np.column_stack([f.max(axis=0), f.sum(axis=0, dtype=float)])


class _Tests(FieldDraws):
    def on_block(self, block: Block) -> tuple[Totals, Floats]:
        (outcome, weights, _), model = block.series(), block.model
        totals, f = np.zeros((2, self.sampling.draws, 2)), np.empty(len(outcome))
        for batch in sort_cells(outcome, weights, model, np.zeros(len(outcome), int)):
            solution = solve(batch, model.whitener(batch))
            targets = self._targets(batch, model)
            targets = targets if targets.ndim == 2 else targets[:, 0]
            t = (targets @ solution.coefficients[..., None])[..., 0]
            f[batch.cells] = np.mean(t**2, axis=1) / model.sigma(batch, solution) ** 2
            if (few := self._are_few(batch, self._shares(batch, solution, model)[0])).any():
                for normal in self._normal_draws(batch, solution, model, few):
                    totals[1] = _joined(totals[1], _reduced(normal.transpose(1, 2, 0)))
            for draws, own in self._draws(batch, solution, model):
                totals[0, draws] = _joined(totals[0, draws], _reduced(own))
        return totals, f

    def _draws(
        self, batch: Batch, solution: Solution, model: CellModel
    ) -> Iterator[tuple[slice, Floats]]:
        n = batch.observed.shape[1]
        for statistic in self._statistics(batch, solution, model):
            sampling = replace(self.sampling, rng=np.random.default_rng(self.seed))
            each = max(statistic.width // 2, n // 2, BLOCK_CELLS // MOST_DRAWS_AT_ONCE)
            for draws in blocks(sampling.draws, each):
                count = draws.stop - draws.start
                multipliers = np.ascontiguousarray(draw_multipliers(sampling, count, n).T)
                for cells in blocks(statistic.cells, statistic.width * count):
                    assert statistic.t
                    yield draws, statistic.t(cells, multipliers)

    @property
    def _needs_every_t(self) -> bool:
        return True

    def _has_own_targets(self, model: CellModel) -> bool:
        return len(self.targets) > 1

    def _targets(self, batch: Batch, model: CellModel) -> Floats:
        """The contrasts, made orthonormal at each cell."""
        loadings = self.targets @ project(batch, model.whitener(batch)).root.swapaxes(-1, -2)
        own = inverse_roots(loadings @ loadings.swapaxes(-1, -2)) @ self.targets
        return own[0, 0] if len(own) == 1 else own
