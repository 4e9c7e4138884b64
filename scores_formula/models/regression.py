"""Bands for linear and generalised linear models without penalties."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..arrays import Floats
from ..band import Band, Source, make_band
from ..critical.clusters import ClusterFit, fit_clusters
from ..critical.cma import cma_maxima, covariance_root, standard_errors
from ..critical.pairs import pairs_bootstrap
from ..critical.refit import Fitted, has_free_scale, is_linear, working
from ..critical.wild import wild_bootstrap
from ..errors import ScoresError, warn
from ..formula import Formula
from ..options import Method, Sampling
from ..targets import Predictor, Question, resolve
from .evidence import check_clusters, check_rows, require_clusters
from .families import Sample, describe_family, read_sample, scale_and_label
from .glm import Estimate, as_statsmodels, fit_glm
from .separation import require_no_separation

# Above this share of resamples with a gap, the bootstrap no longer mirrors the data well.
MANY_BAD = 0.1


@dataclass(frozen=True, eq=False)
class _Errors:
    se: Floats  # (m,)
    maxima: Floats  # (draws,)
    notes: tuple[str, ...] = ()


def regression_band(
    formula: Formula,
    frame: pd.DataFrame,
    question: Question,
    sampling: Sampling,
    *,
    family: Any,
    id: str | None,
    weights: Any,
) -> Band:
    """Fit the model as R's `lm` or `glm` does, and make the band that answers `question`."""
    sample = read_sample(formula, frame, family=family, id=id, weights=weights)
    design, family = sample.design, sample.family
    linear = is_linear(family)
    description = "linear model" if linear else f"GLM ({describe_family(family)})"
    methods: list[Method] = ["pairs", "cma", "wild"] if linear else ["pairs", "cma"]
    sampling = sampling.settled(f"a {description}", *methods)
    estimate, fit = _fit(sample)
    contrast = resolve(question, Predictor.of(design), design.frame)
    scale, label = scale_and_label(family, question, contrast.label)
    loadings = contrast.weights @ estimate.root
    simulated = scale.on_link(sampling) if scale else sampling
    if id is None:
        errors = _by_row(fit, loadings, simulated)
    else:
        errors = _by_cluster(fit, loadings, simulated, id)
        description += f", {fit.units:,} clusters by {id}"
    model = as_statsmodels(sample, estimate)
    return make_band(
        contrast.weights @ estimate.coefficients + contrast.offset,
        errors.se,
        errors.maxima,
        domain=contrast.domain,
        label=label,
        at=contrast.at,
        sampling=sampling,
        source=Source(
            description, model, formula.text, len(fit.outcome), design.n_dropped, errors.notes
        ),
        scale=scale,
    )


def _fit(sample: Sample) -> tuple[Estimate, Fitted]:
    """The estimate, and the same fit with its rows in their canonical order."""
    design, order = sample.design, sample.order
    data = design.matrix, sample.outcome, sample.weights
    require_no_separation(*data, sample.family, design.column_names)
    estimate = fit_glm(*data, design.offset, sample.family, sample.trials)
    rounding = 1e-13 * np.abs(sample.outcome).max()
    if has_free_scale(sample.family) and np.abs(sample.outcome - estimate.mean).max() <= rounding:
        raise ScoresError(
            f"The model fits {design.formula.response_label!r} exactly, so there is no error to "
            "make a band from. Is the outcome computed from the covariates?"
        )
    return estimate, Fitted(
        (design.matrix @ estimate.root)[order],
        sample.outcome[order],
        sample.weights[order],
        estimate.linear[order],
        estimate.working_weights[order],
        sample.family,
        estimate.dispersion,
        None if sample.clusters is None else sample.clusters[order],
    )


def _by_row(fit: Fitted, loadings: Floats, sampling: Sampling) -> _Errors:
    excess = _overdispersion(fit)
    if sampling.method == "cma":
        if excess:
            warn(f"{excess}, so this band is too narrow. method='pairs' allows for that.")
        root = np.sqrt(fit.dispersion) * np.eye(loadings.shape[1])
        return _Errors(standard_errors(loadings, root), cma_maxima(loadings, root, sampling))
    check_rows(fit.whitened, loadings, str(sampling.method))
    if sampling.method == "pairs":
        if excess:
            warn(
                f"{excess}. The critical value allows for that, but the band may still cover a "
                "little less often than stated. For robust errors, give id= an id for each row."
            )
        return _pairs(fit, loadings, sampling)
    wild = wild_bootstrap(_linearised(fit), loadings, sampling)
    return _Errors(wild.se, wild.maxima, ("Standard errors are robust (HC2).",))


def _by_cluster(fit: Fitted, loadings: Floats, sampling: Sampling, id: str) -> _Errors:
    require_clusters(fit.units, id)
    clusters = _linearised(fit)
    effective = check_clusters(clusters, loadings, id)
    if sampling.method == "pairs":
        errors = _pairs(fit, loadings, sampling)
    elif sampling.method == "wild":
        wild = wild_bootstrap(clusters, loadings, sampling)
        errors = _Errors(wild.se, wild.maxima)
    else:
        root = _jackknife_root(clusters)
        maxima = cma_maxima(loadings, root, sampling, df=max(effective, 2))
        errors = _Errors(standard_errors(loadings, root), maxima)
    note = "Standard errors allow for the clusters; those of band.model do not."
    return replace(errors, notes=(note, *errors.notes))


def _linearised(fit: Fitted) -> ClusterFit:
    """The last least-squares step of the fit, which is the whole of a linear model."""
    with np.errstate(over="ignore"):
        scores = working(fit.family, fit.outcome, fit.linear)[1]
    return fit_clusters(fit.whitened, scores * fit.weights / np.sqrt(fit.information), fit.clusters)


def _jackknife_root(fit: ClusterFit) -> Floats:
    """A root of the covariance from leaving out each cluster in turn (CR3)."""
    count, spare = len(fit.rows), 1 - fit.leverage
    left_out = np.divide(fit.residuals, spare, out=np.zeros_like(spare), where=spare > 1e-7)
    changes = np.einsum("cd,cdr->cr", left_out, fit.rows) @ fit.whitening.root.T
    return covariance_root(changes.T @ changes * (count - 1) / count)


def _pairs(fit: Fitted, loadings: Floats, sampling: Sampling) -> _Errors:
    result = pairs_bootstrap(fit, loadings, sampling)
    bad, drawn = result.partial + result.replaced, sampling.draws + result.replaced
    if not bad:
        return _Errors(result.se, result.maxima)
    note = (
        f"{bad:,} of {drawn:,} resamples lost a level, were singular or separated: "
        f"{result.partial:,} were used at the other points, {result.replaced:,} drawn again."
    )
    if bad > MANY_BAD * drawn:
        warn(
            f"{note} That is many, so the band may not cover as often as it says. Merge sparse "
            "levels or remove terms, and compare with method='cma'."
        )
    return _Errors(result.se, result.maxima, (note,))


def _overdispersion(fit: Fitted) -> str | None:
    """A clause that says so, if counts clearly vary more than their family allows."""
    spare = len(fit.outcome) - fit.basis.shape[1]
    if has_free_scale(fit.family) or not spare or np.isin(fit.outcome, (0, 1)).all():
        return None
    with np.errstate(over="ignore"):
        mean = fit.family.fitted(fit.linear)
    pearson = fit.weights @ ((fit.outcome - mean) ** 2 / fit.family.variance(mean))
    if pearson < 1.2 * spare or stats.chi2.sf(pearson, spare) > 0.001:
        return None
    return f"The outcome has {pearson / spare:.1f} times its family's variance (overdispersion)"
