"""Bands for additive models."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats
from ...band import Band, Source, make_band
from ...critical.clusters import reduce_clusters
from ...critical.cma import cma_maxima, covariance_root, standard_errors
from ...critical.wild import model_variance_bootstrap, wild_bootstrap
from ...errors import ScoresError, warn
from ...formula import Formula, Special
from ...options import Sampling, refuse
from ...smooths.adequacy import Choice
from ...smooths.terms import Term
from ...targets import Contrast, Question
from ..evidence import FEW_SPARE_ROWS, check_clusters, require_clusters
from ..families import describe_family, read_sample, scale_and_label
from .fitting import AdditiveFit, fit_additive, term_edf, working_problem
from .layout import read_layout
from .questions import resolve_additive

# The pooled variance counts as this many rows at each point. Coverage is flat from 2 to 20.
_POOLED_ROWS = 5


@dataclass(frozen=True)
class _Inference:
    coefficients: Floats
    se: Floats
    maxima: Floats
    notes: tuple[str, ...] = ()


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
    return band_of(fit, contrast, question, sampling, choice, id)


def band_of(
    fit: AdditiveFit,
    contrast: Contrast,
    question: Question,
    sampling: Sampling,
    unpenalised: Choice[list[Term]] | None = None,
    id: str | None = None,
) -> Band:
    """The band of the REML fit, or for method="wild" of its `unpenalised` working problem."""
    design, family = fit.sample.design, fit.sample.family
    scale, label = scale_and_label(family, question, contrast.label)
    simulated = scale.on_link(sampling) if scale else sampling
    if sampling.method == "wild" and unpenalised:
        inference = _wild(fit, unpenalised, contrast.weights, simulated, id)
    else:
        inference = _bayesian(fit, contrast.weights, simulated)
    edf = ", ".join(f"{name} {value:.1f}" for name, value in term_edf(fit).items())
    kind = "scalar-on-function regression" if fit.layout.signals else "additive model"
    source = Source(
        f"{kind} ({describe_family(family)}); edf: {edf}",
        fit.model, design.formula.text, len(design.rows), design.n_dropped, inference.notes,
    )  # fmt: skip
    return make_band(
        contrast.weights @ inference.coefficients + contrast.offset, inference.se, inference.maxima,
        domain=contrast.domain, label=label, at=contrast.at,
        sampling=sampling, source=source, scale=scale,
    )  # fmt: skip


def _bayesian(fit: AdditiveFit, weights: Floats, sampling: Sampling) -> _Inference:
    _require_estimable(fit.penalties.estimable(weights))
    root = covariance_root(fit.covariance)
    maxima = cma_maxima(weights, root, sampling)
    return _Inference(fit.coefficients, standard_errors(weights, root), maxima)


def _wild(
    fit: AdditiveFit,
    choice: Choice[list[Term]],
    weights: Floats,
    sampling: Sampling,
    id: str | None,
) -> _Inference:
    coefficients, whitening = choice.problem.solution
    rows, rank = len(choice.problem.outcome), whitening.root.shape[1]
    if rows - rank < FEW_SPARE_ROWS:
        warn(
            f"{rows} rows are few for the {rank} coefficients of an unpenalised fit, so the band "
            "is wide and may not cover as often as it says. Use a smaller k, or method='cma'."
        )
    _require_estimable(whitening.estimable(weights) & (rows > rank))
    clusters = reduce_clusters(choice.problem, coefficients, whitening)
    note = f"The estimate is an unpenalised spline (rank {rank}). band.model is the REML fit."
    inference = _Inference(coefficients, np.empty(0), np.empty(0), (note,))
    if id is not None:
        require_clusters(len(clusters.rows), id)
        check_clusters(clusters, weights, id)
        wild = wild_bootstrap(clusters, weights, sampling)
        notes = (note, f"Standard errors allow for the {len(clusters.rows):,} clusters by {id}.")
        return replace(inference, se=wild.se, maxima=wild.maxima, notes=notes)
    pearson = float(np.sum(clusters.residuals**2)) / (rows - rank)
    if fit.response.free_scale or _is_overdispersed(fit, pearson, rows - rank):
        wild = wild_bootstrap(clusters, weights, sampling, pooled_rows=_POOLED_ROWS)
        return replace(inference, se=wild.se, maxima=wild.maxima)
    dispersion = 1.0 if _is_binary(fit) else max(pearson, 1.0)
    se, maxima = model_variance_bootstrap(clusters, weights, dispersion, sampling)
    return replace(inference, se=se, maxima=maxima)


def _is_binary(fit: AdditiveFit) -> bool:
    return bool(np.isin(fit.sample.outcome, (0, 1)).all() and np.ptp(fit.sample.weights) == 0)


def _is_overdispersed(fit: AdditiveFit, pearson: float, df: int) -> bool:
    """Whether counts vary more than their family allows, by three standard errors."""
    return not _is_binary(fit) and pearson > 1 + 3 * np.sqrt(2 / df)


def _require_estimable(estimable: Bools) -> None:
    if not estimable.all():
        raise ScoresError(
            f"The target cannot be estimated at {(~estimable).sum()} of {len(estimable)} points: "
            "a term repeats part of a smooth, as x does in x + s(x), or a smooth has too few rows "
            "there. Remove that term, narrow the grid, or use a smaller k."
        )
