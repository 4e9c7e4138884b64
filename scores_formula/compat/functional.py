"""SCoRES's bands for curves."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from ..api import fit_fosr
from ..data import as_frame, read_column, read_labels, require_columns, with_names
from ..errors import ScoresError, require_choice
from ..formula import parse_formula
from ..inference.ties import allow_for_ties, tie_step
from ..models.curves import fpca
from ..models.curves.exact_times import find_ties
from ..models.external import scb_from_model
from ..models.fields import fit_field
from ..options import BootstrapSE, Multipliers, Seed, is_whole
from ..results.band import Band
from .conventions import RList, ignore, partial_matching, require_flags
from .fosr_arguments import read_object, read_request

TYPES = {"cma": "CMA Confidence Band", "multiplier": "Multiplier Bootstrap Confidence Interval"}
PUPIL_COVARIATES = {"original": ["use"], "extended": ["use", "age", "gender"]}


@partial_matching
def SCB_functional_outcome(
    data_df: Any,
    object: Any = None,
    method: str | None = None,
    fitted: bool = True,
    alpha: float = 0.05,
    outcome: str | None = None,
    domain: str | None = None,
    subset: Any = None,
    id: str | None = None,
    nboot: int | None = None,
    method_SD: str = "t",
    weights: str = "rademacher",
    *,
    seed: Seed = None,
) -> RList:
    """A band for the mean curve or the coefficient functions of a function-on-scalar regression.

    Parameters
    ----------
    data_df : frame
        The rows that `object` was fitted to.
    object : FunctionalFit, optional
        From `fit_fosr`, or a band for curves. Without it, "multiplier" gives a band for the
        pointwise mean of all curves, whose gaps FPCA fills first.
    method : {"cma", "multiplier"}
        Required.
    fitted : bool
        True gives the mean at `subset`. False gives the coefficient functions in `subset` times
        their values, summed, or with no `subset` the intercept function.
    alpha : float
        The significance level: 0.05 gives a 95% band.
    outcome, domain, id : str
        Columns of `data_df`. With `object` they may be left out.
    subset : list of str, or dict
        Such as `["use = 1", "arm = drug"]`. Other covariates are 0 or at their reference level.
    nboot : int
        The number of draws: by default 10,000 for "cma" and 5,000 for "multiplier".
    method_SD : {"t", "regular"}
        For "multiplier", whether each draw gets its own standard error.
    weights : {"rademacher", "gaussian", "mammen"}
        The multipliers.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    dict
        `mu_hat`, `domain`, `se_hat`, `scb_low`, `scb_up` and `type`.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = sf.simulate.curves(1).data
    >>> fit = sf.fit_fosr("y ~ s(t) + s(t, by=x) + fpca(id)", data, domain="t", id="id")
    >>> result = SCB_functional_outcome(data, fit, "cma", subset=["x = 1"], seed=1)
    >>> result.scb_low.shape
    (50,)
    """
    require_choice("method", method, TYPES)
    require_choice("method_SD", method_SD, get_args(BootstrapSE))
    require_choice("weights", weights, get_args(Multipliers))
    require_flags(fitted=fitted)
    options: dict[str, Any] = {"method": method, "alpha": alpha, "n_boot": nboot, "seed": seed}
    if method == "multiplier":
        options |= {"multipliers": weights, "bootstrap_se": method_SD}
    elif (method_SD, weights) != ("t", "rademacher"):
        raise ScoresError("method_SD= and weights= belong to method='multiplier'. Leave them out.")
    if object is None and method == "multiplier":
        ignore("for the mean of all curves", {"subset": subset}, "give a model as object=")
        curves = _complete_curves(as_frame(data_df, "data_df"), outcome, domain, id)
        return _pointwise_mean(curves, {**options, "n_boot": 5000 if nboot is None else nboot})
    fit = read_object(object, data_df, outcome, domain, id)
    request = read_request(fit, fitted, subset)
    return _as_list(scb_from_model(fit, request.target, at=request.at, **options))


@partial_matching
def cma(
    data_df: Any,
    object: Any,
    fitted: bool = True,
    alpha: float = 0.05,
    outcome: str | None = None,
    domain: str | None = None,
    subset: Any = None,
    id: str | None = None,
    nboot: int | None = None,
    *,
    seed: Seed = None,
) -> RList:
    """`SCB_functional_outcome` with `method="cma"`: correlation and multiplicity adjusted."""
    return SCB_functional_outcome(
        data_df, object, "cma", fitted, alpha, outcome, domain, subset, id, nboot, seed=seed
    )


@partial_matching
def mean_response_predict(
    data_df: Any,
    object: Any,
    fitted: bool = True,
    outcome: str | None = None,
    domain: str | None = None,
    subset: Any = None,
    id: str | None = None,
) -> RList:
    """The estimate of `SCB_functional_outcome`, with the parts that it is made from.

    Returns
    -------
    dict
        The times `s_pred`; `pred_df`, with the domain, `mean` and `se`; the spline coefficients
        `mod_coef`, their covariance `mod_cov`, and the matrix `lpmat` that multiplies them. An
        offset, or a time at which all curves are equal, is in `mean` but not in `lpmat`.
    """
    require_flags(fitted=fitted)
    fit = read_object(object, data_df, outcome, domain, id)
    request, estimates = read_request(fit, fitted, subset), fit._estimates
    result = _as_list(scb_from_model(fit, request.target, at=request.at, method="cma", seed=0))
    return RList(
        s_pred=result.domain,
        pred_df=pd.DataFrame(
            {estimates.sample.domain: result.domain, "mean": result.mu_hat, "se": result.se_hat}
        ),
        lpmat=request.resolve(fit._estimator(request).predictor).gradient,
        mod_coef=estimates.mixed.coefficients.copy(),
        mod_cov=estimates.mixed.covariance.copy(),
    )


@partial_matching
def prepare_pupil_fpca(
    input_data: Any, k_mean: int = 30, k_fpca: int = 15, example: str = "original"
) -> pd.DataFrame:
    """The pupil data with the eigenfunctions of its mean model's residuals.

    Parameters
    ----------
    input_data : frame
        With `id`, `seconds`, `percent_change` and the example's covariates.
    k_mean, k_fpca : int
        The size of the mean model's bases, and the number of FACE's knots.
    example : {"original", "extended"}
        The mean model has `use`, or `use`, `age` and `gender`.

    Returns
    -------
    pandas.DataFrame
        The data, sorted by id and time, with `Phi1`, `Phi2`, ... for 99% of the variance. Each has
        unit Euclidean length over the times.
    """
    require_choice("example", example, PUPIL_COVARIATES)
    for name, size in (("k_mean", k_mean), ("k_fpca", k_fpca)):
        if not is_whole(size):
            raise ScoresError(f"{name} must be a whole number, not {size!r}.")
    covariates = PUPIL_COVARIATES[example]
    frame = with_names(as_frame(input_data, "input_data"), ["id", "seconds"])
    require_columns(frame, ["id", "seconds", "percent_change", *covariates], "input_data")
    terms = [
        f's(seconds, {by}k={k_mean}, bs="cr")' for by in ["", *(f"by={x}, " for x in covariates)]
    ]
    formula = f"percent_change ~ {' + '.join(terms)} + fpca(id, knots={k_fpca})"
    functions = fit_fosr(formula, frame, domain="seconds", id="id").eigenfunctions
    seconds = read_column(frame, "seconds").to_numpy()
    columns = {
        name: np.interp(seconds, functions.index, values) / np.linalg.norm(values)
        for name, values in functions.items()
    }
    earlier = frame.filter(regex=r"^Phi\d+$").columns
    frame = frame.drop(columns=earlier).assign(**columns)
    return frame.sort_values(["id", "seconds"], ignore_index=True)


def _as_list(band: Band) -> RList:
    return RList(
        mu_hat=band.estimate.copy(),
        domain=band.to_frame().iloc[:, 0].to_numpy(copy=True),
        se_hat=band.se.copy(),
        scb_low=band.lower.copy(),
        scb_up=band.upper.copy(),
        type=TYPES[str(band.method)],
    )


def _complete_curves(frame: pd.DataFrame, outcome: Any, domain: Any, id: Any) -> pd.DataFrame:
    """A row per subject and a column per time, with FPCA's prediction in the gaps."""
    for argument, name in (("outcome", outcome), ("domain", domain), ("id", id)):
        if not isinstance(name, str):
            raise ScoresError(f"Without object=, {argument}= must name a column of data_df.")
        require_columns(frame, [name], argument)
    subject = read_labels(frame, id)[0]
    rows = pd.DataFrame({"t": read_column(frame, domain), "y": read_column(frame, outcome)})
    rows = rows.assign(id=subject)[subject >= 0].dropna()
    if rows["y"].dtype.kind != "f":
        raise ScoresError(f"The outcome {outcome!r} must hold numbers.")
    if rows.duplicated(["id", "t"]).any():
        raise ScoresError(
            f"data_df repeats some ({id}, {domain}) rows. For several curves per subject, fit "
            "them with fit_fosr(..., visit=) and give that as object=."
        )
    curves = rows.pivot(index="id", columns="t", values="y")
    if curves.isna().any(axis=None):
        curves = curves.fillna(fpca(rows, "y", domain="t", id="id").fitted_curves)
    if curves.isna().any(axis=None):
        raise ScoresError(
            f"The curves share no grid of {domain!r}, so they have no pointwise mean. Fit "
            f"'{outcome} ~ 1' with fit_fosr and give that as object=."
        )
    return curves


def _pointwise_mean(curves: pd.DataFrame, options: dict[str, Any]) -> RList:
    """The mean at each time is a field with one dimension. A tie by design is exact."""
    n, times = curves.shape
    outcome, index = curves.to_numpy().ravel(), np.tile(np.arange(times), n)
    tied, exact, value = find_ties(outcome, index, n)
    if tied.all():
        raise ScoresError("The outcome is constant: all curves are equal at every time.")
    rows = curves.melt(value_name="y", ignore_index=False).reset_index()
    # Subjects have no order, and ties are allowed for below, so a field's checks do not apply.
    plain = dict.fromkeys(["weights", "progress", "correlation", "corpar", "groups", "covariance"])
    formula = parse_formula("y ~ 1", rows.columns)
    fit = fit_field(
        formula, rows, ["t"], ["id"], **plain, workers=1, mask=~tied, check_errors=False
    )
    band = fit.band(**options)
    mean = np.where(tied, value, band.estimate)
    se = allow_for_ties(np.where(tied, 0, band.se), ~exact * tie_step(outcome, index) / n)
    half = np.where(se > 0, band.critical or 0, 0) * se
    return RList(_as_list(band), mu_hat=mean, se_hat=se, scb_low=mean - half, scb_up=mean + half)
