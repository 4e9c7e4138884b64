"""Generalised least squares as ordinary least squares.

Each column loses its predicted scores, and each of those scores becomes a row. The cross products
of all these rows are those of generalised least squares, and one cluster's rows give its share.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints, parents
from ..least_squares import Problem, cluster_starts
from .elimination import Elimination, Products
from .levels import RandomScores, Rows


@dataclass(frozen=True, eq=False)
class Decorrelated:
    problem: Problem
    elimination: Elimination  # of the design, and of the outcome less its fit at `shift`
    shift: Floats

    @classmethod
    def of(cls, problem: Problem, random: RandomScores, ratios: Floats) -> "Decorrelated":
        """`ratios` are the noise's variance over each of the scores'."""
        shift = problem.solution[0]
        products = Products.of(problem, random, shift)
        return cls(problem, Elimination(products, random.precisions(ratios)), shift)

    @property
    def random(self) -> RandomScores:
        return self.elimination.products.random

    def by(self, clusters: Ints, whole: bool = False) -> Problem:
        """The rows of each cluster of curves, with those of the scores that lie within it.

        With `whole`, the rows of any other scores make one more cluster.
        """
        count, codes = clusters.max() + 1, [np.repeat(clusters, np.diff(self.random.curve_starts))]
        for level in self.random.levels:
            outer = parents(level.codes, clusters)
            codes.append(np.full(level.count, count) if outer is None else outer)
            codes[-1] = codes[-1].repeat(level.width)
        owner, n = np.concatenate(codes), len(self.problem.outcome)
        order = np.argsort(owner, kind="stable")[: None if whole else np.sum(owner < count)]

        def design(rows: Rows) -> Floats:
            source = order[rows]
            matrix, is_data = np.empty((len(source), self.problem.width)), source < n
            matrix[is_data] = self._data_rows(source[is_data])
            matrix[~is_data] = self._score_rows[source[~is_data] - n, : self.problem.width]
            return matrix

        starts = cluster_starts(owner[order])
        return Problem(design, self.problem.width, self._outcome[order], starts).cached()

    def variances(self, inverse: Floats) -> tuple[Floats, Floats]:
        """Of each row's fitted value at unit noise: from the scores, and from the coefficients.

        `inverse` is the coefficients' covariance.
        """
        of_scores, of_fixed = np.zeros((2, len(self.problem.outcome)))
        for rows, _ in self.problem.parts():
            design = self._data_rows(rows, of_scores[rows])
            of_fixed[rows] = np.einsum("np,np->n", design @ inverse, design)
        return of_scores, of_fixed

    def scores(self, coefficients: Floats) -> list[Floats]:
        p, moved = self.problem.width, coefficients - self.shift
        return [own[:, :, p] - own[:, :, :p] @ moved for own in self.elimination.slopes]

    @cached_property
    def _score_rows(self) -> Floats:
        pairs = zip(self.elimination.slopes, self.elimination.precisions, strict=True)
        m = len(self.elimination.fixed)
        rows = [(own * np.sqrt(ratios.diagonal())[:, None]).reshape(-1, m) for own, ratios in pairs]
        return np.vstack([np.empty((0, m)), *rows])

    @cached_property
    def _outcome(self) -> Floats:
        scores, outcome = self.scores(0 * self.shift), self.problem.outcome.copy()
        for rows, _ in self.problem.parts():
            outcome[rows] -= self.random.predicted(scores, rows)
        added, p = self._score_rows, self.problem.width
        return np.append(outcome, added[:, p] + added[:, :p] @ self.shift)

    def _data_rows(self, rows: Rows, variances: Floats | None = None) -> Floats:
        design = self.problem.design(rows)
        if not (self.random.order and len(design)):
            return design
        columns, (curves, runs) = np.hstack(self.random.columns(rows)), self.random.runs(rows)
        design = design.copy()
        for run, slopes, covariance in zip(runs, *self.elimination.local(curves), strict=True):
            design[run] -= columns[run] @ slopes[:, : design.shape[1]]
            if variances is not None:
                variances[run] = np.einsum("nk,nk->n", columns[run] @ covariance, columns[run])
        return design
