"""Fitting an additive model: REML chooses the smoothing parameters, and pygam fits at them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats
from ...critical.refit import has_free_scale
from ...errors import ScoresError
from ...least_squares import Problem, cluster_starts
from ...smooths.adequacy import Choice, choose_size
from ...smooths.generalised import (
    Response,
    fit_penalised,
    posterior,
    starting_linear,
    weighted_gram,
)
from ...smooths.reml import Penalties
from ...smooths.terms import Term, column_ranges, design_matrix, penalty_diagonals
from ..families import Sample, describe_family
from ..separation import require_no_separation
from .layout import Layout


@dataclass(frozen=True)
class AdditiveFit:
    sample: Sample
    layout: Layout
    features: Floats  # (n, features)
    response: Response
    terms: list[Term]
    penalties: Penalties
    coefficients: Floats  # (p,)
    covariance: Floats  # (p, p): Bayesian, as mgcv's Vp
    edf: Floats  # (p,)
    linear: Floats  # (n,): the fitted linear predictor, with the offset
    model: Any  # the pygam model


def fit_additive(sample: Sample, layout: Layout) -> AdditiveFit:
    from ...smooths.pygam_model import DISTRIBUTIONS, fit_pygam

    family = sample.family
    if type(family) not in DISTRIBUTIONS:
        raise ScoresError(
            f"pygam has no family ({describe_family(family)}). Use a Gaussian, binomial, Poisson "
            "or gamma family, or write ns(x, df=5) in place of s(x)."
        )
    features = layout.matrix()
    terms = layout.terms(features)
    design = design_matrix(terms, features)
    if len(design) <= design.shape[1]:
        raise ScoresError(
            f"There are fewer rows than coefficients: {len(design)} rows for {design.shape[1]}. "
            "Use a smaller k, or fewer terms."
        )
    response = Response(
        family, sample.outcome, sample.weights, sample.design.offset, has_free_scale(family)
    )
    gram = weighted_gram(design, response.working(starting_linear(response))[0])
    penalties = Penalties.of(penalty_diagonals(terms), gram)
    free = penalties.free & (penalties.pins == 0)
    names = np.repeat([term.label for term in terms], [term.basis.size for term in terms])
    require_no_separation(
        design[:, free], sample.outcome, sample.weights, family, list(names[free])
    )

    fit = fit_penalised(design, response, penalties)
    total = penalties.total(fit.smoothing)
    covariance, edf = posterior(design, response, total, fit.coefficients)
    model = fit_pygam(terms, features, response, fit.smoothing, total, fit.coefficients)
    linear = design @ fit.coefficients + response.offset
    return AdditiveFit(
        sample, layout, features, response, terms, penalties,
        fit.coefficients, covariance, edf, linear, model,
    )  # fmt: skip


def term_edf(fit: AdditiveFit) -> dict[str, float]:
    """The effective degrees of freedom of each smooth."""
    parts = list(zip(fit.terms, column_ranges(fit.terms), strict=True))
    return {t.label: fit.edf[at].sum() for t, at in parts[len(fit.layout.design.column_names) :]}


def working_problem(fit: AdditiveFit, generous: bool) -> Choice[list[Term]]:
    """The unpenalised least-squares problem of the fit's working response, rows by cluster.

    If `generous`, smooths with no `k` get a basis that suits that problem, not mgcv's default.
    """
    order, clusters = fit.sample.order, fit.sample.clusters
    weights, residuals = fit.response.working(fit.linear)
    root, features = np.sqrt(weights)[order], fit.features[order]
    outcome = root * (fit.linear - fit.response.offset + residuals)[order]
    starts = np.arange(len(order) + 1) if clusters is None else cluster_starts(clusters[order])

    # A binary outcome or a small count carries less than a full row's information.
    information = len(order) if generous else 0
    if not fit.response.free_scale:
        information = min(information, weights.sum())

    def build(growth: float, refine: int) -> tuple[list[Term], Problem]:
        unchanged = not generous and refine == 1
        terms = fit.terms if unchanged else fit.layout.terms(features, information, growth, refine)
        design = design_matrix(terms, features) * root[:, None]
        return terms, Problem(design.__getitem__, design.shape[1], outcome, starts)

    automatic = generous and any(smooth.sizes is None for _, smooth in fit.layout.smooths)
    return choose_size(build, np.argsort(features[:, 0], kind="stable"), automatic)
