"""mgcv's spline bases (Wood 2017, chapter 5), turned so that every penalty is diagonal.

The first column of each basis is the constant 1, which no penalty touches.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, CubicSpline
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ..arrays import Floats, blocks

_MAX_THIN_PLATE_KNOTS = 2000

Functions = Callable[[Floats], Floats]  # (n, inputs) -> (n, functions)


@dataclass(frozen=True)
class Basis:
    """The columns `functions(x) @ mix - centre`, with a diagonal penalty per row of `penalties`."""

    functions: Functions
    mix: Floats  # (functions, size)
    penalties: Floats  # (penalties, size)
    centre: Floats | float = 0.0

    @property
    def size(self) -> int:
        return self.mix.shape[1]

    def __call__(self, x: Floats) -> Floats:
        if x.shape[1] != 1:
            return self.functions(x) @ self.mix - self.centre
        position, distinct = pd.factorize(x[:, 0])
        return (self.functions(distinct[:, None]) @ self.mix - self.centre)[position]

    def centred(self, x: Floats) -> "Basis":
        """Without the constant, and summing to zero over `x`: mgcv's identifiability constraint."""
        rest = replace(self, mix=self.mix[:, 1:], penalties=self.penalties[:, 1:])
        total = sum(rest(x[part]).sum(axis=0) for part in blocks(len(x), self.size))
        return replace(rest, centre=total / len(x))

    def unpenalised(self) -> "Basis":
        return replace(self, penalties=self.penalties[:0])


@dataclass(frozen=True)
class _Splines:
    """Splines of one variable that go on as straight lines beyond `low` and `high`."""

    spline: CubicSpline | BSpline
    low: float
    high: float

    def __call__(self, x: Floats) -> Floats:
        inside = np.clip(x[:, 0], self.low, self.high)
        values = self.spline(inside)
        if (beyond := np.flatnonzero(inside != x[:, 0])).size:
            values[beyond] += (x[beyond] - inside[beyond, None]) * self.spline(inside[beyond], 1)
        return values


@dataclass(frozen=True)
class _Plate:
    """Thin plate splines of two variables: radial functions, then the plane."""

    knots: Floats
    radial: Floats
    origin: Floats
    unit: float

    def __call__(self, x: Floats) -> Floats:
        x = x - self.origin
        parts = blocks(len(x), len(self.knots))
        bends = np.vstack([_plate_kernel(x[part], self.knots) @ self.radial for part in parts])
        return np.column_stack([bends, np.ones(len(x)), x / self.unit])


@dataclass(frozen=True)
class _Products:
    margins: tuple[Basis, ...]

    def __call__(self, x: Floats) -> Floats:
        columns = (margin(x[:, [at]]) for at, margin in enumerate(self.margins))
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(x), -1), columns)


def _ones(x: Floats) -> Floats:
    return np.ones((len(x), 1))


def constant() -> Basis:
    """The basis of an effect that does not vary."""
    return Basis(_ones, np.ones((1, 1)), np.zeros((0, 1)))


def diagonalised(functions: Functions, penalty: Floats, free: Floats) -> Basis:
    """Rotate to the penalty's eigenvectors. `free` spans its null space, the constant first."""
    count = free.shape[1]
    rotation, triangle = np.linalg.qr(free, mode="complete")
    values, vectors = np.linalg.eigh(rotation[:, count:].T @ penalty @ rotation[:, count:])
    mix = np.column_stack([rotation[:, :count], rotation[:, count:] @ vectors]) * triangle[0, 0]
    diagonal = np.concatenate([np.zeros(count), np.maximum(values / values[-1], 1e-15)])
    return Basis(functions, mix, diagonal[None])


def _knots(x: Floats, k: int) -> Floats:
    return np.quantile(np.unique(x), np.linspace(0, 1, k))


def _curvature_penalty(spline: CubicSpline) -> Floats:
    """The integral of f''², which is exact at two Gauss points per interval."""
    width, middle = np.diff(spline.x), (spline.x[1:] + spline.x[:-1]) / 2
    nodes = np.concatenate([middle - width / 12**0.5, middle + width / 12**0.5])
    bends = spline(nodes, 2) * np.sqrt(np.tile(width, 2))[:, None]
    return bends.T @ bends


def _line(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), (x - x.mean()) / np.ptp(x)])


def cubic_regression(x: Floats, k: int) -> Basis:
    """`bs="cr"`: natural cubic splines with knots at quantiles of the distinct values."""
    knots = _knots(x, k)
    spline = CubicSpline(knots, np.eye(k), bc_type="natural")
    functions = _Splines(spline, knots[0], knots[-1])
    return diagonalised(functions, _curvature_penalty(spline), _line(knots))


def cyclic(x: Floats, k: int, period: float | None = None) -> Basis:
    """`bs="cc"`: cubic splines that join up. Without a `period` the ends of `x` are one point."""
    knots = _knots(
        x if period is None else np.append(x[x < x.min() + period * (1 - 1e-9)], x.min() + period),
        k,
    )
    spline = CubicSpline(knots, np.eye(k - 1)[np.arange(k) % (k - 1)], bc_type="periodic")
    functions = _Splines(spline, -np.inf, np.inf)
    return diagonalised(functions, _curvature_penalty(spline), np.ones((k - 1, 1)))


def third_order(x: Floats, k: int) -> Basis:
    """`k` cubic B-splines with knots at quantiles, and a penalty on the third derivative.

    They suit a slope. A penalty on the second pulls it towards a constant, and natural splines
    force that at both ends, where it often changes fastest.
    """
    knots = _knots(x, k - 2)
    spline = BSpline(np.pad(knots, 3, mode="edge"), np.eye(k), 3)
    # A quadratic's coefficients are its blossom at each function's inner knots.
    inner = (np.lib.stride_tricks.sliding_window_view(spline.t[1:-1], 3) - x.mean()) / np.ptp(x)
    free = [np.ones(k), inner.mean(axis=1), np.mean(inner * np.roll(inner, 1, axis=1), axis=1)]
    return _by_third_derivative(_Splines(spline, knots[0], knots[-1]), knots, np.column_stack(free))


def third_order_cyclic(x: Floats, k: int, period: float | None) -> Basis:
    """The splines of `bs="cc"`, with the same penalty."""
    splines = cyclic(x, k, period).functions
    assert isinstance(splines, _Splines)
    return _by_third_derivative(splines, splines.spline.x, np.ones((k - 1, 1)))


def _by_third_derivative(splines: _Splines, knots: Floats, free: Floats) -> Basis:
    """Rotate so that the integral of f'''² is diagonal.

    Uneven knots spread its eigenvalues too widely to find them from the matrix, so its root is
    used.
    """
    root = splines.spline((knots[1:] + knots[:-1]) / 2, 3) * np.sqrt(np.diff(knots))[:, None]
    _, values, vectors = np.linalg.svd(root)
    rank = len(free) - free.shape[1]
    diagonal = np.append(np.zeros(free.shape[1]), np.maximum(values[:rank] / values[0], 1e-15) ** 2)
    return Basis(splines, np.column_stack([free, vectors[:rank].T]), diagonal[None])


def b_splines(low: float, high: float, k: int) -> tuple[Functions, Floats]:
    """`k` cubic B-splines on even knots, and their second-difference penalty."""
    knots = low + (high - low) * np.arange(-3, k + 1) / (k - 3)
    differences = np.diff(np.eye(k), 2, axis=0)
    return _Splines(BSpline(knots, np.eye(k), 3), low, high), differences.T @ differences


def p_spline(x: Floats, k: int) -> Basis:
    """`bs="ps"`: Eilers and Marx's P-splines, over a range widened by 0.1% as in mgcv."""
    margin = 0.001 * np.ptp(x)
    functions, penalty = b_splines(x.min() - margin, x.max() + margin, k)
    return diagonalised(functions, penalty, _line(np.arange(k, dtype=float)))


def _plate_kernel(x: Floats, knots: Floats) -> Floats:
    distance = cdist(x, knots)
    return distance**3 if x.shape[1] == 1 else xlogy(distance**2, distance)


def thin_plate(x: Floats, k: int) -> Basis:
    """`bs="tp"`: Wood's (2003) low-rank thin plate splines, of the one or two columns of `x`."""
    points = np.unique(x[:, 0])[:, None] if x.shape[1] == 1 else np.unique(x, axis=0)
    if len(points) > _MAX_THIN_PLATE_KNOTS:
        points = points[np.linspace(0, len(points) - 1, _MAX_THIN_PLATE_KNOTS).round().astype(int)]
    origin, unit = points.mean(axis=0), float(np.ptp(points, axis=0).max())
    knots = points - origin
    kernel, plane = (
        _plate_kernel(knots, knots),
        np.column_stack([np.ones(len(knots)), knots / unit]),
    )
    if len(knots) > 8 * k:
        values, vectors = eigsh(kernel, k, v0=np.cos(np.arange(len(knots))))
    else:
        values, vectors = np.linalg.eigh(kernel)
    leading = vectors[:, np.argsort(-np.abs(values))[:k]]
    radial = leading @ np.linalg.qr(leading.T @ plane, mode="complete")[0][:, plane.shape[1] :]
    radial /= np.sqrt(np.mean((kernel @ radial) ** 2, axis=0))
    bends, size = kernel @ radial, radial.shape[1]
    penalty = np.zeros((k, k))
    penalty[:size, :size] = radial.T @ bends
    functions: Functions = _Plate(knots, radial, origin, unit)
    if x.shape[1] == 1:
        # In one dimension these are natural cubic splines, which are far cheaper to evaluate.
        apart = np.diff(knots[:, 0], prepend=-np.inf) > 1e-9 * unit
        at_knots = np.hstack([bends, plane])[apart]
        spline = CubicSpline(points[apart, 0], at_knots, bc_type="natural")
        functions = _Splines(spline, points[0, 0], points[-1, 0])
    return diagonalised(functions, penalty, np.eye(k)[:, size:])


def by_values(basis: Basis, x: Floats) -> Basis:
    """The same smooth, rotated from its values at even points, as mgcv has a tensor's margins."""
    points = np.linspace(x.min(), x.max(), basis.size)
    inverse = np.linalg.inv(basis(points[:, None]))
    penalty = inverse.T * basis.penalties[0] @ inverse
    rotated = diagonalised(basis.functions, penalty, _line(points))
    return replace(rotated, mix=basis.mix @ inverse @ rotated.mix)


def tensor(margins: Sequence[Basis]) -> Basis:
    """`te()`: all products of the margins' columns, with a penalty along each margin."""
    penalties = [
        reduce(np.kron, [m.penalties[0] if m is rough else np.ones(m.size) for m in margins])
        for rough in margins
    ]
    return Basis(_Products(tuple(margins)), np.eye(len(penalties[0])), np.array(penalties))


@dataclass(frozen=True)
class BasisKind:
    """What a value of `bs=` stands for."""

    build: Callable[[Floats, int, float | None], Basis]  # from (n, inputs) values, k and period=
    smallest_k: int
    by_values: bool = False  # whether mgcv reparametrises it as a margin of te()


BASIS_KINDS = {
    "tp": BasisKind(lambda x, k, _: thin_plate(x, k), 3, by_values=True),
    "cr": BasisKind(lambda x, k, _: cubic_regression(x[:, 0], k), 3),
    "cc": BasisKind(lambda x, k, period: cyclic(x[:, 0], k, period), 4),
    "ps": BasisKind(lambda x, k, _: p_spline(x[:, 0], k), 4, by_values=True),
}
