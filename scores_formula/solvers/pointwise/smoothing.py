"""Smoothing a function that was estimated at each time, only as far as the curves are noisy.

The smoother is chosen as if the function's only error were white noise. What units share along
their curves then counts as signal, so an effect that resembles it is left alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular

from ... import tuning
from ...arrays import Floats
from ..undersmoothing import first_stable, last_tolerated

_FIRST_KNOTS = 100  # doubled until the fit leaves half of them to spare


def white_squares(rows: Floats) -> Floats:
    """About each inner time, a square whose mean is the variance of the rows' white noise.

    Fourth differences leave next to nothing of a smooth curve.
    """
    return np.diff(rows, 4) ** 2 / math.comb(8, 4)


def local_variance(variance: Floats, design_variance: Floats, df: float) -> Floats:
    """What the design gives at each time, times the geometric mean of the excess nearby."""
    window = np.ones(2 * min(int(tuning.POOLED_DF / df / 2), (len(variance) - 1) // 2) + 1)
    logs = np.convolve(np.log(variance / design_variance), window, "same")
    local = design_variance * np.exp(logs / np.convolve(np.ones(len(logs)), window, "same"))
    return local * np.median(variance / local)


@dataclass(frozen=True, eq=False)
class Smoother:
    """It keeps a share of each of some shapes, which are orthonormal in units of the noise."""

    sd: Floats  # (times,)
    shapes: Floats  # (times, k)
    kept: Floats  # (k,)

    def __call__(self, rows: Floats) -> Floats:
        return (rows @ (self.shapes / self.sd[:, None]) * self.kept) @ (self.shapes.T * self.sd)

    def known_errors(self, white: Floats) -> Floats:
        """`(k, times)` independent errors: the bias, and smoothed noise of that variance."""
        passed = self.shapes * self.kept * (np.sqrt(white) / self.sd)[:, None]
        root = np.diag(np.sqrt(self.kept * (1 - self.kept)))
        if white.any():
            values, vectors = np.linalg.eigh(passed.T @ passed + root**2)
            root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        return root @ (self.shapes.T * self.sd)

    def shortfall(self, variance: Floats) -> Floats:
        """Further errors, which bring a variance up to that of the noise and the bias alone."""
        errors = np.sqrt(self.kept)[:, None] * self.shapes.T * self.sd
        return errors * np.sqrt((1 - variance / np.sum(errors**2, axis=0)).clip(0))


def choose_smoother(
    times: Floats, values: Floats, noise: Floats, seen: Floats, order: int, period: float | None
) -> Smoother | None:
    """For a penalty on differences of this `order`. None if the values are best left as they are.

    `noise` is a smooth estimate of the noise's variance, and `seen` that at each time alone. A
    value stands out as a feature only if it is beyond both, which one rare event is not.
    """
    sd, count = np.sqrt(noise), min(len(times), _FIRST_KNOTS)
    while True:
        shapes, roughness = _shapes(times, sd, count, order, period)
        kept = _kept(shapes, roughness, values / sd, np.maximum(seen / noise, 1), order)
        if kept is not None and (count == len(times) or 2 * kept.sum() <= count):
            return Smoother(sd, shapes, kept)
        if count == len(times):
            return None
        count = min(2 * count, len(times))


def _shapes(
    times: Floats, sd: Floats, count: int, order: int, period: float | None
) -> tuple[Floats, Floats]:
    """Orthonormal shapes that the penalty treats separately, and its value for each."""
    knots = times[np.linspace(0, len(times) - 1, count).round().astype(int)]
    basis = np.eye(count)
    if count < len(times):
        basis = spline(knots, basis, period)(times).T
    unit, triangle = np.linalg.qr(basis / sd[:, None])
    differences, span = np.eye(count), period or np.ptp(times)
    if period:
        knots = np.append(knots, knots[:order] + period)
        differences = np.vstack([differences, differences[:order]])
    for step in range(1, order + 1):
        widths = (knots[step:] - knots[:-step])[:, None] / span
        differences = np.diff(differences, axis=0) / widths
    penalty = solve_triangular(triangle, (differences * np.sqrt(widths)).T, trans="T")
    vectors, values, _ = np.linalg.svd(penalty)
    rank = count - (1 if period else order)
    shapes = unit @ vectors[:, ::-1]
    # Functions that are alike then have shapes that are alike, and can share their draws.
    first = np.argmax(np.abs(shapes) > 1e-12, axis=0)  # rounding must not give the sign
    shapes *= np.sign(shapes[first, np.arange(count)])
    return shapes, np.pad(values[:rank], (0, count - rank))[::-1] ** 2


def _kept(
    shapes: Floats, roughness: Floats, values: Floats, excess: Floats, order: int
) -> Floats | None:
    """REML's smoothing, lowered as far as the likelihood tolerates, and then by Lepski's rule."""
    sizes, penalised = values @ shapes, roughness > 0
    logs = -np.arange(np.log(roughness[penalised][0]) - 5, np.log(roughness[-1]) + 10, 0.1)
    removed = 1 / (1 + np.exp(-logs)[:, None] / roughness[penalised])
    best = last_tolerated(logs, np.sum(removed * sizes[penalised] ** 2 - np.log(removed), axis=1))
    # Each rung resolves features about 0.7 times as wide as the one before.
    rungs = np.arange(best, min(best, -np.log(roughness[-1])) - 1e-9, -order * np.log(2))
    kept = 1 / (1 + np.exp(rungs)[:, None] * roughness)
    products = shapes.T * excess @ shapes

    def spread(at: int) -> Floats:
        gaps = [shapes * gap for gap in (*(kept[at + 1 :] - kept[at]), kept[at])]
        variances = [np.sum(gap @ products * gap, axis=1) for gap in gaps]
        variances[-1] += excess * (1 - 2 * shapes**2 @ kept[at])  # from the values themselves
        return np.sqrt(np.maximum(variances, 1e-12))

    chosen = first_stable(np.vstack([kept * sizes @ shapes.T, values]), spread)
    return kept[chosen] if chosen < len(kept) else None


def spline(times: Floats, rows: Floats, period: float | None) -> CubicSpline:
    """Through the values in each row."""
    if period is None:
        return CubicSpline(times, rows, axis=1)
    closed = np.hstack([rows, rows[:, :1]])
    return CubicSpline(np.append(times, times[0] + period), closed, axis=1, bc_type="periodic")
