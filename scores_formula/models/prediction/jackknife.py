"""The jackknife+ of Barber, Candès, Ramdas and Tibshirani (2021), with subjects as its units."""

import numpy as np

from ...arrays import Floats, Ints, blocks, members
from .mean import LinearMean
from .spread import Places, Spread, Spreads, ratio
from .subjects import Subjects

MOST_FOLDS = 200  # past that, subjects are left out several at a time, which is their CV+
SELECTIONS = 2520  # of one curve from each subject; up to 10 curves come equally often


class Jackknife:
    """A curve's score is its largest distance from the other subjects' mean, in their spreads."""

    def __init__(
        self, subjects: Subjects, mean: LinearMean, spreads: Spreads, places: Places
    ) -> None:
        self.mean, self.owner, self.shares = mean, subjects.owner, subjects.shares
        # Dealt out by their data, so that the band does not depend on labels or on order.
        ranks = np.argsort(np.argsort(np.bincount(subjects.subject, subjects.outcome)))
        folds = ranks % MOST_FOLDS
        self.fold, self.scores = folds[self.owner], np.zeros(len(self.owner))
        self.fits: list[tuple[Floats, Spread]] = []
        for rows in members(folds[subjects.subject]):
            coefficients, weights = mean.without(rows), self.shares[subjects.curve]
            weights[rows] = 0
            residuals = mean.residuals(coefficients)
            spread, own = spreads.of(residuals, weights), residuals[rows]
            below, above = spread.at(places.take(rows)).T
            distances = ratio(np.abs(own), np.where(own > 0, above, below), np.inf)
            np.maximum.at(self.scores, subjects.curve[rows], np.where(own == 0, 0, distances))
            self.fits.append((coefficients, spread))

    def rank(self, alpha: float) -> float:
        """That of the limits among the curves' proposals, when each subject has a weight of 1.

        Curves of different subjects are exchangeable, so with one from each it is the curve that
        comes `alpha (n + 1)` from the top. With several, it is averaged over choices of one.
        """
        count = self.owner.max() + 1
        if count == len(self.owner):
            return float(alpha * (count + 1) - 0.5)
        order = np.argsort(-self.scores, kind="stable")
        ranks, rng = _ranks(self.shares[order]), np.random.default_rng(0)
        curves = sorted(members(self.owner[order]), key=lambda own: own[0])
        chosen = [rng.permutation(np.resize(ranks[own], SELECTIONS)) for own in curves]
        return float(np.quantile(chosen, alpha, axis=0, method="weibull").mean())

    def limits(self, columns: Floats, cells: Floats, places: Places, alpha: float) -> Floats:
        """`(2, points)`. Each curve proposes its score about the fit that left it out."""
        found, rank = np.empty((2, len(columns))), self.rank(alpha)
        for part in blocks(len(columns), len(self.scores), at_least=100):
            at, own = (columns[part], cells[part]), places.take(part)
            centres = np.array([self.mean.values(fit, *at) for fit, _ in self.fits])[self.fold]
            spreads = np.array([spread.at(own) for _, spread in self.fits])
            for side, sign in enumerate((-1, 1)):
                spread = spreads[self.fold, :, side]
                reach = np.where(spread > 0, self.scores[:, None], 0) * spread
                found[side, part] = sign * _from_top((sign * centres + reach).T, self.shares, rank)
        return found


def _ranks(weights: Floats) -> Floats:
    """Along the last axis: the weight before each, and half of its own."""
    return np.cumsum(weights, axis=-1) - weights / 2


def _from_top(values: Floats, weights: Floats, rank: float) -> Floats:
    """In each row, the value of this rank from the top, between two if need be."""
    order, row = np.argsort(-values, axis=1), np.arange(len(values))
    ranks = _ranks(weights[order]).round(9)
    after: Ints = np.minimum(np.sum(ranks < round(rank, 9), axis=1), len(weights) - 1)
    before = np.maximum(after - 1, 0)
    low, high = values[row, order[row, after]], values[row, order[row, before]]
    share = ratio(ranks[row, after] - round(rank, 9), ranks[row, after] - ranks[row, before], 0)
    with np.errstate(invalid="ignore"):  # an infinite score gives an infinite limit
        return np.where((share > 0) & (high > low), low + share * (high - low), low)
