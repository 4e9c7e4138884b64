"""Columns that are a power, a logarithm, a hinge or a product of others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, blocks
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


def curves(columns: Columns, name: str) -> Iterator[Form]:
    """The simplest come first."""
    x, form = columns.written(name), partial(Form, (name,))
    middle = float(columns[name].mean())

    def powers(degree: int, values: Floats) -> list[Floats]:
        return [(values - middle) ** power for power in range(1, degree + 1)]

    yield form(lambda x: [x], x)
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
        for at, level in enumerate(levels[0]):
            yield form(partial(in_level, at), f"I({a} == {in_words(level)!r}):{b}")
    else:
        yield form(crossed, f"{a}:{b}")
        if not any(levels):
            yield form(lambda x, z: [np.log(x), np.log(z)], f"I({a}^p * {b}^q)", of_log=True)


def fitting(columns: Columns, forms: Sequence[Form], followers: Sequence[str]) -> Iterator[Rule]:
    """The rules that hold in every row. All forms are first tried at once on a few rows."""
    rows = columns.screened
    names = [name for name in followers if not columns.is_factor(name)]
    if not (forms and names):
        return
    values = np.column_stack([columns[name][rows] for name in names])
    # A rounded logarithm is off by more, where its column is small.
    slack = _slack(values)
    with np.errstate(all="ignore"):
        scales = [values, np.nan_to_num(np.log(values), neginf=0)]
        slacks = [slack, np.where(values.min(axis=0) > 0, slack / values.min(axis=0), -1)]
    scales = [own - own.mean(axis=0) for own in scales]
    for part in blocks(len(forms), _MOST_TERMS * (len(rows) + len(names))):
        bases = np.zeros((len(forms[part]), len(rows), _MOST_TERMS))
        for basis, form in zip(bases, forms[part], strict=True):
            if np.isfinite(own := form.basis([columns[x][rows] for x in form.leaders])).all():
                basis[:, : own.shape[1]] = _standardised(own)[0]
        axes, lengths, _ = np.linalg.svd(bases, full_matrices=False)
        for form, own, length in zip(forms[part], axes, lengths, strict=True):
            z = scales[form.of_log]
            left = np.sum(z**2, axis=0) - np.sum((own[:, length > 1e-9].T @ z) ** 2, axis=0)
            is_near = np.sqrt(np.abs(left) / len(rows)) <= slacks[form.of_log]
            for name in np.compress(is_near & length.any(), names).tolist():
                if name not in form.leaders and (rule := verified(columns, form, name)):
                    yield rule


def _slack(values: Floats) -> Floats:
    """How far each column may be from its formula: a rounded one, by under its least step."""
    steps, span = np.diff(np.sort(values, axis=0), axis=0), np.ptp(values, axis=0)
    least = np.where(steps > EXACT * span, steps, np.inf).min(axis=0)
    is_dense = ((steps > 0) & (steps <= EXACT * span)).any(axis=0)
    return np.where(is_dense, EXACT * span, np.minimum(least, _COARSEST * span))


def _standardised(basis: Floats) -> tuple[Floats, Floats, Floats]:
    """With the centres and the ranges that it took from all columns but the constant."""
    centre, span = basis.mean(axis=0), np.ptp(basis, axis=0)
    centre[0], span[span == 0] = 0, 1
    return (basis - centre) / span, centre, span


def verified(columns: Columns, form: Form, name: str) -> Rule | None:
    """The rule, unless it fails in some row or has so many parameters that it could not."""
    z, numbers = columns[name], [columns[leader] for leader in form.leaders]
    if not np.isfinite(basis := form.basis(numbers)).all() or (form.of_log and z.min() <= 0):
        return None
    scaled, centre, span = _standardised(basis)
    outcome, back = (np.log(z), np.exp) if form.of_log else (z, np.asarray)
    weights, _, rank, _ = np.linalg.lstsq(scaled, outcome, rcond=1e-9)
    errors = z - back(scaled @ weights)
    is_exact = np.abs(errors).max() <= EXACT * np.ptp(z)
    if rank < len(weights) or not (is_exact or np.abs(errors).max() <= _slack(z[:, None])[0]):
        return None
    is_used = np.abs([weights[0] - weights @ (centre / span), *weights[1:]])
    is_used = is_used > EXACT * np.ptp(outcome)
    spare = len(pd.DataFrame(basis).drop_duplicates()) - is_used.sum() - form.fitted
    if not is_exact:  # a close correlation is no formula, so it must do far better than a line
        plain = _standardised(np.column_stack([basis[:, 0], *numbers]))[0]
        left = z - plain @ np.linalg.lstsq(plain, z, rcond=None)[0]
        gain = np.linalg.norm(errors) / np.linalg.norm(left)
        spare *= gain < 0.5 and gain**spare < SURE**2
    if spare < 1 or (numbers[1:] and not (is_used[1:3].all() or is_used[3:].any())):
        return None

    def values(points: pd.DataFrame) -> Floats:
        given = form.basis([columns.at(points, leader) for leader in form.leaders])
        with np.errstate(all="ignore"):
            return back((given - centre) / span @ weights)

    term = form.written
    if numbers[1:] and not form.of_log and not is_used[3]:
        term = f"I({' + '.join(map(columns.written, form.leaders))})"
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
