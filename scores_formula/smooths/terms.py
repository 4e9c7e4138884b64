"""From `s()`, `te()`, `ti()` and `lf()` in a formula to the columns and penalties of a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..arrays import Floats
from ..data.cycles import phases
from ..data.domain import as_numbers, in_words
from ..errors import ScoresError, listing, require_within
from ..formula import Design, Expression, Formula, Special
from ..options import is_whole
from ..solvers.least_squares import condition
from . import bases, conventions
from .bases import BASIS_KINDS, Basis
from .options import Options, require_known_bases

INTERCEPT = "(Intercept)"
MAX_COEFFICIENTS = 2000
_SLOPE_K = 5  # with fewer functions, a slope keeps its smooth's own basis


@dataclass(frozen=True)
class Term:
    """A basis of the feature columns `inputs`, times the feature column `by`."""

    label: str
    basis: Basis
    inputs: tuple[int, ...]
    by: int | None = None

    def columns(self, features: Floats, out: Floats | None = None) -> Floats:
        by = 1.0 if self.by is None else features[:, self.by, None]
        return np.multiply(self.basis(features[:, self.inputs]), by, out=out)


def design_matrix(terms: Sequence[Term], features: Floats) -> Floats:
    places = column_ranges(terms)
    matrix = np.empty((len(features), places[-1].stop))
    for term, columns in zip(terms, places, strict=True):
        term.columns(features, out=matrix[:, columns])
    return matrix


def column_ranges(terms: Sequence[Term]) -> list[slice]:
    ends = np.cumsum([term.basis.size for term in terms])
    return [slice(end - term.basis.size, end) for term, end in zip(terms, ends, strict=True)]


def penalty_diagonals(terms: Sequence[Term]) -> Floats:
    """`(penalties, p)`: the diagonal of each penalty over all the coefficients."""
    return block_diag(*(term.basis.penalties for term in terms))


def given_smoothing(terms: Sequence[Term]) -> Floats:
    """`(penalties,)`: the parameters that `sp=` fixes, and NaN for the others."""
    bases = (term.basis for term in terms)
    unknown = ([np.nan] * len(b.penalties) if b.smoothing is None else b.smoothing for b in bases)
    return np.concatenate(list(unknown))


def require_width(coefficients: int) -> None:
    fix = "Use a smaller k, or fewer smooths and factor levels."
    require_within(coefficients, MAX_COEFFICIENTS, "spline coefficients", fix)


@dataclass(frozen=True)
class Feature:
    """A column that a smooth reads: 1, a number, or the indicator of a factor's level."""

    by: Expression | None = None
    level: Any = None
    is_reference: bool = False

    @property
    def is_number(self) -> bool:
        return self.by is not None and self.level is None

    @property
    def suffix(self) -> str:
        return "" if self.level is None else in_words(self.level)

    @property
    def name(self) -> str:
        return INTERCEPT if self.by is None else self.by.label + self.suffix

    def values(self, design: Design, frame: pd.DataFrame | None = None) -> Floats:
        if self.by is None:
            return np.ones(len(design.frame if frame is None else frame))
        column = design.evaluate(self.by, frame)
        return as_numbers(column) if self.level is None else (column == self.level).to_numpy(float)


def by_features(design: Design, by: Expression | None) -> list[Feature]:
    """What multiplies each copy of a smooth. As in mgcv, an ordered factor skips its first."""
    dtype = design.evaluate(by).dtype if by else None
    if by and design.is_logical(by):
        raise design.formula.point_at(
            by,
            f"A smooth cannot take the logical {by.label}, as in mgcv. Write "
            f"as.numeric({by.label}) to multiply by 0 or 1, or factor({by.label}) for a smooth per "
            "level.",
        )
    if not isinstance(dtype, pd.CategoricalDtype):
        return [Feature(by)]
    features = [Feature(by, level, at == 0) for at, level in enumerate(dtype.categories)]
    return features[1:] if dtype.ordered else features


def require_distinct_multipliers(design: Design, specials: Sequence[Special]) -> None:
    """Refuse numeric `by` variables so nearly collinear that rounding would decide the fit."""
    numbers = {f.name: f for s in specials for f in by_features(design, s.by) if f.is_number}
    if not numbers:
        return
    values = condition(np.column_stack([f.values(design) for f in (Feature(), *numbers.values())]))
    if np.any((values > 1e-12) & (values < 1e-4)):
        raise ScoresError(
            f"The by= variables {listing(numbers)} are nearly constant, or nearly collinear, "
            "relative to their size. Centre them, as in by=I(year - 2000)."
        )


def read_options(special: Special, formula: Formula, allowed: Sequence[str]) -> dict[str, Any]:
    """A term's named arguments, all of which must be `allowed`."""
    for name in special.options:
        if name not in allowed:
            raise formula.point_at(
                special,
                f"{special.kind}() does not take {name}= here. It takes {listing(allowed)}.",
            )
    return special.options


@dataclass(frozen=True)
class Smooth:
    """A checked smooth: a kind of basis and a size for each margin. `s(x, z)` is one margin."""

    label: str
    kinds: tuple[str, ...]
    sizes: tuple[int, ...] | None  # None leaves the size to the model
    penalised: bool = True
    period: float | None = None
    of_slope: bool = False
    spare: float = 1.0  # times the number of functions that an additive model would choose
    dims: tuple[int, ...] = ()  # te()'s d=
    orders: tuple[tuple[int, ...], ...] = ()  # m=, empty for a margin that has the default
    sp: tuple[float, ...] = ()  # negative where it is to be estimated
    is_interaction: bool = False  # ti()
    is_nested: bool = False  # whether it shares a variable with another smooth

    def for_slope(self) -> "Smooth":
        """The same smooth of one variable, with the penalty that suits its derivative."""
        plain = self.penalised and not (self.is_interaction or any(self.orders))
        return replace(self, of_slope=plain and self.kinds[0] in ("tp", "cr", "cc", "ps"))

    def split(self, x: Floats) -> list[Floats]:
        """Each margin's columns."""
        return np.hsplit(x, np.cumsum(self.dims)[:-1] if self.dims else len(self.kinds))

    def null_sizes(self, x: Floats) -> list[int]:
        """For each margin, how many polynomials a thin plate spline would leave unpenalised."""
        pairs = zip(self.orders or [()] * len(self.kinds), self.split(x), strict=True)
        return [math.comb((m or (2,))[-1] + own.shape[1] - 1, own.shape[1]) for m, own in pairs]

    def default_sizes(self, x: Floats) -> list[int]:
        """mgcv's."""
        if len(self.kinds) > 1 or self.is_interaction:
            return [5 ** own.shape[1] for own in self.split(x)]
        if BASIS_KINDS[self.kinds[0]].is_plate:
            return [self.null_sizes(x)[0] + (8 if x.shape[1] == 1 else 27)]
        return [10]

    def largest_sizes(self, x: Floats) -> list[int]:
        """The number of distinct values behind each margin."""
        if len(self.kinds) < x.shape[1]:
            return [len(np.unique(own, axis=0)) for own in self.split(x)]
        x = phases(x, self.period)
        # A period longer than the data adds its far end as a knot.
        return [len(pd.unique(c)) + bool((self.period or 0) > np.ptp(c) * (1 + 1e-9)) for c in x.T]

    def basis(self, x: Floats, sizes: Sequence[int]) -> Basis:
        """The basis for the `(n, inputs)` values `x`."""
        require_width(math.prod(sizes))
        if self.of_slope and self.kinds == ("cc",):
            return bases.third_order_cyclic(x[:, 0], sizes[0], self.period)
        # Freeing the ends takes two more functions.
        if self.of_slope and (k := min(sizes[0] + 2, *self.largest_sizes(x))) >= _SLOPE_K:
            return bases.third_order(x[:, 0], k)
        values = self.split(x)
        margins = [self._margin(at, own, sizes[at]) for at, own in enumerate(values)]
        basis = bases.tensor(margins, self.dims) if margins[1:] else margins[0]
        if self.sp and self.penalised:
            sp, units = np.array(self.sp), conventions.penalty_units(margins, values)
            given = np.where(sp < 0, np.nan, sp * units)
            return replace(basis, penalties=basis.penalties[sp != 0], smoothing=given[sp != 0])
        return basis if self.penalised else basis.unpenalised()

    def _margin(self, at: int, x: Floats, size: int) -> Basis:
        kind, is_tensor = BASIS_KINDS[self.kinds[at]], len(self.kinds) > 1 or self.is_interaction
        if self.orders and self.orders[at] and kind.of_order:
            basis = kind.of_order(x, size, self.orders[at])
        else:
            basis = kind.build(phases(x, self.period), size, self.period)
        uses_scaling = self.sp or self.dims or self.is_nested or self.is_interaction
        if kind.is_plate and (kind.is_shrunk or uses_scaling):
            basis = conventions.with_unit_columns(basis, x)
        if kind.is_shrunk:
            basis = conventions.shrunk(basis, graded=not kind.is_plate)
        if self.is_interaction:
            basis = conventions.without_mean(basis, x)
        if not (is_tensor and kind.by_values):
            return basis
        return bases.by_values(basis, x[:, 0]) if x.shape[1] == 1 else conventions.in_native(basis)


def read_smooth(special: Special, formula: Formula, x: Floats, extra: Sequence[str] = ()) -> Smooth:
    """Check a smooth's options against mgcv's rules and the values `x` of its variables."""
    allowed = ("k", "bs", "fx", "m", "period", *["d"] * (special.kind in ("te", "ti")), *extra)
    options = read_options(special, formula, allowed)

    def refuse(message: str) -> Exception:
        return formula.point_at(special, message)

    require_known_bases(special, formula)
    given = Options.of(special.kind, options, x.shape[1], refuse)
    kinds, dims = given.kinds(), given.dims
    if options.get("fx", False) not in (True, False):
        raise refuse("fx= must be TRUE or FALSE.")
    period: Any = options.get("period")
    if period is not None:
        if kinds != ("cc",):
            raise refuse('period= goes with s(x, bs="cc").')
        if not isinstance(period, Real) or not 0 < float(period) < math.inf:
            raise refuse("period= must be a positive number.")
        period = float(period)
    sizes, orders = given.per_margin("k", -1), given.orders(kinds)
    automatic = all(size in (-1, None) for size in sizes)
    smooth = Smooth(
        special.label, kinds, None, not options.get("fx"), period, dims=dims * (max(dims) > 1),
        orders=orders * any(orders), sp=given.smoothing(), is_interaction=special.kind == "ti",
    )  # fmt: skip
    limits = zip(smooth.null_sizes(x), smooth.largest_sizes(x), strict=True)
    for kind, size, m, (null, distinct) in zip(kinds, sizes, orders, limits, strict=True):
        least = max(BASIS_KINDS[kind].smallest_k, null + 1, m[0] + 2 if m and kind == "ps" else 0)
        if distinct < least:
            raise refuse(
                f"A smooth needs at least {least} distinct values, and this one has {distinct}. "
                "Enter the variable as a plain term or a factor."
            )
        if not automatic and not (is_whole(size) and least <= size <= distinct):
            raise refuse(
                f"k must be a whole number from {least} to {distinct} (the number of distinct "
                f"values), not {size!r}."
            )
    if automatic:
        return smooth
    return replace(smooth, sizes=tuple(map(int, sizes)))
