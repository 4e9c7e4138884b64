"""The cluster-robust variances of the wild bootstrap's draws, which are most of its cost.

Each is the sum over clusters of `(loading @ influence' @ new residuals)²`. The forms here differ
only in the order of the sums, and the cheapest is taken.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Ints, blocks

_MAX_PRODUCT_CELLS = 30_000_000
_PASS = 20  # an elementwise pass over an array costs as much as this many terms of a product

Variances = Callable[[Floats, Floats], Floats]  # multipliers and refits -> (draws, points)


def variance_function(
    rows: Floats, residuals: Floats, influence: Floats, loadings: Floats
) -> tuple[Variances, int]:
    """The function, and the cells of working memory that it needs for each draw."""
    (clusters, depth, width), points, rank = influence.shape, len(loadings), rows.shape[2]
    if depth > 1:
        groups = _same_designs(rows)
        shared = len(groups) * (depth * (rank + points) + _PASS * points) + 2 * clusters * points
        apart = clusters * (depth * (rank + width) + width * min(points, width))
        apart += width * points * min(clusters, width / 2)
        if shared < apart and (len(groups) * depth + clusters) * points <= _MAX_PRODUCT_CELLS:
            return _by_design(groups, rows, residuals, influence, loadings), max(clusters, points)
    cells = max(clusters, points, width**2, min(clusters, 250) * depth)
    return _by_cluster(rows, residuals, influence, loadings), cells


def _same_designs(rows: Floats) -> list[Ints]:
    """The clusters in groups whose cross products agree but for rounding, on two probes."""
    probes = np.cos(np.arange(1, rows.shape[2] + 1)[:, None] ** 2 * [1.0, np.e])
    marks = np.sum((rows @ probes) ** 2, axis=1)
    order = np.argsort(marks[:, 0], kind="stable")
    differs = np.abs(np.diff(marks[order], axis=0)) > 1e-11 * marks[order[1:]]
    return np.split(order, np.flatnonzero(differs.any(axis=1)) + 1)


def _by_design(
    groups: list[Ints], rows: Floats, residuals: Floats, influence: Floats, loadings: Floats
) -> Variances:
    """A refit moves all clusters with one design alike, so their squares expand into three sums."""
    own = np.einsum("cd,cdw->cw", residuals, influence) @ loadings.T
    parts = [(at, rows[at[0]].T, influence[at[0]] @ loadings.T, 2 * own[at]) for at in groups]
    squares = own**2

    def variances(multipliers: Floats, shift: Floats) -> Floats:
        total = multipliers**2 @ squares
        for members, design, to_points, twice in parts:
            moved = shift @ design @ to_points
            total += moved * (len(members) * moved - multipliers[:, members] @ twice)
        return total

    return variances


def _by_cluster(rows: Floats, residuals: Floats, influence: Floats, loadings: Floats) -> Variances:
    clusters, depth, width = influence.shape
    left, right = np.triu_indices(width)
    small = max(len(loadings), clusters if depth == 1 else 0) * len(left) <= _MAX_PRODUCT_CELLS
    by_products = small and min(clusters, len(loadings)) > width
    if by_products:
        products = (loadings[:, left] * loadings[:, right] * np.where(left == right, 1, 2)).T
    if by_products and depth == 1:
        row_products = influence[:, 0, left] * influence[:, 0, right]
        return lambda multipliers, shift: (
            (multipliers * residuals[:, 0] - shift @ rows[:, 0].T) ** 2 @ row_products @ products
        )

    def variances(multipliers: Floats, shift: Floats) -> Floats:
        count = len(shift)
        total = np.zeros((count, width, width) if by_products else (count, len(loadings)))
        for part in blocks(clusters, count * max(depth, width if by_products else len(loadings))):
            errors = (shift @ rows[part].reshape(-1, shift.shape[1]).T).reshape(count, -1, depth)
            errors -= multipliers[:, part, None] * residuals[part]
            scores = errors.transpose(1, 0, 2) @ influence[part]  # (clusters, draws, width)
            if by_products:
                total += scores.transpose(1, 2, 0) @ scores.transpose(1, 0, 2)
            else:
                at_points = scores @ loadings.T
                total += np.einsum("cbm,cbm->bm", at_points, at_points)
        return total[:, left, right] @ products if by_products else total

    return variances
