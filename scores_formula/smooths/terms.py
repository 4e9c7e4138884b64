"""From `s()`, `te()` and `lf()` in a formula to the columns and penalties of a model."""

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
from . import bases
from .bases import BASIS_KINDS, Basis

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
            "beside their size. Centre them, as in by=I(year - 2000)."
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

    def for_slope(self) -> "Smooth":
        """The same smooth of one variable, with the penalty that suits its derivative."""
        return replace(self, of_slope=self.penalised and self.kinds[0] in ("tp", "cr", "cc", "ps"))

    def largest_sizes(self, x: Floats) -> list[int]:
        """The number of distinct values behind each margin."""
        if len(self.kinds) < x.shape[1]:
            return [len(np.unique(x, axis=0))]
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
        kinds = [BASIS_KINDS[kind] for kind in self.kinds]
        if len(kinds) == 1:
            basis = kinds[0].build(phases(x, self.period), sizes[0], self.period)
        else:
            margins = []
            for kind, column, size in zip(kinds, x.T, sizes, strict=True):
                margin = kind.build(column[:, None], size, self.period)
                margins.append(bases.by_values(margin, column) if kind.by_values else margin)
            basis = bases.tensor(margins)
        return basis if self.penalised else basis.unpenalised()


def read_smooth(special: Special, formula: Formula, x: Floats, extra: Sequence[str] = ()) -> Smooth:
    """Check a smooth's options against mgcv's rules and the values `x` of its variables."""
    options = read_options(special, formula, ("k", "bs", "fx", "period", *extra))
    margins = x.shape[1] if special.kind == "te" else 1

    def refuse(message: str) -> Exception:
        return formula.point_at(special, message)

    def per_margin(name: str, default: Any) -> tuple[Any, ...]:
        value = options.get(name, default)
        values = tuple(value) if isinstance(value, list | tuple) else (value,)
        if len(values) not in (1, margins):
            raise refuse(f"{name}= needs one value, or one for each variable of te().")
        return values * (margins // len(values))

    kinds = per_margin("bs", "tp" if special.kind == "s" else "cr")
    if "re" in kinds:
        raise refuse(
            'Random effects (bs="re") are fitted only along a curve, with domain= and id=. '
            "In a regression, leave the term out and give id= for a cluster bootstrap."
        )
    if any(kind not in BASIS_KINDS for kind in kinds):
        raise refuse(f"bs= must be one of {listing(BASIS_KINDS)}, not {listing(kinds)}.")
    if x.shape[1] > margins and (x.shape[1] > 2 or kinds != ("tp",)):
        raise refuse('s() takes one variable, or two with bs="tp". Use te() for the others.')
    if options.get("fx", False) not in (True, False):
        raise refuse("fx= must be TRUE or FALSE.")
    period: Any = options.get("period")
    if period is not None:
        if kinds != ("cc",):
            raise refuse('period= goes with s(x, bs="cc").')
        if not isinstance(period, Real) or not 0 < float(period) < math.inf:
            raise refuse("period= must be a positive number.")
        period = float(period)
    sizes = per_margin("k", -1)
    automatic = all(size == -1 for size in sizes)
    smooth = Smooth(special.label, kinds, None, not options.get("fx"), period)
    for kind, size, distinct in zip(kinds, sizes, smooth.largest_sizes(x), strict=True):
        least = BASIS_KINDS[kind].smallest_k + x.shape[1] - margins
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
    return Smooth(smooth.label, kinds, tuple(map(int, sizes)), smooth.penalised, period)
