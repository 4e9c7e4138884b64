"""A penalised Gaussian model with random scores for subjects, and for curves within subjects.

The scores are eliminated by Schur complements, first each curve's and then each subject's, so
the cost is linear in the number of subjects.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ..arrays import Floats, Ints
from ..errors import ScoresError
from .least_squares import Problem, cluster_starts
from .reml import Penalties, Score, inverse_and_log_det, optimise


@dataclass(frozen=True)
class RandomEffects:
    """Columns whose coefficients are independent and normal, with a variance per column."""

    subject: Floats  # (n, k1)
    visit: Floats  # (n, k2): these have a coefficient per curve
    curve_starts: Ints  # (curves + 1,)


@dataclass(frozen=True)
class MixedFit:
    score: Score
    coefficients: Floats  # (p,)
    covariance: Floats  # (p, p): Bayesian, as mgcv's Vp
    edf: Floats  # (p,): each coefficient's effective degrees of freedom
    smoothing: Floats  # (penalties,)
    noise_variance: float
    variances: Floats  # (k1 + k2,)
    subject_scores: Floats  # (subjects, k1)
    visit_scores: Floats  # (curves, k2)


@dataclass(frozen=True)
class _Products:
    """Cross products of the columns [visit, subject, fixed, outcome]."""

    fixed: Floats  # (p + 1, p + 1)
    subject: Floats  # (subjects, k1, k1 + p + 1)
    visit: Floats  # (curves, k2, k2 + k1 + p + 1)
    owner: Ints  # (curves,): each curve's subject
    rows: int


def fit_mixed(
    problem: Problem,
    penalties: Penalties,
    random: RandomEffects | None = None,
) -> MixedFit:
    """The REML fit. Without `random` the errors are independent."""
    if len(problem.outcome) < penalties.free_rank + 2:
        raise ScoresError(
            f"There are too few rows: {len(problem.outcome)}, for {penalties.free_rank} "
            "unpenalised coefficients. Use fewer terms, or more data."
        )
    gram, moment = problem.normal_equations
    # Taking out the unpenalised fit first keeps the sums of squares from cancelling.
    shift = penalties.free_fit(moment)
    none = np.empty((len(problem.outcome), 0))
    products = _cross_products(
        problem, gram, shift, random or RandomEffects(none, none, problem.starts[[0, -1]])
    )
    sizes = [
        np.einsum("ckk->k", z[:, :, : z.shape[1]]) / len(z)
        for z in (products.subject, products.visit)
    ]
    start = np.append(penalties.start, np.log(np.concatenate(sizes) / 10))
    return optimise(partial(_fit_at, products, penalties, shift), start)


def _cross_products(
    problem: Problem, gram: Floats, shift: Floats, random: RandomEffects
) -> _Products:
    k1, k2, p = random.subject.shape[1], random.visit.shape[1], problem.width
    starts = random.curve_starts
    by_curve = np.zeros((len(starts) - 1, k2 + k1, k2 + k1 + p + 1))
    fixed = np.pad(gram, (0, 1))
    for rows, _ in problem.parts():
        design = problem.design(rows)
        outcome = problem.outcome[rows] - design @ shift
        fixed[p] += np.append(outcome @ design, outcome @ outcome)
        if k1 + k2:
            columns = np.column_stack([random.visit[rows], random.subject[rows], design, outcome])
            first, last = np.searchsorted(starts, [rows.start, rows.stop])
            for curve, (a, b) in enumerate(pairwise(starts[first : last + 1] - rows.start), first):
                by_curve[curve] = columns[a:b, : k2 + k1].T @ columns[a:b]
    fixed[:, p] = fixed[p]
    owner = np.searchsorted(problem.starts, starts[:-1], side="right") - 1
    subject = np.add.reduceat(by_curve[:, k2:, k2:], cluster_starts(owner)[:-1])
    return _Products(fixed, subject, by_curve[:, :k2].copy(), owner, len(problem.outcome))


def _eliminate(products: Floats, precision: Floats) -> tuple[Floats, Floats, Floats, float]:
    """For blocks [Z'Z, C]: the inverses A⁻¹ of Z'Z + precision, C, A⁻¹C and the sum of log|A|."""
    if not (k := len(precision)):
        return products[:, :, :0], products, products, 0.0
    own = products[:, :, :k] + np.diag(precision)
    inverse = np.linalg.inv(own)
    log_det = 2 * np.log(np.einsum("ckk->ck", np.linalg.cholesky(own))).sum()
    return inverse, products[:, :, k:], inverse @ products[:, :, k:], float(log_det)


def _stacked(blocks: Floats) -> Floats:
    return blocks.reshape(-1, blocks.shape[2])


def _fit_at(
    products: _Products, penalties: Penalties, shift: Floats, parameters: Floats
) -> MixedFit:
    count, k1, p = len(penalties.diagonals), products.subject.shape[1], len(shift)
    smoothing, precision1, precision2 = np.split(parameters, [count, count + k1])
    owner, subjects = products.owner, len(products.subject)

    inverse2, cross2, solved2, log_det2 = _eliminate(products.visit, precision2)
    subject = products.subject
    if len(precision2):
        explained = cross2[:, :, :k1].transpose(0, 2, 1) @ solved2
        subject = subject - np.add.reduceat(explained, cluster_starts(owner)[:-1])
    inverse1, cross1, solved1, log_det1 = _eliminate(subject, precision1)
    fixed = products.fixed - _stacked(cross1).T @ _stacked(solved1)
    fixed -= _stacked(cross2[:, :, k1:]).T @ _stacked(solved2[:, :, k1:])

    total = penalties.total(smoothing)
    inverse, log_det = inverse_and_log_det(fixed[:p, :p] + np.diag(total))
    coefficients = inverse @ fixed[:p, p]
    # The floor keeps the scale positive for curves that have no noise at all.
    deviance = max(fixed[p, p] - coefficients @ fixed[:p, p], 1e-12 * products.fixed[p, p], 1e-300)
    residual_df = products.rows - penalties.free_rank
    scale = deviance / residual_df

    # Each score is linear in the coefficients, which gives its value and its posterior variance.
    to_subject = solved2[:, :, :k1]
    solved2 = (
        solved2[:, :, k1:] - to_subject @ solved1[owner] if len(precision2) else solved2[:, :, k1:]
    )
    scores1, spread1 = _scores(solved1, inverse1, coefficients, inverse)
    scores2, spread2 = _scores(solved2, inverse2, coefficients, inverse)
    spread2 += np.einsum("cjk,cjk->j", to_subject @ inverse1[owner], to_subject)

    log_penalty, freedom, cost = penalties.balance(smoothing, coefficients, np.diag(inverse))
    precision = parameters[count:]
    units = np.repeat([subjects, len(owner)], [k1, len(precision2)])
    squares = np.append(np.sum(scores1**2, axis=0), np.sum(scores2**2, axis=0))
    log_dets = log_det + log_det1 + log_det2 - log_penalty - units @ np.log(precision)
    score = Score(
        (residual_df * np.log(deviance) + log_dets) / 2,
        np.append(cost, precision * squares) / scale,
        np.append(freedom, units - precision * np.append(spread1, spread2)),
    )
    edf = 1 - np.diag(inverse) * total
    return MixedFit(
        score, coefficients + shift, scale * inverse, edf, smoothing,
        scale, scale / precision, scores1, scores2,
    )  # fmt: skip


def _scores(
    solved: Floats, own_inverse: Floats, coefficients: Floats, inverse: Floats
) -> tuple[Floats, Floats]:
    """The scores, and for each column their summed posterior variance in units of the scale."""
    slopes = solved[:, :, :-1]
    carried = (_stacked(slopes) @ inverse).reshape(slopes.shape)
    spread = np.einsum("ckk->k", own_inverse) + np.einsum("ckp,ckp->k", carried, slopes)
    return solved[:, :, -1] - slopes @ coefficients, spread
