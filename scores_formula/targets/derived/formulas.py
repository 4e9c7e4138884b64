"""Columns that are a power, a logarithm, a hinge or a product of others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, blocks
from ...data.domain import in_words
from ...formula.syntax import quote_name
from .columns import SURE, Columns, Rule

EXACT = 1e-6  # of a column's range, which allows for single precision
_COARSEST = 1 / 50  # the same, for a column that was rounded
_MOST_TERMS = 5


@dataclass(frozen=True, eq=False)
class Form:
    """The follower, or its logarithm, is a constant plus multiples of some terms."""

    leaders: tuple[str, ...]
    terms: Callable[..., list[Floats]]  # from the leaders' numbers
    written: str
    of_log: bool = False
    fitted: int = 0  # parameters that the terms themselves took from the data

    def basis(self, numbers: Sequence[Floats]) -> Floats:
        with np.errstate(all="ignore"):
            return np.column_stack([np.ones(len(numbers[0])), *self.terms(*numbers)])

    def needs_each_leader(self, is_used: Bools) -> bool:
        """Two leaders' terms are each alone, and then their product."""
        return len(self.leaders) == 1 or bool(is_used[1:3].all() or is_used[3:].any())


def curves(columns: Columns, name: str) -> Iterator[Form]:
    """The simplest come first."""
    x, form = columns.written(name), partial(Form, (name,))
    middle = float(columns[name].mean())

    def powers(degree: int, values: Floats) -> list[Floats]:
        return [(values - middle) ** power for power in range(1, degree + 1)]

    yield form(lambda x: [x], f"scale({x})")
    yield form(lambda x: [x**2], f"I({x}^2)")
    yield form(lambda x: [x**3], f"I({x}^3)")
    yield form(lambda x: [np.log(x)], f"log({x})")
    yield form(lambda x: [np.log1p(x)], f"log1p({x})")
    yield form(lambda x: [np.sqrt(x)], f"sqrt({x})")
    yield form(lambda x: [1 / x], f"I(1/{x})")
    yield form(lambda x: [x], f"exp({x})", of_log=True)
    yield form(lambda x: [np.log(x)], f"I({x}^p)", of_log=True)
    for degree in range(2, _MOST_TERMS):
        yield form(partial(powers, degree), f"poly({x}, {degree})", fitted=1)


def hinge(columns: Columns, name: str, x: Floats, z: Floats) -> Form:
    """For sorted, distinct x. A corner lies beside the point that is farthest from the chord."""
    at = int(np.abs(z - np.interp(x, x[[0, -1]], z[[0, -1]])).argmax())
    knot = x[at]
    if 1 < at < len(x) - 2:
        before, after = ((z[a] - z[b]) / (x[a] - x[b]) for a, b in ((at - 1, 0), (-1, at + 1)))
        if before != after:
            knot = x[0] + (z[-1] - z[0] - after * (x[-1] - x[0])) / (before - after)
    side = "pmin" if z[-1] == z[-2] else "pmax"
    written = f"{side}({columns.written(name)}, {knot:.7g})"
    return Form((name,), lambda x: [x, np.maximum(x - knot, 0)], written, fitted=1)


def products(columns: Columns, first: str, second: str) -> Iterator[Form]:
    """They may be of centred columns, or of a number and one level's indicator."""
    form, (a, b) = partial(Form, (first, second)), map(columns.written, (first, second))
    levels: Any = [columns.covariates[name].levels or () for name in (first, second)]

    def crossed(x: Floats, z: Floats) -> list[Floats]:
        return [x, z, x * z]

    def in_level(at: int, codes: Floats, z: Floats) -> list[Floats]:
        return crossed(1.0 * (codes == at), z)

    if len(levels[1]) > 2:
        yield from products(columns, second, first) if len(levels[0]) <= 2 else ()
    elif len(levels[0]) > 2:
        for at in columns.marked_levels[first]:
            yield form(partial(in_level, at), f"I({a} == {in_words(levels[0][at])!r}):{b}")
    else:
        yield form(crossed, f"{a}:{b}")
        if not any(levels):
            yield form(lambda x, z: [np.log(x), np.log(z)], f"I({a}^p * {b}^q)", of_log=True)


def fitting(columns: Columns, forms: Sequence[Form], followers: Sequence[str]) -> Iterator[Rule]:
    """The rules that hold in every row. All forms are first tried at once on a few rows."""
    few, names = columns.few, [name for name in followers if not columns.is_factor(name)]
    if not (forms and names):
        return
    values = np.column_stack([few[name] for name in names])
    slack = np.minimum(_rounding(values), _COARSEST * np.ptp(values, axis=0))
    with np.errstate(all="ignore"):
        scales = [values, np.nan_to_num(np.log(values), neginf=0)]
        slacks = [slack, np.where(values.min(axis=0) > 0, slack / values.min(axis=0), -1)]
    for part in blocks(len(forms), _MOST_TERMS * (len(values) + len(names))):
        bases: Floats = np.zeros((len(forms[part]), len(values), _MOST_TERMS))
        for basis, form in zip(bases, forms[part], strict=True):
            if np.isfinite(own := form.basis([few[leader] for leader in form.leaders])).all():
                basis[:, : own.shape[1]] = own
        bases = _standardised(bases)[0]
        inverses = np.linalg.pinv(bases, 1e-9)
        for form, basis, inverse in zip(forms[part], bases, inverses, strict=True):
            weights = inverse @ (z := scales[form.of_log])
            is_near = np.std(z - basis @ weights, axis=0) <= slacks[form.of_log]
            for at in np.flatnonzero(is_near):
                is_used = np.abs(weights[:, at]) > slacks[form.of_log][at]
                is_new = names[at] not in form.leaders and form.needs_each_leader(is_used)
                if is_new and (rule := verified(columns, form, names[at])):
                    yield rule


def _rounding(values: Floats) -> Floats:
    """The least step of each column, by which it is off if it was rounded."""
    steps = np.diff(np.sort(values, axis=0), axis=0)
    return np.maximum(
        np.where(steps > 0, steps, np.inf).min(axis=0), EXACT * np.ptp(values, axis=0)
    )


def _standardised(basis: Floats) -> tuple[Floats, Floats, Floats]:
    """With the centres and the ranges that it took from all columns but the constant."""
    centre, span = basis.mean(axis=-2, keepdims=True), np.ptp(basis, axis=-2, keepdims=True)
    centre[..., 0], span[span == 0] = 0, 1
    return (basis - centre) / span, centre[..., 0, :], span[..., 0, :]


def verified(columns: Columns, form: Form, name: str) -> Rule | None:
    """The rule, unless it fails in some row or has so many parameters that it could not."""
    z, numbers = columns[name], [columns[leader] for leader in form.leaders]
    if not np.isfinite(basis := form.basis(numbers)).all() or (form.of_log and z.min() <= 0):
        return None
    scaled, centre, span = _standardised(basis)
    outcome, back = (np.log(z), np.exp) if form.of_log else (z, np.asarray)
    weights, _, rank, _ = np.linalg.lstsq(scaled, outcome, rcond=1e-9)
    errors = z - back(scaled @ weights)
    is_exact = (worst := np.abs(errors).max()) <= EXACT * np.ptp(z)
    if rank < len(weights) or not (is_exact or worst <= _rounding(z) <= _COARSEST * np.ptp(z)):
        return None
    is_used = np.abs([weights[0] - weights @ (centre / span), *weights[1:]])
    is_used = is_used > EXACT * np.ptp(outcome)
    spare = len(pd.DataFrame(basis).drop_duplicates()) - is_used.sum() - form.fitted
    if not is_exact:  # a close correlation is no formula, so it must do far better than a line
        plain = _standardised(np.column_stack([basis[:, 0], *numbers]))[0]
        left = z - plain @ np.linalg.lstsq(plain, z, rcond=None)[0]
        gain = np.linalg.norm(errors) / np.linalg.norm(left)
        spare *= gain < 0.5 and gain**spare < SURE**2
    if spare < 1 or not form.needs_each_leader(is_used):
        return None

    def values(points: pd.DataFrame) -> Floats:
        given = form.basis([columns.at(points, leader) for leader in form.leaders])
        with np.errstate(all="ignore"):
            return back((given - centre) / span @ weights)

    term = form.written
    if numbers[1:] and not form.of_log and not is_used[3]:
        sign = " + " if weights[1] * weights[2] > 0 else " - "
        term = f"I({sign.join(map(columns.written, form.leaders))})"
    fact = f"{name} is computed from {' and '.join(form.leaders)}, as {term} is"
    fix = f"Write that term in place of {quote_name(name)}"
    return Rule(name, form.leaders, values, fact, fix, spare > 1 and _is_made(columns, form, name))


def _is_made(columns: Columns, form: Form, name: str) -> bool:
    """Any of three measurements may be the one computed. A product is, if it is named last."""
    if len(form.leaders) == 1 or any(
        columns.is_factor(leader) or columns.has_two_values(leader) for leader in form.leaders
    ):
        return True
    return not form.of_log and name == max(name, *form.leaders, key=columns.names.index)
