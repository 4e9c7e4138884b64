"""Bands for additive models."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from ...arrays import Bools, Floats
from ...band import Band, Source, make_band
from ...critical.clusters import reduce_clusters
from ...critical.cma import cma_maxima, covariance_root, standard_errors
from ...critical.wild import wild_bootstrap
from ...errors import ScoresError, warn
from ...formula import Formula, Special
from ...links import ResponseScale
from ...options import Sampling, refuse
from ...targets import Contrast, Question
from ..families import describe_family, is_linear, read_sample
from .fitting import AdditiveFit, fit_additive, term_edf, working_problem
from .layout import read_layout
from .questions import resolve_additive


def require_no_curve_terms(formula: Formula, allowed: Collection[Special] = ()) -> None:
    for special in formula.specials:
        if special.kind in ("lf", "fpca") and special not in allowed:
            raise formula.point_at(
                special,
                f"{special.kind}() needs curves in a long frame, with domain= and id=, and one "
                "model cannot have both lf() and fpca(). from_wide() stacks a row per curve.",
            )


def additive_band(
    formula: Formula,
    frame: pd.DataFrame,
    question: Question,
    sampling: Sampling,
    *,
    family: Any,
    id: str | None,
    weights: Any,
) -> Band:
    require_no_curve_terms(formula)
    sampling = sampling.settled("a model with smooth terms", "wild", "cma")
    if sampling.method == "cma":
        refuse("method='cma' with smooth terms", {"id": id}, "For clusters, use method='wild'.")
    sample = read_sample(formula, frame, family=family, id=id, weights=weights)
    fit = fit_additive(sample, read_layout(sample.design, {}))
    choice = working_problem(fit, generous=sampling.method == "wild")
    if not choice.adequate:
        warn(
            "A smooth's basis is too small for the signal: a finer one fits clearly better, so "
            "the band may be biased. Give the smooth a larger k."
        )
    contrast = resolve_additive(question, fit.layout, choice.basis)
    if sampling.method == "cma":
        return penalised_band(fit, contrast, question, sampling)

    coefficients, whitening = choice.problem.solution
    _require_estimable(whitening.estimable(contrast.weights))
    clusters = reduce_clusters(choice.problem, coefficients, whitening)
    result = wild_bootstrap(clusters, contrast.weights, _on_link(fit, question, sampling))
    note = "The estimate is an unpenalised spline. The REML fit is at band.model."
    return _band(fit, contrast, question, sampling, coefficients, result.se, result.maxima, note)


def penalised_band(
    fit: AdditiveFit, contrast: Contrast, question: Question, sampling: Sampling
) -> Band:
    """The REML fit, with simulation from its Bayesian covariance."""
    _require_estimable(fit.penalties.estimable(contrast.weights))
    root = covariance_root(fit.covariance)
    maxima = cma_maxima(contrast.weights, root, _on_link(fit, question, sampling))
    se = standard_errors(contrast.weights, root)
    return _band(fit, contrast, question, sampling, fit.coefficients, se, maxima)


def _require_estimable(estimable: Bools) -> None:
    if not estimable.all():
        raise ScoresError(
            f"The target cannot be estimated at {(~estimable).sum()} of {len(estimable)} points: "
            "a term repeats part of a smooth, as x does in x + s(x), or a smooth has no data there. "
            "Remove that term, narrow the grid, or use a smaller k."
        )


def _scale(fit: AdditiveFit, question: Question) -> ResponseScale | None:
    family = fit.sample.family
    return ResponseScale(family.link) if question.is_mean and not is_linear(family) else None


def _on_link(fit: AdditiveFit, question: Question, sampling: Sampling) -> Sampling:
    scale = _scale(fit, question)
    return scale.on_link(sampling) if scale else sampling


def _band(
    fit: AdditiveFit,
    contrast: Contrast,
    question: Question,
    sampling: Sampling,
    coefficients: Floats,
    se: Floats,
    maxima: Floats,
    *notes: str,
) -> Band:
    design, family = fit.sample.design, fit.sample.family
    edf = ", ".join(f"{label} {value:.1f}" for label, value in term_edf(fit).items())
    kind = "scalar-on-function regression" if fit.layout.signals else "additive model"
    description = f"{kind} ({describe_family(family)}); edf: {edf}"
    source = Source(
        description, fit.model, design.formula.text, len(design.rows), design.n_dropped, notes
    )
    return make_band(
        contrast.weights @ coefficients + contrast.offset, se, maxima,
        domain=contrast.domain, label=contrast.label, at=contrast.at,
        sampling=sampling, source=source, scale=_scale(fit, question),
    )  # fmt: skip
