"""mgcv's spline bases (Wood 2017, chapter 5), turned so that every penalty is diagonal.

The first column of each basis is the constant 1, unless a penalty touches it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, CubicSpline
from scipy.linalg import block_diag, eigh, null_space
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ..arrays import Floats, blocks
from ..errors import Registry

DEGREE = 3  # of a spline, which has that many more functions than intervals
_MAX_THIN_PLATE_KNOTS = 2000

Functions = Callable[[Floats], Floats]  # (n, inputs) -> (n, functions)


@dataclass(frozen=True)
class Basis:
    """The columns `functions(x) @ mix - centre`, with a diagonal penalty per row of `penalties`."""

    functions: Functions
    mix: Floats  # (functions, size)
    penalties: Floats  # (penalties, size)
    centre: Floats | float = 0.0
    native: Floats | None = None  # the `mix` that gives mgcv's own columns, if not the identity
    smoothing: Floats | None = None  # (penalties,): those that `sp=` fixes, and else NaN

    @property
    def to_native(self) -> Floats:
        """`(size, size)`: from these columns to mgcv's."""
        if isinstance(self.functions, _Products):
            return reduce(np.kron, [margin.to_native for margin in self.functions.margins])
        native = np.eye(self.size) if self.native is None else self.native
        return np.linalg.lstsq(self.mix, native, rcond=None)[0]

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
        if self.penalties[:, 0].any():
            return self.restricted(null_space(np.atleast_2d(self._total(x))))
        rest = replace(self, mix=self.mix[:, 1:], penalties=self.penalties[:, 1:])
        return replace(rest, centre=rest._total(x) / len(x))

    def _total(self, x: Floats) -> Floats:
        """Each column's sum over `x`. Curves repeat their times, so one input is counted first."""
        counts = np.ones(len(x))
        if x.shape[1] == 1:
            position, distinct = pd.factorize(x[:, 0])
            x, counts = distinct[:, None], np.bincount(position).astype(float)
        return np.sum([counts[part] @ self(x[part]) for part in blocks(len(x), self.size)], axis=0)

    def restricted(self, span: Floats) -> "Basis":
        """The functions `span`, turned so that their one or two penalties are diagonal again."""
        if not len(self.penalties):
            return replace(self, mix=self.mix @ span)
        touched = span[self.penalties.any(axis=0)]
        _, values, vectors = np.linalg.svd(touched)
        free, rough = np.hsplit(span @ vectors[::-1].T, [-np.sum(values > 1e-9 * values[0])])
        forms = [rough.T * penalty @ rough for penalty in self.penalties]
        turn = eigh(forms[0], sum(forms) if forms[1:] else None)[1]
        rough = rough @ (turn / np.linalg.norm(turn, axis=0))
        penalties = self.penalties @ rough**2
        penalties[penalties < 1e-16 * penalties.sum(axis=0)] = 0
        penalties = np.pad(penalties, ((0, 0), (free.shape[1], 0)))
        return replace(self, mix=self.mix @ np.hstack([free, rough]), penalties=penalties)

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
    """Thin plate splines of any order: radial functions, then the polynomials."""

    knots: Floats
    radial: Floats
    origin: Floats
    unit: float
    order: int = 2

    def __call__(self, x: Floats) -> Floats:
        x = x - self.origin
        parts = blocks(len(x), len(self.knots))
        bends = [_plate_kernel(x[part], self.knots, self.order) @ self.radial for part in parts]
        return np.column_stack([np.vstack(bends), _polynomials(x / self.unit, self.order)])


@dataclass(frozen=True)
class _Products:
    margins: tuple[Basis, ...]
    dims: tuple[int, ...] = ()  # each margin's number of variables, if any has several

    def __call__(self, x: Floats) -> Floats:
        parts = np.hsplit(x, np.cumsum(self.dims)[:-1] if self.dims else len(self.margins))
        columns = (margin(part) for margin, part in zip(self.margins, parts, strict=True))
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
    mix = np.column_stack([rotation[:, :count], rotation[:, count:] @ vectors])
    mix *= triangle[0, 0] if count else 1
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


def b_splines(
    low: float, high: float, k: int, degree: int = 3, order: int = 2
) -> tuple[Functions, Floats]:
    """`k` B-splines on even knots, and the penalty on their differences of this `order`."""
    knots = low + (high - low) * np.arange(-degree, k + 1) / (k - degree)
    differences = np.diff(np.eye(k), order, axis=0)
    return _Splines(BSpline(knots, np.eye(k), degree), low, high), differences.T @ differences


def p_spline(x: Floats, k: int, degree: int = 3, order: int = 2) -> Basis:
    """`bs="ps"`: Eilers and Marx's P-splines, over a range widened by 0.1% as in mgcv."""
    margin = 0.001 * np.ptp(x)
    functions, penalty = b_splines(x.min() - margin, x.max() + margin, k, degree, order)
    return diagonalised(functions, penalty, _line(np.arange(k, dtype=float))[:, 1:] ** range(order))


def _plate_kernel(x: Floats, knots: Floats, order: int) -> Floats:
    """Duchon's radial function, with the sign that makes the penalty positive."""
    distance, power = cdist(x, knots), 2 * order - x.shape[1]
    values = distance**power if power % 2 else xlogy(distance**power, distance)
    return values if (power // 2) % 2 else -values


def _cubic_kernel(knots: Floats) -> LinearOperator:
    """`|x - x'|³` for sorted knots on a line. Running sums apply it in linear time."""
    powers = knots ** np.arange(4)
    weights = powers.T[::-1, :, None] * np.array([1.0, -3, 3, -1])[:, None, None]

    def times(values: Floats) -> Floats:
        sums = np.cumsum(powers.T[:, :, None] * values.reshape(len(knots), -1), axis=1)
        return np.sum(weights * (2 * sums - sums[:, -1:]), axis=0).reshape(values.shape)

    return LinearOperator((len(knots),) * 2, times, matmat=times, dtype=float)


def _polynomials(x: Floats, order: int) -> Floats:
    """The monomials of a degree below `order`, the constant first."""
    picks = (combinations_with_replacement(range(x.shape[1]), degree) for degree in range(order))
    return np.column_stack([x[:, list(pick)].prod(axis=1) for each in picks for pick in each])


def thin_plate(x: Floats, k: int, order: int = 2) -> Basis:
    """`bs="tp"`: Wood's (2003) low-rank thin plate splines, of the columns of `x`."""
    points = np.unique(x[:, 0])[:, None] if x.shape[1] == 1 else np.unique(x, axis=0)
    if len(points) > _MAX_THIN_PLATE_KNOTS:
        points = points[np.linspace(0, len(points) - 1, _MAX_THIN_PLATE_KNOTS).round().astype(int)]
    origin, unit = points.mean(axis=0), float(np.ptp(points, axis=0).max())
    knots = points - origin
    is_cubic, is_tall = x.shape[1] == 1 and order == 2, len(knots) > 8 * k
    kernel = _cubic_kernel(knots) if is_cubic and is_tall else _plate_kernel(knots, knots, order)
    plane = _polynomials(knots / unit, order)
    if is_tall:
        values, vectors = eigsh(kernel, k, v0=np.cos(np.arange(len(knots))))
    else:
        values, vectors = np.linalg.eigh(kernel)
    largest = np.argsort(-np.abs(values))[:k]
    leading = vectors[:, largest]
    radial = leading @ np.linalg.qr(leading.T @ plane, mode="complete")[0][:, plane.shape[1] :]
    radial /= np.sqrt(np.mean((kernel @ radial) ** 2, axis=0))
    bends, size = kernel @ radial, radial.shape[1]
    penalty = np.zeros((k, k))
    penalty[:size, :size] = radial.T @ bends
    functions: Functions = _Plate(knots, radial, origin, unit, order)
    if is_cubic:
        # In one dimension these are natural cubic splines, which are far cheaper to evaluate.
        apart = np.diff(knots[:, 0], prepend=-np.inf) > 1e-9 * unit
        at_knots = np.hstack([bends, plane])[apart]
        spline = CubicSpline(points[apart, 0], at_knots, bc_type="natural")
        functions = _Splines(spline, points[0, 0], points[-1, 0])
    # mgcv takes the eigenvectors in their signed order, and centres x on the data's mean.
    ordered = vectors[:, largest[np.argsort(values[largest])]]
    own = _polynomials((points - x.mean(axis=0)) / unit, order)
    turned = ordered @ np.linalg.qr(ordered.T @ own, mode="complete")[0][:, ::-1][:, :size]
    parts = (np.linalg.lstsq(a, b, rcond=None)[0] for a, b in ((radial, turned), (plane, own)))
    return replace(diagonalised(functions, penalty, np.eye(k)[:, size:]), native=block_diag(*parts))


def by_values(basis: Basis, x: Floats) -> Basis:
    """The same smooth, rotated from its values at even points, as mgcv has a tensor's margins."""
    points = np.linspace(x.min(), x.max(), basis.size)
    inverse = np.linalg.inv(values := basis(points[:, None]))
    penalty = inverse.T * basis.penalties[0] @ inverse
    rotated = diagonalised(basis.functions, penalty, values[:, basis.penalties[0] == 0])
    return replace(rotated, mix=basis.mix @ inverse @ rotated.mix, native=basis.mix @ inverse)


def tensor(margins: Sequence[Basis], dims: tuple[int, ...] = ()) -> Basis:
    """`te()`: all products of the margins' columns, with a penalty along each margin."""
    penalties = [
        reduce(np.kron, [m.penalties[0] if m is rough else np.ones(m.size) for m in margins])
        for rough in margins
    ]
    return Basis(_Products(tuple(margins), dims), np.eye(len(penalties[0])), np.array(penalties))


@dataclass(frozen=True)
class BasisKind:
    """What a value of `bs=` stands for."""

    build: Callable[[Floats, int, float | None], Basis]  # from (n, inputs) values, k and period=
    smallest_k: int
    by_values: bool = False  # whether mgcv reparametrises it as a margin of te()
    of_order: Callable[[Floats, int, tuple[int, ...]], Basis] | None = None  # with m= for period=
    is_plate: bool = False  # a thin plate spline, which may have two variables
    is_shrunk: bool = False  # whether its null space is penalised too


def _plate_of_order(x: Floats, k: int, m: tuple[int, ...]) -> Basis:
    return thin_plate(x, k, m[0])


def _p_spline_of_order(x: Floats, k: int, m: tuple[int, ...]) -> Basis:
    return p_spline(x[:, 0], k, m[0] + 1, m[-1])


_KINDS = {
    "tp": BasisKind(lambda x, k, _: thin_plate(x, k), 3, True, _plate_of_order, is_plate=True),
    "cr": BasisKind(lambda x, k, _: cubic_regression(x[:, 0], k), 3),
    "cc": BasisKind(lambda x, k, period: cyclic(x[:, 0], k, period), 4),
    "ps": BasisKind(lambda x, k, _: p_spline(x[:, 0], k), 4, True, _p_spline_of_order),
}
_KINDS["ts"] = replace(_KINDS["tp"], is_shrunk=True)
_KINDS["cs"] = replace(_KINDS["cr"], is_shrunk=True)
BASIS_KINDS = Registry("basis", _KINDS)
BASIS_KINDS.built_in |= {"re", "fs"}  # random terms
