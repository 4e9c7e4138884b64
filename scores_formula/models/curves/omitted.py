"""Random structure that the formula leaves out, and that the residual curves plainly show."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from ...arrays import Floats, Ints
from ...errors import warn
from ...formula.syntax import quote_name
from ...inference.checks import FALSE_ALARMS
from ...solvers.least_squares import whiten
from ...solvers.pointwise.stacks import Groups
from .random_terms import origin_cautions
from .sample import CurveSample

_SHAPES = 3  # of a residual curve that are examined: its level, its tilt and its bend
_DECIDES = 0.5  # the share of a covariate's variance within subjects that a label must explain
_ALTERNATIONS = 20
_MATTERS = 1.3  # the variance of a curve's total, over that of independent points
_VANISHING = 1e-4  # of the mean working weight


def check_labels(sample: CurveSample, residuals: Floats) -> None:
    """Warn of a visit's label that recurs across subjects, decides a covariate, and has an effect.

    Its levels are then a sample of their own, which the covariate's effect rests on. A label that
    is itself a covariate has been given its effect.
    """
    curves = sample.curves
    if curves.n_curves == curves.n_subjects:
        return
    covariates = _less_means(sample.curve_covariates, curves.owner)
    for name in curves.labels.columns[1:].difference(list(sample.settable), sort=False):
        codes = pd.factorize(curves.labels[name])[0]
        count, spread = codes.max() + 1, np.sum(covariates**2, axis=0)
        if 2 * count > curves.n_curves or any(term.has_groups(codes) for term in sample.terms):
            continue
        left = _less_means(covariates, curves.owner, codes)
        decided = np.sum(left**2, axis=0) < (1 - _DECIDES) * spread
        decided &= spread > 1e-12 * np.sum(sample.curve_covariates**2, axis=0)
        if not decided.any():
            continue
        shapes = _less_means(_shapes(sample, residuals), curves.owner)
        before, rank = _misfit(covariates, shapes, spread)
        after, rank_left = _misfit(left, _less_means(shapes, curves.owner, codes), spread)
        added = count - 1 - (rank - rank_left)
        if _is_clear(before, after, added, curves.n_curves - curves.n_subjects - rank - added):
            warn(
                f"{name!r} recurs across subjects, decides "
                f"{sample.structure.names[np.flatnonzero(decided)[0]]}, and has an effect of its "
                "own that the formula leaves out. If its levels are a sample, as words or "
                f"stimuli are, the band is far too narrow: add (1 | {quote_name(str(name))}). If "
                "they are occasions, the mean lacks a term for them."
            )


def model_cautions(sample: CurveSample, residuals: Floats) -> list[str]:
    """Warnings for a method that trusts the model's covariance."""
    found = _omitted_slopes(sample, residuals) if sample.terms else []
    found += origin_cautions(sample.curves, sample.terms)
    if not sample.response:
        return found
    curves, weights = sample.curves, np.asarray(sample.root_weights) ** 2
    at_end = sample.response.family.at_boundary(sample.response.outcome) != 0
    if np.any(at_end & (weights < _VANISHING * weights.mean())):
        found.append(
            "A group has no events over some stretch, or nothing else. There this method's band "
            "says nothing, or is far too narrow. Leave method= out."
        )
    if sample.terms and not any(len(term.labels) == curves.n_curves for term in sample.terms):
        pearson = residuals * np.sqrt(weights)
        totals = np.add.reduceat(pearson, curves.curve_starts[:-1])
        fitted = max(len(t.labels) * t.columns.shape[1] ** t.has_fpca for t in sample.terms)
        df = max(curves.n_curves - fitted, 1)
        ratio = (totals @ totals) / (pearson @ pearson) * curves.n_curves / df
        if ratio > _MATTERS and chdtrc(df, ratio * df) < FALSE_ALARMS:
            name = ":".join(quote_name(str(name)) for name in curves.labels.columns)
            found.append(
                "The residuals are correlated along each curve, which this method ignores, so its "
                f"band is too narrow. Add (1 | {name}), or leave method= out."
            )
    return found


def _omitted_slopes(sample: CurveSample, residuals: Floats) -> list[str]:
    """Whether subjects differ in the effect of a covariate that has no random slope."""
    curves, owner = sample.curves, sample.curves.owner
    if curves.n_curves < 3 * curves.n_subjects:
        return []
    means, shapes = sample.curve_covariates, _less_means(_shapes(sample, residuals), owner)
    slopes = [curves.curve_means(t.columns) for t in sample.terms if len(t.labels) < len(owner)]
    allowed = _less_means(np.hstack([means[:, :0], *slopes]), owner)
    each, names = Groups(owner), sample.structure.names
    terms = {
        names[at]: term for term, own in reversed(sample.structure.terms.items()) for at in own
    }
    for name, x, raw in zip(
        sample.structure.names, _less_means(means, owner).T, means.T, strict=True
    ):
        information = each.sums(x**2)
        varies = information > 1e-12 * (raw @ raw)
        is_allowed = _misfit(allowed, x[:, None], np.sum(allowed**2, axis=0))[0][0] < 1e-6 * (x @ x)
        if varies.sum() < 3 or is_allowed:
            continue
        moments = each.sums(x[:, None] * shapes)[varies]
        total = np.sum(shapes**2, axis=0)
        before = total - moments.sum(axis=0) ** 2 / information.sum()
        after = total - np.sum(moments**2 / information[varies, None], axis=0)
        if _is_clear(before, after, varies.sum() - 1, len(x) - curves.n_subjects - varies.sum()):
            return [
                f"Subjects differ in the effect of {name}, and the formula has no random slope for "
                "it, so this method's band is too narrow. Add one, as in "
                f"(1 + {terms[name]} | {quote_name(sample.id)}), or leave method= out."
            ]
    return []


def _shapes(sample: CurveSample, residuals: Floats) -> Floats:
    """`(curves, shapes)`: each residual curve's mean product with the first few cosines."""
    curves = sample.curves
    along = np.pi * (curves.times - curves.times[0]) / np.ptp(curves.times)
    residuals = residuals if sample.root_weights is None else residuals * sample.root_weights
    waves = np.cos(np.outer(along, range(_SHAPES)))[curves.time_index]
    return curves.curve_means(waves * residuals[:, None])


def _less_means(values: Floats, *groupings: Ints) -> Floats:
    """Of several groupings, by taking out each in turn."""
    each = [(Groups(codes), np.bincount(codes)[:, None]) for codes in reversed(groupings)]
    for _ in range(_ALTERNATIONS if each[1:] else 1):
        before = values
        for groups, sizes in each:
            values = values - (groups.sums(values) / sizes)[groups.codes]
        if np.all(np.abs(values - before) <= 1e-12 * np.abs(before).max(axis=0)):
            break
    return values


def _misfit(design: Floats, values: Floats, sizes: Floats) -> tuple[Floats, int]:
    """Each column's residual sum of squares, and the rank of the design's columns that matter."""
    design = design[
        :, np.sum(design**2, axis=0) > 1e-6 * np.maximum(sizes, 1e-12 * sizes.max(initial=0))
    ]
    explained = values.T @ design @ whiten(design.T @ design).root
    return np.sum(values**2, axis=0) - np.sum(explained**2, axis=1), explained.shape[1]


def _is_clear(before: Floats, after: Floats, added: int, left: int) -> bool:
    """An F test for each shape. A ratio under 2 matters little, however sure it is."""
    if added < 1 or left < 5:
        return False
    ratio = np.max((before - after) / added / np.maximum(after / left, 1e-300))
    return bool(ratio > 2 and fdtrc(added, left, ratio) < FALSE_ALARMS / _SHAPES)
