"""REML for the smoothing parameters and the scores' variances together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Floats
from ...errors import ScoresError
from ..least_squares import Problem
from ..reml import Penalties, Score, inverse_and_log_det, optimise
from .elimination import Elimination, Products
from .levels import RandomScores

_LOPSIDED = np.array([-6.0, 2.0])  # two log smoothing parameters, from their usual start


@dataclass(frozen=True)
class ScoreFit:
    score: Score
    coefficients: Floats  # (p,)
    covariance: Floats  # (p, p): Bayesian, as mgcv's Vp
    edf: Floats  # (p,): each coefficient's effective degrees of freedom
    smoothing: Floats  # (penalties,)
    noise_variance: float
    variances: Floats  # of the scores, level by level
    scores: list[Floats]  # (groups, k) for each level

    @property
    def ratios(self) -> Floats:
        return self.noise_variance / self.variances

    @property
    def parameters(self) -> Floats:
        return np.append(self.smoothing, self.ratios)


@dataclass(frozen=True)
class _OfVariances:
    score: Score
    fit: ScoreFit


def fit_scores(
    problem: Problem, penalties: Penalties, random: RandomScores | None = None
) -> ScoreFit:
    """The REML fit. Without `random` the errors are independent."""
    require_rows(problem, penalties)
    return Likelihood.of(problem, penalties, random).maximise()


def require_rows(problem: Problem, penalties: Penalties) -> None:
    if len(problem.outcome) < penalties.free_rank + 2:
        raise ScoresError(
            f"There are too few rows: {len(problem.outcome)}, for {penalties.free_rank} "
            "unpenalised coefficients. Use fewer terms, or more data."
        )


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The restricted likelihood of a linear model, whose noise has the variance `scale` if known.

    A `tilt` takes its product with the residuals from the criterion. That stands for the weights
    of a model that is not linear, which move with the fit.
    """

    products: Products
    penalties: Penalties
    shift: Floats
    scale: float | None

    @classmethod
    def of(
        cls,
        problem: Problem,
        penalties: Penalties,
        random: RandomScores | None = None,
        scale: float | None = None,
        tilt: Floats | None = None,
    ) -> "Likelihood":
        # Taking out the unpenalised fit first keeps the sums of squares from cancelling.
        shift = penalties.free_fit(problem.normal_equations[1])
        random = random or RandomScores(problem.starts[[0, -1]])
        return cls(Products.of(problem, random, shift, tilt), penalties, shift, scale)

    @property
    def start(self) -> Floats:
        """Log parameters at which the data outweigh each prior a little."""
        random, sizes = self.products.random, self.products.information()
        mean = random.by_variance(sizes) / random.by_variance([1 + 0 * own for own in sizes])
        return np.append(self.penalties.start, np.log(mean / 10))

    def misfit(self, squares: Floats) -> tuple[Floats, Floats]:
        """The deviance's part from these sums of penalised squares, and the scale."""
        p, df = len(self.shift), max(self.products.rows - self.penalties.free_rank, 1)
        # The floor keeps the scale positive for outcomes that have no noise at all.
        squares = np.maximum(squares, max(1e-12 * self.products.fixed[p, p], 1e-300))
        if self.scale is None:
            return df * np.log(squares), squares / df
        return squares / self.scale, np.full_like(squares, self.scale)

    def fit_at(self, parameters: Floats) -> ScoreFit:
        """At the smoothing parameters, and then the noise's variance over each of the scores'."""
        random, penalties = self.products.random, self.penalties
        smoothing, ratios = np.split(parameters, [len(penalties.diagonals)])
        own = Posterior(self, smoothing, random.precisions(ratios))
        coefficients, variances = own.solved[:, 0], np.diag(own.inverse)
        log_penalty, freedom, cost = penalties.balance(smoothing, coefficients, variances)
        units = random.by_variance(
            [np.full(len(spread), n) for spread, n in zip(own.spreads, own.counts, strict=True)]
        )
        cost = np.append(cost, ratios * random.by_variance(list(map(np.diag, own.squares))))
        spread = random.by_variance(list(map(np.diag, own.spreads)))
        value = (own.misfit + own.log_det - log_penalty - units @ np.log(ratios)) / 2
        cost = cost / own.scale
        if len(own.left) > 1:
            shared = random.by_variance([np.sum(s.prod(axis=2), axis=0) for s in own.scores])
            cost -= 2 * parameters * np.append(penalties.diagonals @ own.solved.prod(1), shared)
            value -= own.left[1]
        return ScoreFit(
            Score(float(value), cost, np.append(freedom, units - ratios * spread)),
            coefficients + self.shift, own.scale * own.inverse, 1 - variances * own.total,
            smoothing, own.scale, own.scale / ratios, [each[:, :, 0] for each in own.scores],
        )  # fmt: skip

    def maximise(self, near: Floats | None = None, steps: int | None = None) -> ScoreFit:
        """From the parameters `near`. With `steps`, only that many steps towards the maximum."""
        search = partial(optimise, self.fit_at, self.start)
        best, touched = search(near, steps), self.penalties.diagonals > 0
        # A tensor's criterion can have a dip for each of its variables being the wiggly one.
        for pair in np.argwhere((touched @ touched.T) & ~np.eye(len(touched), dtype=bool)):
            if steps is None and self.scale is None:
                other = best.parameters
                other[pair] = np.exp(self.start[pair] + _LOPSIDED)
                best = min(best, search(other), key=lambda fit: fit.score.value)
        return best

    def with_smoothing(self, fit: ScoreFit, near: Floats) -> ScoreFit:
        """The best variances for the smoothing of `fit`, from the parameters `near`."""
        count = len(fit.smoothing)

        def fit_at(ratios: Floats) -> _OfVariances:
            found = self.fit_at(np.append(fit.smoothing, ratios))
            value, cost, freedom = found.score.value, found.score.cost, found.score.freedom
            return _OfVariances(Score(value, cost[count:], freedom[count:]), found)

        return optimise(fit_at, self.start[count:], near[count:]).fit

    def covariances(self, fit: ScoreFit, steps: int) -> list[Floats]:
        """Each level's covariance with no constraint, by EM steps from independent scores."""
        precisions = self.products.random.precisions(fit.ratios)
        for _ in range(steps):
            posterior = Posterior(self, fit.smoothing, precisions)
            parts = zip(posterior.squares, posterior.spreads, posterior.counts, strict=True)
            ratios = [(squares / posterior.scale + spread) / n for squares, spread, n in parts]
            precisions = list(map(np.linalg.inv, ratios))
        return [posterior.scale * ratio for ratio in ratios]


class Posterior:
    """The coefficients and scores at given parameters."""

    def __init__(self, model: Likelihood, smoothing: Floats, precisions: Sequence[Floats]) -> None:
        products, p, random = model.products, len(model.shift), model.products.random
        self.elimination = elimination = Elimination(products, precisions)
        self.total, fixed = model.penalties.total(smoothing), elimination.fixed
        self.inverse, self.log_det = inverse_and_log_det(fixed[:p, :p] + np.diag(self.total))
        self.log_det += elimination.log_det
        # Each score is linear in the coefficients, which gives its value and its variance.
        self.solved = self.inverse @ fixed[:p, p:]
        self.left = fixed[p, p:] - fixed[p, :p] @ self.solved
        self.scores = [s[:, :, p:] - s[:, :, :p] @ self.solved for s in elimination.slopes]
        self.squares = [own[:, :, 0].T @ own[:, :, 0] for own in self.scores]
        self.counts = [len(own) for own in self.scores]
        self.spreads = []
        for slopes, given in zip(elimination.slopes, elimination.covariances, strict=True):
            own = slopes[:, :, :p]
            carried = (own.reshape(-1, p) @ self.inverse).reshape(own.shape)
            self.spreads.append(given + (carried @ own.transpose(0, 2, 1)).sum(axis=0))
        if products.spare and random.spare and random.spare.level is not None:
            (gram, moments), at, count = products.spare, random.spare.level, random.spare.count
            inverse, log_det = inverse_and_log_det(gram + precisions[at])
            self.left[0] -= np.sum(inverse * moments)
            self.log_det += count * log_det
            self.squares[at] += inverse @ moments @ inverse
            self.spreads[at] += count * inverse
            self.counts[at] += count
        self.misfit, self.scale = map(float, model.misfit(self.left[0]))
