"""How far subjects lie above and below the mean: a profile, times a factor per covariate.

It decides only the band's shape. The level comes from the subjects that it has not seen.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from .mean import between


def bin_centres(values: Floats, least: float) -> Floats:
    """Of runs of neighbouring values, each with at least `least` of them."""
    ordered, edges = np.sort(values), [0]
    while edges[-1] + 2 * (step := int(np.ceil(least))) <= len(ordered):
        edge = int(np.searchsorted(ordered, ordered[edges[-1] + step - 1], side="right"))
        if edge + step > len(ordered):
            break
        edges.append(edge)
    return np.array([run[0] + (run - run[0]).mean() for run in np.split(ordered, edges[1:])])


@dataclass(frozen=True, eq=False)
class Places:
    """Where some rows lie among the bins of the domain, and of each covariate."""

    along: Floats
    covariates: list[Floats]

    def take(self, rows: Ints | slice) -> "Places":
        return Places(self.along[rows], [own[rows] for own in self.covariates])


@dataclass(frozen=True, eq=False)
class Spread:
    profile: Floats  # (bins, 2): below the mean, and above it
    factors: list[Floats]  # for each covariate, at each of its bins

    def at(self, places: Places) -> Floats:
        """`(rows, 2)`."""
        spread = between(self.profile, places.along)
        for factors, own in zip(self.factors, places.covariates, strict=True):
            spread *= between(factors, own)[:, None]
        return spread


class Spreads:
    """Estimates the spread of a fit's rows, with some of them given no weight.

    `items` are the sets of rows that share their covariates: curves, or else single rows.
    """

    def __init__(self, places: Places, items: Ints, counts: list[int]) -> None:
        self.items, self.counts, self.bins = items, counts, places.along.round().astype(int)
        first = np.unique(items, return_index=True)[1]
        self.groups = [own[first].round().astype(int) for own in places.covariates]

    def of(self, residuals: Floats, weights: Floats) -> Spread:
        sides, size = 2 * self.bins + (residuals > 0), 2 * self.counts[0]
        counts = np.bincount(sides, weights, size).reshape(-1, 2)
        squares = np.bincount(sides, weights * residuals**2, size).reshape(-1, 2)
        both = ratio(squares.sum(axis=1), counts.sum(axis=1), squares.sum() / counts.sum())
        # Each side gets one more residual of the usual size, since it may have few of its own.
        profile, factors = np.sqrt((squares + both[:, None]) / (counts + 1)), []
        if self.groups:
            scale = profile.ravel()[sides]
            weights = weights * (scale > 0)
            held = np.bincount(self.items, weights)
            summed = np.bincount(self.items, weights * ratio(np.abs(residuals), scale, 0))
            sizes = ratio(summed, held, 0)
            for groups, count in zip(self.groups, self.counts[1:], strict=True):
                factors.append(_shrunk_means(sizes[held > 0], groups[held > 0], count))
                sizes = ratio(sizes, factors[-1][groups], 0)
        return Spread(profile, factors)


def ratio(top: Any, bottom: Any, otherwise: float) -> Floats:
    return np.divide(top, bottom, out=np.full(np.shape(top), float(otherwise)), where=bottom > 0)


def _shrunk_means(sizes: Floats, groups: Ints, count: int) -> Floats:
    """Each group's mean over the mean of all, as a one-way random effects model predicts it."""
    members, whole = np.bincount(groups, minlength=count), sizes.mean()
    means, used = ratio(np.bincount(groups, sizes, count), members, whole), np.sum(members > 0)
    if not (1 < used < len(sizes) and whole > 0):
        return np.ones(count)
    within = np.sum((sizes - means[groups]) ** 2) / (len(sizes) - used)
    excess = members @ (means - whole) ** 2 - (used - 1) * within
    among = max(excess, 0) / (len(sizes) - members @ members / len(sizes))
    return 1 + ratio(members * among, members * among + within, 0) * (means / whole - 1)
