"""The facade: checks the arguments, and picks the model."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from .data import as_frame, raw_column, read_column, require_columns
from .data.domain import is_continuous
from .data.packed import is_xarray
from .data.snapshots import dataset_snapshot, frame_snapshot, snapshot
from .data.tables import only_variables
from .data.voxels import own_masks
from .errors import (
    ScoresError,
    is_built_in,
    listing,
    quietly,
    recording,
    require_name,
    require_names,
)
from .families import Family, read_family
from .formula import Formula, parse_formula
from .inference import METHODS
from .models.additive import fit_additive, fit_scalar_on_function
from .models.base import MEAN, Fit
from .models.curves import FunctionalFit, fit_functional
from .models.fields import fit_field
from .models.mixed import fit_mixed, has_random_terms
from .models.multichannel import MultichannelFit, fit_multichannel
from .models.regression import fit_regression
from .models.sample import read_sample
from .options import BootstrapSE, Multipliers, Seed, Side, read_sampling, read_workers, refuse
from .progress import counting_steps
from .results.band import Band
from .results.calls import NotedContext, with_call
from .targets import Average, Grid, Request
from .threads import on_one_thread

_FOR_FIELDS = "It belongs to a GLS model at each location, with domain= and replicate=."


def fit_scb(
    formula: str,
    data: Any,
    target: Any = MEAN,
    *,
    family: Any = "gaussian",
    grid: Grid | None = None,
    at: Mapping[str, Any] | None = None,
    average: Average = False,
    smooth: bool = True,
    domain: str | Sequence[str] | None = None,
    id: str | None = None,
    visit: str | Sequence[str] | None = None,
    period: float | None = None,
    exact: Any = None,
    replicate: str | Sequence[str] | None = None,
    correlation: str | None = None,
    corpar: Any = None,
    groups: Any = None,
    covariance: Any = None,
    mask: Any = None,
    weights: Any = None,
    n_agq: int | None = None,
    method: str | None = None,
    alpha: float = 0.05,
    side: Side = "two-sided",
    n_boot: int | None = None,
    multipliers: Multipliers | None = None,
    bootstrap_se: BootstrapSE | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    workers: int | None = None,
    context: Mapping[str, Any] | None = None,
) -> Band:
    """Fit a model from an R formula, and give a simultaneous confidence band for a target.

    It is `fit_model(...).band(...)`, and `band.fit` is that fit.

    With no `domain` the model is a regression: linear, generalised, or additive if it has `s()`
    terms, and it may have random terms. With `domain` and `id` it is a function-on-scalar
    regression, or a scalar-on-function one if it has an `lf()` term; over labels or several
    columns, such as channel and time, it is a regression at each point. With `domain` and
    `replicate` it is a GLS model at each location. An argument that does not apply to the model is
    an error.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ x + I(x^2)"`` or ``"y ~ s(x) + (1 | g)"``.
    data : frame, dict of columns or xarray.Dataset
        One row per observation. It is never modified.
    target : str, list, dict, matrix or target
        "mean"; "coef" (all coefficients, jointly); the name of a coefficient or a term, or a list
        of names; ``{name: weight}``; a matrix with a row of weights per combination; or the result
        of `difference`, `ratio`, `pairwise`, `slope`, `window`, `area` or `effect_size`.
    family : str or statsmodels family
        "gaussian", "binomial", "poisson", "quasibinomial", "quasipoisson", "nb", "betar", "Gamma"
        or "inverse.gaussian", or with a link, as in ``'binomial(link="probit")'``. Bands are built
        on the link scale, and a mean is returned on the response scale.
    grid : str, list, dict or frame
        Where the band is evaluated: a frame's rows, the product of a dict's values, or for names
        100 points over each range, or the levels. The default is the data's rows for a regression,
        and otherwise the observed domain (100 points if it is irregular).
    at : dict
        Covariates to hold fixed. Others are held at their mean or reference level; see `band.at`.
    average : bool, "rows", "weighted" or "balanced"
        How to average over covariates that `grid`, `at` and the target do not set. True
        averages over the data's rows, and over any random effects. So does "rows", which never
        warns of counts. "weighted" counts a row by its weight, trials or exposure. "balanced"
        averages equally over the levels of factors, on the link scale, as emmeans does.
    smooth : bool
        For curves on a shared grid. The default band smooths the estimates at each time as far as
        the curves are noisy. False reports them as they are.
    domain : str or list of str
        The column or columns that the outcome varies over.
    id : str
        The column that names subjects. With no `domain`, it makes the band cluster-robust.
    visit : str or list of str
        The column or columns that identify a subject's curves, if it has several.
    period : float
        The length of a cyclic domain, such as 24 for hours; in days for dates.
    exact : list
        The times at which all curves are equal by design, as at a baseline. The band has no width
        there. The default is any tie that chance cannot explain; use `[]` for none.
    replicate : str or list of str
        The column or columns that name and order the repeated observations at each location.
    correlation : str
        "corAR1", "corCAR1", "corCompSymm" or, say, "corARMA(p=1, q=1)", as in nlme. A regression
        or GAM takes the first two, along its rows or as in "corCAR1(form = ~ t)".
    corpar : float or sequence
        Fixes the correlation's parameters, which REML otherwise estimates.
    groups : str or array
        Labels for independent series, or independent blocks of replicates.
    covariance : array
        The replicates' known covariance matrix, or one per location.
    mask : str or array
        The locations to keep. 0, False and NaN leave one out.
    weights : str or array
        Observation weights, as in R's `lm`.
    n_agq : int
        For binomial, Poisson and negative binomial outcomes with no smooth and one grouping
        factor: the nodes of adaptive quadrature, as glmer's `nAGQ`. 1 is the Laplace approximation.
        If it is left out, the fit and "cma" use 1, and the default band as many as it needs.
    method : {"robust", "kenward-roger", "pairs", "wild", "cma", "multiplier"}
        How the band is computed. The default is "pairs" for linear models and GLMs, "robust" for
        GAMs, curves and `lf()`, and "wild" for fields. With random terms or `correlation`, a
        regression uses "kenward-roger", or "robust" if it is Gaussian and nested in `id`.
    alpha : float
        The significance level: 0.05 gives a 95% band.
    side : {"two-sided", "lower", "upper"}
        "lower" gives only a lower bound, and "upper" only an upper one.
    n_boot : int
        The number of draws. The default depends on the method; see `band.n_boot`.
    multipliers : {"rademacher", "gaussian", "mammen"}
        For "robust", "wild" and "multiplier". The default is "rademacher".
    bootstrap_se : {"t", "regular"}
        For "multiplier": whether each draw gets its own standard error ("t", the default).
    seed : int or numpy.random.Generator
        The same seed gives the same band. Numpy's global state is never used.
    progress : bool
        By default a bar appears after two seconds, in a terminal or a notebook.
    workers : int
        The number of cores for a field in memory; by default all. The band does not depend on
        it. Other models use one.
    context : dict
        Constants and functions that the formula may use.

    Returns
    -------
    Band

    References
    ----------
    Ren, Telschow and Schwartzman (2024) invert bands into regions. Yu, Schwartzman, Ren and
    Wrobel, "SCoRES: An R Package for Simultaneous Confidence Region Estimates", define "pairs",
    "cma" and "multiplier".

    Examples
    --------
    >>> import numpy as np
    >>> import scores_formula as sf
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 10, 200)
    >>> data = {"x": x, "y": 0.5 * x + rng.normal(size=200)}
    >>> band = sf.fit_scb("y ~ x", data, grid={"x": [1, 3, 5, 7, 9]}, seed=1)
    >>> band.regions(2.5).inner
    array([[False, False, False,  True,  True]])
    """
    sampling = read_sampling(
        METHODS, method=method, alpha=alpha, side=side, n_boot=n_boot, multipliers=multipliers,
        bootstrap_se=bootstrap_se, seed=seed, progress=progress,
    )  # fmt: skip
    request = Request(target, grid, at, average, smooth)
    fit = fit_model(
        formula, data, family=family, domain=domain, id=id, visit=visit, period=period, exact=exact,
        replicate=replicate, correlation=correlation, corpar=corpar, groups=groups,
        covariance=covariance, mask=mask, weights=weights, progress=progress, context=context,
        workers=workers, n_agq=n_agq,
    )  # fmt: skip
    return fit._band(request, sampling)


@on_one_thread
@recording()
def fit_model(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    domain: str | Sequence[str] | None = None,
    id: str | None = None,
    visit: str | Sequence[str] | None = None,
    period: float | None = None,
    exact: Any = None,
    replicate: str | Sequence[str] | None = None,
    correlation: str | None = None,
    corpar: Any = None,
    groups: Any = None,
    covariance: Any = None,
    mask: Any = None,
    weights: Any = None,
    n_agq: int | None = None,
    progress: bool | None = None,
    workers: int | None = None,
    context: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a model from an R formula. The arguments are those of `fit_scb` that describe a model.

    Examples
    --------
    >>> import scores_formula as sf
    >>> fit = sf.fit_model("y ~ x", {"x": [0, 1, 2, 3], "y": [1, 2, 6, 7]})
    >>> fit.coef.round(6).tolist(), fit.predict({"x": [5]}).round(6).tolist()
    ([0.7, 2.2], [11.7])
    >>> fit.band("x", method="cma").label
    'coefficient of x'
    """
    axes, visits = require_names("domain", domain), require_names("visit", visit)
    replicates = require_names("replicate", replicate)
    workers = read_workers(workers)
    ids = [] if id is None else [require_name("id", id)]
    roles = {"domain": axes, "id": ids, "visit": visits, "replicate": replicates}
    if axes and (id is None) == (replicate is None):
        raise ScoresError(
            "domain= needs either id= or replicate=. Use id= for curves, where it names the "
            "subject that each curve belongs to. Use replicate= for a GLS model at each location, "
            "where it names the repeated observations, such as the year."
        )
    table = data if is_xarray(data, "Dataset") else as_frame(data)
    named = [name for name in (groups, mask, weights) if isinstance(name, str)] + own_masks(table)
    noted = NotedContext(context) if isinstance(context, Mapping) else None
    parsed = _read_formula(formula, table, context if noted is None else noted, roles, named)
    used = [*parsed.response_variables, *parsed.variables, *named, *chain(*roles.values())]
    is_multichannel = bool(ids and axes) and (len(axes) > 1 or _is_labels(table, axes[0], parsed))
    if not (axes and (replicates or is_multichannel)):
        table = as_frame(only_variables(table, used))
    kept = [*used, *_also_read(parsed, correlation)]
    if is_xarray(table, "Dataset"):
        table = dataset_snapshot(table, kept, [*axes, *replicates], shares_large=is_multichannel)
    elif axes and ids and not is_multichannel:  # curves keep these columns, and share them
        table = frame_snapshot(table, kept, keeps_others=True)
    given = {
        "domain": domain, "id": id, "visit": visit, "period": period, "exact": exact,
        "replicate": replicate, "correlation": correlation, "corpar": corpar, "groups": groups,
        "covariance": covariance, "mask": mask, "weights": weights, "progress": progress,
        "workers": workers, "n_agq": n_agq,
    }  # fmt: skip
    if axes or not has_random_terms(parsed):
        fix = "It belongs to a regression with random terms, such as (1 | g), and no domain=."
        refuse("this model", {"n_agq": n_agq}, fix)
    read = read_family(family)
    fit = (_fit_multichannel if is_multichannel else _fit)(parsed, table, read, roles, given)
    if isinstance(table, pd.DataFrame):  # only now, when the fit's working memory is free
        table = frame_snapshot(table, kept)
    # A user's own family goes by its class, which registers its name when it is unpickled.
    given["family"] = family if is_built_in(type(read)) else read
    options = {name: snapshot(value) for name, value in given.items() if value is not None}
    return with_call(
        fit, "fit_model", formula=formula, data=table, context=noted and noted.used, **options
    )


def _also_read(formula: Formula, correlation: Any) -> list[str]:
    """The columns that the formula subtracts, and those that `correlation` may name."""
    removed = [name for expression in formula.removed for name in expression.variables]
    form = correlation.partition("~")[2] if isinstance(correlation, str) else ""
    return removed + [quoted or plain for quoted, plain in re.findall(r"`([^`]+)`|([\w.]+)", form)]


def _is_labels(table: Any, name: str, formula: Formula) -> bool:
    if any(special.kind != "fpca" for special in formula.specials):
        return False  # a smooth needs numbers, and the reader of curves says so
    if is_xarray(table, "Dataset"):
        table = pd.DataFrame({name: table[name].to_numpy().ravel()})
    dtype = raw_column(table, name).dtype
    with quietly():  # the model reads it again
        return dtype.kind not in "iufM" and not is_continuous(read_column(table, name))


def _fit_multichannel(
    parsed: Formula, table: Any, family: Family, roles: dict[str, list[str]], given: dict[str, Any]
) -> Fit:
    model = f"subjects over {listing(roles['domain'])}"
    of_fields = {name: given[name] for name in ("correlation", "corpar", "groups", "covariance")}
    refuse(model, of_fields, _FOR_FIELDS)
    of_curves = {name: given[name] for name in ("period", "exact")}
    refuse(model, of_curves, "It belongs to curves along one number or date.")
    own = {name: given[name] for name in ("id", "weights", "mask", "progress")}
    return fit_multichannel(
        parsed, table, family, domain=roles["domain"], visit=roles["visit"], **own
    )


def _fit(
    parsed: Formula, table: Any, family: Family, roles: dict[str, list[str]], given: dict[str, Any]
) -> Fit:
    """Pick the model, and refuse the arguments that belong to others."""

    def only(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names}

    axes, id, weights, progress = roles["domain"], given["id"], given["weights"], given["progress"]
    series, of_curves = only("correlation", "corpar", "groups"), only("visit", "period", "exact")
    of_fields = series | only("covariance", "mask")
    if axes and roles["replicate"]:
        refuse("a GLS model at each location", of_curves)
        if not family.is_linear:
            raise ScoresError(
                "A GLS model at each location is Gaussian, so family= does not apply. Transform "
                "the outcome in the formula, or for curves give id= in place of replicate=."
            )
        return fit_field(
            parsed,
            table,
            axes,
            roles["replicate"],
            weights,
            progress,
            given["workers"],
            **of_fields,
        )

    def fit(model: Callable[..., Fit], **options: Any) -> Fit:
        with counting_steps("fitting", progress):
            return model(parsed, table, family, **options)

    if not axes or id is None:
        refuse("a regression", only("replicate", "covariance", "mask"), _FOR_FIELDS)
        refuse("a regression", of_curves, "It belongs to curves, with domain= and id=.")
        if series["correlation"] is None:
            fix = "It goes with correlation=. For a random intercept, write (1 | g)."
            refuse("a regression with independent errors", series, fix)
        if series["correlation"] is not None or has_random_terms(parsed):
            return fit(fit_mixed, id=id, weights=weights, **series, **only("n_agq"))
        if parsed.specials:
            return fit(fit_additive, id=id, weights=weights)
        return fit_regression(read_sample(parsed, table, family, id=id, weights=weights))

    refuse("curves", of_fields, _FOR_FIELDS)
    columns = {"domain": axes[0], "visit": roles["visit"], **only("id", "period", "weights")}
    if any(special.kind == "lf" for special in parsed.specials):
        refuse("a scalar-on-function regression", only("exact"))
        return fit(fit_scalar_on_function, **columns)
    return fit(fit_functional, **only("exact"), **columns)


def fit_fosr(
    formula: str,
    data: Any,
    *,
    domain: str,
    id: str,
    family: Any = "gaussian",
    visit: str | Sequence[str] | None = None,
    period: float | None = None,
    exact: Any = None,
    weights: Any = None,
    context: Mapping[str, Any] | None = None,
) -> FunctionalFit:
    """Fit a function-on-scalar regression with no band, where R would call `mgcv::bam`.

    It is `fit_model` for curves. In `compat`, use the result in place of an mgcv object.

    Examples
    --------
    >>> import scores_formula as sf
    >>> fit = sf.fit_fosr("y ~ x", sf.simulate.curves(1).data, domain="t", id="id")
    >>> list(fit.coefficients), sf.scb_from_model(fit, "x", seed=1).estimate.shape
    (['(Intercept)', 'x'], (50,))
    """
    fit = fit_model(
        formula, data, domain=require_name("domain", domain), id=require_name("id", id),
        family=family, visit=visit, period=period, exact=exact, weights=weights, context=context,
    )  # fmt: skip
    if isinstance(fit, MultichannelFit):
        raise ScoresError(
            f"The domain {domain!r} must hold numbers or dates. Convert it with pd.to_numeric or "
            "pd.to_datetime. For labels, such as channels, use fit_model."
        )
    if not isinstance(fit, FunctionalFit):
        raise ScoresError("With lf() the outcome is a number, and not a curve. Use fit_model.")
    return fit


def _read_formula(
    formula: str | Formula,
    table: Any,
    context: Mapping[str, Any] | None,
    roles: Mapping[str, list[str]],
    named: list[str],
) -> Formula:
    """Check the columns that have a role, and parse the formula with those left out of `.`."""
    if isinstance(formula, Formula):  # recovered from an old pickle
        return formula
    is_frame = isinstance(table, pd.DataFrame)
    columns = list(table.columns if is_frame else {**table.sizes, **table.variables})
    header = table if is_frame else pd.DataFrame(columns=columns)
    taken: dict[str, str] = {}
    for role, name in ((role, name) for role, names in roles.items() for name in names):
        require_columns(header, [name], role)
        if name in taken:
            raise ScoresError(f"{name!r} is given as both {taken[name]} and {role}. Choose one.")
        taken[name] = role
    return parse_formula(formula, columns, context=context, reserved=(*taken, *named))
