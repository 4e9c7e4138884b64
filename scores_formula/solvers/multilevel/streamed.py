"""REML for a linear model whose rows are read once, a few clusters at a time.

Time and memory are then linear in the curves, and the search does not depend on the number of
rows. No component may be correlated. The parameters are the smoothing parameters, and then the
noise's variance over each of the other variances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...arrays import Floats
from ...errors import ScoresError
from ..least_squares import Problem
from ..reml import Penalties, Score, inverse_and_log_det, optimise
from .criterion import Balance, Criterion, freedoms
from .effects import Effects
from .elimination import Factor
from .gram import Gram

_LOPSIDED = np.array([-6.0, 2.0])  # two log smoothing parameters, from their usual start


@dataclass(frozen=True)
class ScoreFit:
    score: Score
    coefficients: Floats  # (p,)
    covariance: Floats  # (p, p): Bayesian, as mgcv's Vp
    edf: Floats  # (p,): each coefficient's effective degrees of freedom
    smoothing: Floats  # (penalties,)
    noise_variance: float
    variances: Floats  # of the random effects, grouping by grouping
    scores: list[Floats]  # each grouping's (count, d) effects

    @property
    def ratios(self) -> Floats:
        return self.noise_variance / self.variances

    @property
    def parameters(self) -> Floats:
        return np.append(self.smoothing, self.ratios)


@dataclass(frozen=True, eq=False)
class Spare:
    """`count` more curves, whose design is 0 but for the effects of any `grouping` of their own."""

    outcomes: Floats  # (any, times): only their cross product matters
    count: int
    grouping: int | None = None


def fit_scores(
    problem: Problem, penalties: Penalties, effects: Effects | None = None,
    spare: Spare | None = None,
) -> ScoreFit:  # fmt: skip
    """The REML fit. Without `effects` the errors are independent."""
    require_rows(problem, penalties)
    return Likelihood.of(problem, penalties, effects, spare=spare).maximise()


def require_rows(problem: Problem, penalties: Penalties) -> None:
    if len(problem.outcome) < penalties.free_rank + 2:
        raise ScoresError(
            f"There are too few rows: {len(problem.outcome)}, for {penalties.free_rank} "
            "unpenalised coefficients. Use fewer terms, or more data."
        )


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The restricted likelihood, if the noise has the variance `scale` or that is unknown.

    A `tilt` takes its product with the residuals from the criterion. That stands for the weights
    of a model that is not linear, which move with the fit.
    """

    gram: Gram  # of the design, the outcome less its fit at `shift`, and any tilt
    penalties: Penalties
    shift: Floats
    rows: int
    scale: float | None
    spare: Spare | None

    @classmethod
    def of(
        cls,
        problem: Problem,
        penalties: Penalties,
        effects: Effects | None = None,
        scale: float | None = None,
        tilt: Floats | None = None,
        spare: Spare | None = None,
    ) -> "Likelihood":
        # Taking out the unpenalised fit first keeps the sums of squares from cancelling.
        shift = penalties.free_fit(problem.normal_equations[1])
        gram = Gram.streamed(effects or Effects(), problem, shift, tilt)
        rows = problem.observations or len(problem.outcome)
        if spare:
            gram.fixed[problem.width, problem.width] += np.sum(spare.outcomes**2)
            rows += spare.count * spare.outcomes.shape[1]
        return cls(gram, penalties, shift, rows, scale, spare)

    @property
    def effects(self) -> Effects:
        return self.gram.effects

    @cached_property
    def spare_products(self) -> dict[int, tuple[int, Floats, Floats]]:
        """For a grouping with spare curves: their count, Z'Z of one, and the sum of Z'yy'Z."""
        spare, groupings = self.spare, self.effects.groupings
        if spare is None or spare.grouping is None or not groupings[spare.grouping].depth:
            return {}
        columns = groupings[spare.grouping].columns[: spare.outcomes.shape[1]]
        moments = spare.outcomes @ columns
        return {spare.grouping: (spare.count, columns.T @ columns, moments.T @ moments)}

    @property
    def start(self) -> Floats:
        """Log parameters at which the data outweigh each prior a little."""
        by_variance, sizes = self.effects.by_variance, self.gram.information()
        mean = by_variance(sizes) / by_variance([1 + 0 * own for own in sizes])
        return np.append(self.penalties.start, np.log(mean / 10))

    def misfit(self, squares: Floats) -> tuple[Floats, Floats]:
        """The deviance's part from these sums of penalised squares, and the scale."""
        p, df = len(self.shift), max(self.rows - self.penalties.free_rank, 1)
        # The floor keeps the scale positive for outcomes that have no noise at all.
        squares = np.maximum(squares, max(1e-12 * self.gram.fixed[p, p], 1e-300))
        if self.scale is None:
            return df * np.log(squares), squares / df
        return squares / self.scale, np.full_like(squares, self.scale)

    def factor(self, fit: ScoreFit) -> Factor:
        roots = self.effects.roots_at(fit.ratios)
        return Factor(self.gram, roots, self.penalties.total(fit.smoothing))

    def fit_at(self, parameters: Floats) -> ScoreFit:
        effects, count = self.effects, len(self.penalties.diagonals)
        smoothing, ratios = parameters[:count], parameters[count:]
        own = _FromProducts(self, smoothing, effects.roots_at(ratios))
        inverse = own.factor.fixed_root @ own.factor.fixed_root.T
        return ScoreFit(
            own.score(own.slopes()),
            own.plain[effects.width :, 0] + self.shift,
            own.scale * inverse,
            1 - inverse.diagonal() * self.penalties.total(smoothing),
            smoothing,
            own.scale,
            own.scale / ratios,
            [each[:, :, 0] for each in effects.by_group(own.plain)],
        )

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
        known = np.append(fit.smoothing, np.full(len(near) - len(fit.smoothing), np.nan))
        return optimise(self.fit_at, self.start, near, known=known)

    def covariances(self, fit: ScoreFit, steps: int) -> list[Floats]:
        """Each grouping's covariance with no constraint, by EM steps from independent effects."""
        roots, counts = self.effects.roots_at(fit.ratios), [g.count for g in self.effects.groupings]
        for at, (count, *_) in self.spare_products.items():
            counts[at] += count
        for _ in range(steps):
            own = _FromProducts(self, fit.smoothing, roots)
            roots = [
                root @ np.linalg.cholesky(np.eye(len(root)) + (each.cost - each.freedom) / count)
                for root, each, count in zip(roots, own.slopes(), counts, strict=False)
            ]
        return [own.scale * root @ root.T for root in roots]


class _FromProducts(Criterion):
    def __init__(self, model: Likelihood, smoothing: Floats, roots: Sequence[Floats]) -> None:
        factor = Factor(model.gram, roots, model.penalties.total(smoothing))
        (spherical, self.plain), left = factor.fit_outcomes()
        self._follow = spherical[:, 1:].sum(axis=1, keepdims=True)  # 0 with no tilt
        squares, others = left[0, 0], -left[0, 1:].sum()
        self._spare: dict[int, tuple[Floats, Floats]] = {}  # their freedom, and effects' squares
        for at, (count, *products) in model.spare_products.items():
            gram, moments = (roots[at].T @ each @ roots[at] for each in products)
            inverse, log_det = inverse_and_log_det(gram + np.eye(len(gram)))
            squares, others = squares - np.sum(inverse * moments), others + count * log_det / 2
            self._spare[at] = count * inverse @ gram, inverse @ moments @ inverse
        misfit, scale = map(float, model.misfit(squares))
        super().__init__(
            factor, spherical[:, :1], model.penalties, smoothing, misfit / 2 + others, scale
        )

    def slopes(self) -> list[Balance]:
        balances = self.balances(freedoms(self.factor), self._follow)
        for at, (freedom, squares) in self._spare.items():
            own = balances[at]
            cost = own.cost + squares / self.scale
            balances[at] = replace(own, freedom=own.freedom + freedom, cost=cost)
        return balances
