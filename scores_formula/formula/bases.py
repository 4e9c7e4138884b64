"""Transforms that learn from the training rows: scalings, polynomials and splines."""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from formulaic import transforms
from scipy.interpolate import BSpline

from ..arrays import Floats
from ..errors import ScoresError
from .harrell import rcs
from .values import (
    State,
    Value,
    combined,
    matrix,
    option,
    require_room,
    whole,
)
from .vectors import observed, quantiles

MAX_DEGREE = 30
MAX_BASIS = 1_000


def _on_finite_rows(x: Value, width: int, basis: Callable[[Floats], Floats]) -> Floats:
    """A basis (n, columns) that is missing wherever x is not finite."""
    if not x.per_row:
        raise ScoresError("The first argument must be a column of the data.")
    numbers = x.numbers()
    require_room(len(numbers), width)
    finite = np.isfinite(numbers)
    if len(numbers) and finite.all():
        return np.asarray(basis(numbers))
    rows = np.asarray(basis(numbers[finite] if finite.any() else np.zeros(1)))
    filled = np.full((len(numbers), rows.shape[1]), np.nan)
    filled[finite] = rows
    return filled


def _rescale(state: State, x: Value, center: bool | float, scale: bool | float, ddof: int) -> Value:
    if not state:
        transforms.scale(observed(x), center=center, scale=scale, ddof=ddof, _state=state)
        if state["scale"] is not None and not abs(state["scale"]) > 0:
            raise ScoresError("A constant cannot be scaled.")
    return combined("number", transforms.scale(x.numbers(), _state=state), x)


def _scale(
    state: State, x: Value, center: Value | None = None, scale: Value | None = None
) -> Value:
    shift = True if center is None else option(center, "center", None)
    return _rescale(state, x, shift, True if scale is None else option(scale, "scale", None), 1)


def _standardize(
    state: State,
    x: Value,
    center: Value | None = None,
    rescale: Value | None = None,
    ddof: Value | None = None,
) -> Value:
    """patsy's, which divides by the standard deviation even if it does not centre."""
    divides = option(rescale, "rescale", True)
    scaled = _rescale(state, x, True, divides, whole(ddof, "ddof", 0, 0, 1))
    if option(center, "center", True):
        return scaled
    return combined("number", x.numbers() / (state["scale"] if divides else 1), x)


def _powers(state: State, x: Value, degree: int, raw: bool) -> Floats:
    if not raw and not state:
        numbers = observed(x)
        if len(np.unique(numbers[:1000])) <= degree and len(np.unique(numbers)) <= degree:
            raise ScoresError("The degree must be less than the number of distinct values.")
    require_room(len(x.data), degree)
    if raw:
        return transforms.poly(x.numbers(), degree, raw=True)
    return _on_finite_rows(x, degree, partial(transforms.poly, degree=degree, _state=state))


def _poly(
    state: State, x: Value, *others: Value, degree: Value | None = None, raw: Value | None = None
) -> Value:
    if len(others) == 1 and not others[0].per_row and degree is None:
        degree, others = others[0], ()
    if not all(value.per_row for value in (x, *others)):
        raise ScoresError("Write poly(x, 2), poly(x, 2, raw=TRUE) or poly(x, z, degree=2).")
    top, is_raw = whole(degree, "degree", 1, 1, MAX_DEGREE), option(raw, "raw", False)
    count = 1 + len(others)
    require_room(len(x.data), math.comb(top + count, count) - 1)
    bases = [
        _powers(state.setdefault(str(i), {}), value, top, is_raw)
        for i, value in enumerate((x, *others))
    ]
    if not others:
        return matrix(bases[0])
    picks = combinations_with_replacement(range(count + 1), top)
    exponents = sorted(([p.count(i) for i in range(count)] for p in picks), key=lambda e: e[::-1])
    columns = [
        math.prod(basis[:, power - 1] for basis, power in zip(bases, powers, strict=True) if power)
        for powers in exponents[1:]
    ]
    return matrix(np.column_stack(columns), (".".join(map(str, e)) for e in exponents[1:]))


def _knots(
    x: Value, df: Value | None, fewest: int, knots: Value | None, ends: list[float | None]
) -> tuple[Floats, float, float]:
    """Inner knots, given or at quantiles, and the boundary. `fewest` is df without any."""
    numbers = observed(x)
    low = numbers.min() if ends[0] is None else ends[0]
    high = numbers.max() if ends[1] is None else ends[1]
    if not -np.inf < low < high < np.inf:
        raise ScoresError("A spline needs values that vary, between finite boundary knots.")
    if knots is not None:
        inner = np.sort(knots.floats("knots"))
        require_room(len(inner), len(inner))
        if not np.all((inner >= low) & (inner <= high)):
            raise ScoresError(f"The knots must lie between {low:g} and {high:g}.")
        return inner, low, high
    count = whole(df, "df", fewest, fewest, MAX_BASIS) - fewest
    inside = numbers[(numbers >= low) & (numbers <= high)]
    if not len(inside):
        raise ScoresError("No values lie between the boundary knots.")
    return quantiles(inside, np.linspace(0, 1, count + 2)[1:-1]), low, high


def _boundary(knots: Value | None) -> list[float | None]:
    if knots is None:
        return [None, None]
    if len(knots.constants("Boundary.knots")) != 2:
        raise ScoresError("Boundary.knots must be two numbers.")
    return np.sort(knots.numbers()).tolist()


def _b_splines(inner: Floats, low: float, high: float, degree: int) -> BSpline:
    """All the B-splines. Knots that tie with the boundary give columns of zeros, as in R."""
    knots = np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)]
    count, first, last = len(knots) - degree - 1, np.sum(inner == low), np.sum(inner == high)
    return BSpline(knots[first : len(knots) - last], np.eye(count)[first : count - last], degree)


def _bs(
    state: State,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
    *,
    include_intercept: Value | None = None,
    lower_bound: Value | None = None,
    upper_bound: Value | None = None,
) -> Value:
    """splines::bs, and patsy's names for its arguments. The end pieces continue outwards."""
    if not state:
        power = whole(degree, "degree", 3, 0, MAX_DEGREE)
        skip = not option(intercept or include_intercept, "intercept", False)
        low, high = _boundary(Boundary_knots)
        ends = [option(lower_bound, "lower_bound", low), option(upper_bound, "upper_bound", high)]
        spline = _b_splines(*_knots(x, df, power + 1 - skip, knots, ends), power)
        state.update(t=spline.t, c=spline.c[:, int(skip) :], k=power)
    return matrix(_on_finite_rows(x, state["c"].shape[1], BSpline(**state)))


def _ns(
    state: State,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Value:
    """splines::ns: cubic B-splines with no curvature at the boundary, and linear beyond it."""
    if not state:
        skip = int(not option(intercept, "intercept", False))
        inner, low, high = _knots(x, df, 2 - skip, knots, _boundary(Boundary_knots))
        if high in inner:  # R fails here too
            raise ScoresError("Ties put a knot on the upper boundary. Lower df, or give knots=.")
        spline = _b_splines(inner, low, high, 3)
        rotation, _ = np.linalg.qr(spline([low, high], nu=2)[:, skip:].T, mode="complete")
        state.update(t=spline.t, c=spline.c[:, skip:] @ rotation[:, 2:], k=3)
    spline = BSpline(**state)

    def basis(numbers: Floats) -> Floats:
        inside = np.clip(numbers, spline.t[0], spline.t[-1])
        rows, beyond = spline(inside), numbers != inside
        rows[beyond] += (numbers - inside)[beyond, None] * spline(inside[beyond], nu=1)
        return rows

    return matrix(_on_finite_rows(x, state["c"].shape[1], basis))


def _centred(constraints: Value | None) -> bool:
    if constraints is not None and option(constraints, "constraints", "") != "center":
        raise ScoresError('constraints can only be "center".')
    return constraints is not None


def _cubic(
    spline: Callable[..., dict[int, Floats]],
    state: State,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    lower_bound: Value | None = None,
    upper_bound: Value | None = None,
    constraints: Value | None = None,
) -> Value:
    """patsy's cr and cc."""
    if not state:
        observed(x)
    width = whole(df, "df", 1, 1, MAX_BASIS) if knots is None else len(knots.data) + 2
    require_room(width, width)
    fitted = partial(
        spline,
        df=None if df is None else width,
        knots=None if knots is None else knots.floats("knots"),
        lower_bound=option(lower_bound, "lower_bound", None),
        upper_bound=option(upper_bound, "upper_bound", None),
        constraints="center" if _centred(constraints) else None,
        _state=state,
    )
    return matrix(_on_finite_rows(x, width, lambda at: np.column_stack([*fitted(at).values()])))


def _tensor(state: State, *margins: Value, constraints: Value | None = None) -> Value:
    """patsy's te: products of the margins' columns, the last margin varying fastest."""
    bases = [m.data if m.kind == "matrix" else m.numbers()[:, None] for m in margins]
    require_room(len(bases[0]), math.prod(basis.shape[1] for basis in bases))
    product = bases[0]
    for basis in bases[1:]:
        width = product.shape[1] * basis.shape[1]
        product = (product[:, :, None] * basis[:, None, :]).reshape(len(basis), width)
    if not _centred(constraints):
        return matrix(product)
    if not state:
        means = product[~np.isnan(product).any(axis=1)].mean(axis=0)
        state["rotation"] = np.linalg.qr(means[:, None], mode="complete")[0][:, 1:]
    return matrix(product @ state["rotation"])


SPLINES: dict[str, Callable[..., Value]] = {
    "bs": _bs,
    "ns": _ns,
    "cr": partial(_cubic, transforms.natural_cubic_spline),
    "cc": partial(_cubic, transforms.cyclic_cubic_spline),
}
BASES: dict[str, Callable[..., Value]] = SPLINES | {
    "poly": _poly,
    "rcs": rcs,
    "te": _tensor,
    "scale": _scale,
    "center": lambda state, x: _rescale(state, x, True, False, 0),
    "standardize": _standardize,
}
