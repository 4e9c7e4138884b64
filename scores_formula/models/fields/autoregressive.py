"""A draw's fits under AR(1) errors, straight from its multipliers.

The general way builds each draw's series at each cell, and fits every candidate to it. With equal
steps and no gaps, the fits need only a few sums of the series. These are linear in the multipliers
and their lagged products, which all cells share, so a matrix product gives them.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ...arrays import Bools, Floats, Ints, blocks
from ...inference.field_wild import Candidates, residual_squares
from ...solvers.whitening import Markov, Whitener
from .gls import Batch
from .structures import AR1, CorrelationStructure

# Products count until their weight is this small. Single precision could not hold much more.
_NEGLIGIBLE = 1e-5
_MOST_CORRELATION = 0.95
_MOST_PRODUCTS = 8_000


def has_short_cut(structure: CorrelationStructure, batch: Batch, free: Floats) -> Bools:
    """Which cells `Autoregressive` suits, when `(cells, d)` parameters generate their draws."""
    n = batch.observed.shape[1]
    whole = np.ones((1, n), bool)
    has_equal_steps = isinstance(structure, AR1) and len(set(structure.steps)) == 1
    # Some of AR1's relatives, such as corGaus, have no Markov property.
    if not (has_equal_steps and structure.carries_forward):
        return np.zeros(len(free), bool)
    whitener = structure.whitener(structure.values(free[:, None], whole), whole)
    assert isinstance(whitener, Markov)
    rho = np.abs(whitener.link).max(axis=(1, 2))
    is_small = (rho <= _MOST_CORRELATION) & (_lags(rho, n) * n <= _MOST_PRODUCTS)
    return batch.observed.all(axis=1) & is_small


def _lags(rho: Floats, n: int) -> Ints:
    size = np.abs(rho).clip(1e-9, _MOST_CORRELATION)
    return np.ceil(np.log(_NEGLIGIBLE) / np.log(size)).astype(int).clip(1, n - 1)


class Autoregressive:
    """The `fits` to the series that `generating` colours from `middle + multiplier * deviation`.

    `candidates` are the correlations of `fits`, and `own` is each cell's row of both.
    """

    def __init__(
        self, group: Ints, design: Floats, generating: Whitener, middle: Floats, deviation: Floats,
        candidates: Whitener, fits: Candidates, own: Ints,
    ) -> None:  # fmt: skip
        assert isinstance(generating, Markov) and isinstance(candidates, Markov)
        follows = np.diff(group, prepend=-1) == 0
        step, link = follows.argmax(), generating.link[:, 0]
        self.p, self.own, self.lags = fits.p, own, _lags(link[:, step], len(group))
        starts, ends = np.flatnonzero(~follows), np.flatnonzero(~np.roll(follows, -1))
        edges = np.union1d(starts, ends)
        self.edges = np.array([np.isin(edges, starts), np.isin(edges, ends)], np.float32)

        span = _span(design, follows, edges)
        self.linear = (fits.linear @ span.swapaxes(1, 2)[:, None]).astype(np.float32)
        self.sums = _on_multipliers(_on_white(span, link), middle, deviation)
        self.forms = _forms(link, follows, middle, deviation, self.lags.max())
        scale = fits.quadratic[..., 0] / candidates.quadratic()[..., 0]
        weights = _form_weights(link[:, [step]], candidates.link[own, :, step])
        self.quadratic = (weights * scale[own, :, None]).astype(np.float32)

    def fits(self, multipliers: Floats, parts: Iterable[slice]) -> Iterator[tuple[Floats, Floats]]:
        """`Candidates.fit` for each part of the cells, from `(n, draws)` multipliers."""
        g, (n, draws) = multipliers.astype(np.float32), multipliers.shape
        lagged = (g[lag:] * g[: n - lag] for lag in range(self.lags.max() + 1))
        products = np.concatenate([np.ones_like(g[:1]), g, *lagged])
        forms = np.empty((len(self.own), 4, draws), np.float32)
        for cells in blocks(len(self.own), 8 * draws):
            reach = n + 1 + np.sum(n - np.arange(self.lags[cells].max() + 1))
            forms[cells, 0] = self.forms[0][cells] @ products[: 2 * n + 1]
            forms[cells, 1] = self.forms[1][cells, :reach] @ products[:reach]
        _, k, rows, width = self.linear.shape
        for cells in parts:
            sums = self.sums[cells].reshape(-1, n + 1) @ products[: n + 1]
            sums = sums.reshape(-1, width, draws)
            forms[cells, 2:] = self.edges @ np.square(sums[:, : self.edges.shape[1]])
            scores = self.linear[self.own[cells]].reshape(-1, k * rows, width) @ sums
            total = self.quadratic[cells] @ forms[cells]
            yield residual_squares(total, scores.reshape(-1, k, rows, draws), self.p)


def _span(design: Floats, follows: Bools, edges: Ints) -> Floats:
    """Orthonormal rows that span V⁻¹ X at any correlation. The first pick out the `edges`."""
    neighbours = np.roll(design, 1, axis=2) * follows + np.roll(design * follows, -1, axis=2)
    units = np.equal.outer(edges, np.arange(len(follows)))
    units = np.broadcast_to(units, (len(design), *units.shape))
    rows = np.concatenate([units, design, neighbours], axis=1)
    return np.linalg.qr(rows.swapaxes(1, 2))[0].swapaxes(1, 2)


def _on_white(rows: Floats, link: Floats) -> Floats:
    """`(cells or 1, r, n)` weights on a series, as weights on the noise that drives it."""
    weights = np.array(np.broadcast_to(rows, (len(link), *rows.shape[1:])).T)
    for step in reversed(range(1, len(weights))):
        weights[step - 1] += link[:, step] * weights[step]
    return weights.T * np.sqrt(1 - link**2)[:, None]


def _on_multipliers(weights: Floats, middle: Floats, deviation: Floats) -> Floats:
    parts = [weights @ middle[..., None], weights * deviation[:, None]]
    return np.ascontiguousarray(np.concatenate(parts, axis=2), np.float32)


def _forms(
    link: Floats, follows: Bools, middle: Floats, deviation: Floats, lags: int
) -> list[Floats]:
    """The weights on `products` for Σ w², and for Σ w[t] y[t - 1] within groups."""
    constant = np.sum(middle**2, axis=1, keepdims=True)
    squares = [constant, 2 * middle * deviation, deviation**2]
    linear, pairs = np.zeros_like(middle), [np.zeros_like(middle)]
    weight = np.sqrt(1 - link[:, :-1] ** 2) * follows[1:]
    for lag in range(1, lags + 1):
        linear[:, lag:] += weight * middle[:, :-lag]
        linear[:, :-lag] += weight * middle[:, lag:]
        pairs.append(weight * deviation[:, lag:] * deviation[:, :-lag])
        weight = weight[:, :-1] * link[:, lag:-1] * follows[lag + 1 :]
    lagged = [np.sum(linear * middle, axis=1, keepdims=True) / 2, linear * deviation, *pairs]
    return [np.concatenate(parts, axis=1, dtype=np.float32) for parts in (squares, lagged)]


def _form_weights(rho: Floats, candidate: Floats) -> Floats:
    """`(cells, k, 4)` weights for y' V⁻¹ y, on the `_forms` and on y² at starts and at ends.

    With y[t] = rho y[t - 1] + s w[t], a candidate leaves s w[t] + (rho - candidate) y[t - 1].
    """
    s2, gap, own = 1 - rho**2, rho - candidate, 1 - candidate**2
    s, past = np.sqrt(s2), gap**2 / s2
    parts = s2 + gap**2, 2 * s * (gap + rho * past), own - s2 + rho**2 * past, -past
    return np.stack(parts, axis=-1) / own[..., None]
