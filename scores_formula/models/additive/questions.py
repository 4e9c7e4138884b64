"""From a question about an additive model to weights on its coefficients."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...domain import Domain, as_numbers
from ...errors import ScoresError, listing
from ...formula import Covariate, Special
from ...options import refuse
from ...smooths.terms import Feature, Term, by_features, column_ranges, design_matrix
from ...targets import (
    Contrast,
    Predictor,
    Question,
    make_grid,
    plain_name,
    require_coordinates,
    resolve,
    warn_outside,
)
from .layout import Layout, signal_basis


def resolve_additive(question: Question, layout: Layout, terms: list[Term]) -> Contrast:
    """As `targets.resolve`, but a smooth's name means that function, and "coef" omits smooths."""
    design, width = layout.design, sum(term.basis.size for term in terms)
    count = len(design.column_names)
    if isinstance(question.target, str) and (found := _smooth_named(question.target, layout)):
        refuse("a smooth term", {"at": question.at or None}, "Use target='mean'.")
        return _smooth_contrast(*found, question, layout, terms)
    predictor = Predictor.of(design)
    if question.on_coefficients:
        # The smooths are listed so that a misspelt one is offered.
        smooths = dict.fromkeys((term.label for term in terms[count:]), ())
        if isinstance(question.target, list | tuple | dict) and any(
            isinstance(name, str) and name in smooths for name in question.target
        ):
            raise ScoresError("A smooth is a function. Give its name alone as the target.")
        contrast = resolve(question, replace(predictor, terms={**smooths, **design.terms}))
        return replace(
            contrast, weights=np.pad(contrast.weights @ layout.mix, ((0, 0), (0, width - count)))
        )

    def encode(frame: pd.DataFrame) -> Floats:
        return np.hstack(
            [design_matrix(terms, layout.matrix(frame)), design.encode(frame)[:, count:]]
        )

    whole = replace(
        predictor,
        column_names=tuple(term.label for term in terms for _ in range(term.basis.size)),
        encode=encode,
        alias_map=np.pad(
            np.linalg.solve(layout.mix, design.alias_map), ((0, width - count), (0, 0))
        ),
    )
    return resolve(question, whole, None if layout.signals else design.frame)


def _smooth_named(target: str, layout: Layout) -> tuple[Special, list[str]] | None:
    """The special term that `target` names, and the labels of the smooths that are meant."""
    name = plain_name(target)
    for special in layout.design.formula.specials:
        labels = [special.label + f.suffix for f in by_features(layout.design, special.by)]
        is_curve = special.kind == "lf" and name == plain_name(special.arguments[0].label)
        if is_curve or name == plain_name(special.label):
            return special, labels
        if one := [label for label in labels if plain_name(label) == name]:
            return special, one
    return None


def _smooth_contrast(
    special: Special, labels: list[str], question: Question, layout: Layout, terms: list[Term]
) -> Contrast:
    places = {term.label: (term, at) for term, at in zip(terms, column_ranges(terms), strict=True)}
    if signal := layout.signals.get(special.label):
        name, first, last = str(signal.times.name), signal.times.iloc[0], signal.times.iloc[-1]
        covariates = {name: Covariate(name, None, first, first, last)}
        grid = make_grid(
            {name: signal.times} if question.grid is None else question.grid, covariates
        )
        require_coordinates(grid, name)
        values = signal_basis(signal)(as_numbers(grid.to_frame()[name])[:, None])
        label = f"coefficient function of {special.arguments[0].label}"
    else:
        covariates = {
            n: layout.design.covariates[n] for a in special.arguments for n in a.variables
        }
        grid = make_grid(list(covariates) if question.grid is None else question.grid, covariates)
        if absent := [name for name in covariates if name not in grid.names]:
            raise ScoresError(f"The grid for {special.label} lacks {listing(absent)}. Add it.")
        x = [Feature(a).values(layout.design, grid.to_frame()) for a in special.arguments]
        values = places[labels[0]][0].basis(np.column_stack(x))
        label = labels[0] if len(labels) == 1 else special.label
    warn_outside(grid.to_frame(), covariates)
    weights = np.zeros((len(labels), grid.size, sum(term.basis.size for term in terms)))
    for block, each in zip(weights, labels, strict=True):
        block[:, places[each][1]] = values
    if len(labels) > 1:
        grid = Domain.product({"term": labels}).times(grid)
    return Contrast(weights.reshape(grid.size, -1), np.zeros(grid.size), grid, label)
