"""Generalised least squares as ordinary least squares, which is how methods read a model.

Each column loses its predicted random effects, and each of those effects becomes a row. The cross
products of these n + q rows are those of generalised least squares, and one cluster's rows give
its share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints, blocks
from ..least_squares import Problem, cluster_starts
from .effects import Effects
from .elimination import Elimination, Factor
from .gram import Gram
from .solution import Solution


@dataclass(frozen=True, eq=False)
class Decorrelated:
    """Of a problem whose errors have random effects."""

    problem: Problem
    elimination: Elimination  # of its design and its outcome

    @classmethod
    def of(cls, problem: Problem, effects: Effects, roots: Sequence[Floats]) -> "Decorrelated":
        gram = Gram.streamed(effects, problem, np.zeros(problem.width))
        return cls(problem, Elimination(gram, roots))

    @property
    def effects(self) -> Effects:
        return self.elimination.effects

    def whole(self) -> Floats:
        """`(n + q, p + 1)`: the data's rows and then the effects', with the outcome last."""
        n = len(self.problem.outcome)
        design = self._rows(np.arange(n + self.effects.width))
        return np.column_stack([design, self._outcome])

    def by(self, clusters: Ints, shared: bool = False) -> Problem:
        """The rows of each cluster, with those of the effects that lie within it.

        With `shared`, the rows of any other effects make one more cluster.
        """
        owner, count = self.effects.owners(clusters), clusters.max() + 1
        owner[owner < 0] = count
        order = np.argsort(owner, kind="stable")[: None if shared else np.sum(owner < count)]
        return Problem(
            lambda rows: self._rows(order[rows]),
            self.problem.width,
            self._outcome[order],
            cluster_starts(owner[order]),
            observations=len(self.problem.outcome),
        ).cached()

    def predicted_effects(self, coefficients: Floats) -> list[Floats]:
        """Each grouping's `(count, d)` effects."""
        return [own @ np.append(coefficients, -1) for own in self._undoing[1]]

    @cached_property
    def _undoing(self) -> tuple[Floats, list[Floats]]:
        """The effects that best undo each column: spherical, and plain by grouping."""
        spherical, plain = self.elimination.following(np.eye(self.problem.width + 1))
        return spherical[: self.effects.width], self.effects.by_group(plain)

    @cached_property
    def _outcome(self) -> Floats:
        outcome, (spherical, plain) = self.problem.outcome, self._undoing
        undone = self.effects.predicted([own[:, :, -1] for own in plain], len(outcome))
        return np.append(outcome + undone, -spherical[:, -1])

    def _rows(self, rows: Ints) -> Floats:
        n, (spherical, plain) = len(self.problem.outcome), self._undoing
        matrix = np.empty((len(rows), self.problem.width))
        matrix[rows >= n] = -spherical[rows[rows >= n] - n, :-1]
        of_data = np.flatnonzero(rows < n)
        for at in (of_data[part] for part in blocks(len(of_data), self.problem.width)):
            undone = self.effects.add_times(
                np.zeros((len(at), matrix.shape[1] + 1)), plain, rows[at]
            )
            matrix[at] = self.problem.design(rows[at]) + undone[:, :-1]
        return matrix


def row_variances(problem: Problem, equations: Elimination | Factor) -> Floats:
    """Of each row's fitted value, at unit noise. An `Elimination` holds the fixed effects."""
    effects, total = equations.effects, np.zeros(len(problem.outcome))
    for _, plain in equations.inverse_parts(effects.width):
        fixed, random = plain[effects.width :], effects.by_group(plain)
        for rows, _ in problem.parts():
            shape = rows.stop - rows.start, plain.shape[1]
            values = problem.design(rows) @ fixed if len(fixed) else np.zeros(shape)
            effects.add_times(values, random, rows)
            total[rows] += np.einsum("nc,nc->n", values, values)
    return total


def decorrelate(solution: Solution, design: Floats, unbiased: bool = False) -> Decorrelated:
    """Any `design` on a solved model's rows, with the working response as its outcome.

    With `unbiased`, that has lost the bias of a joint mode.
    """
    model, working = solution.model, solution.working
    response, roots = working.response, solution.roots
    if model.serial:
        design = model.serial.whitener(solution.parameter, model.equations.response.weights)(design)
    root, outcome = np.sqrt(response.weights), response.outcome - response.offset
    problem = Problem.of(root[:, None] * design, root * outcome)
    effects = working.effects.weighted(root)
    rows = Decorrelated.of(problem, effects, roots)
    if solution.family.is_linear or not (unbiased and effects.width):
        return rows
    variances = solution.scale * row_variances(problem, rows.elimination) / response.weights
    outcome = outcome - solution.equations.response.mode_bias(solution.linear, variances)
    return Decorrelated.of(replace(problem, outcome=root * outcome), effects, roots)
