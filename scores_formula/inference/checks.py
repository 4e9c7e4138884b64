"""Checks of what a band assumes: the family's variance, independent rows, and one slope.

Each fires in well under 2% of clean studies; `benchmarks/warning_rates.py` measures that.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri, stdtr

from ..arrays import Floats, Ints
from ..data.domain import as_numbers, is_continuous
from ..errors import warn
from ..families import Family
from ..formula.syntax import quote_name
from ..solvers.least_squares import Problem, whiten
from ..solvers.response import Response

FALSE_ALARMS = 0.002
# Neighbours that are correlated by less add under a tenth to a standard error.
NEGLIGIBLE_CORRELATION = 0.1
_SECOND_LOOK = 0.01  # the level at which a larger basis must confirm a correlation


@dataclass(frozen=True, eq=False)
class Residuals:
    """The Pearson residuals of a fit, in the order of the user's rows."""

    values: Floats  # (n,)
    df: float
    response: Response
    linear: Floats  # (n,): the fitted linear predictor
    covariates: pd.DataFrame | None = None
    smoothed: Mapping[str, Floats] = field(default_factory=dict)  # the smooths' variables
    is_robust: bool = False  # whether the band's covariance allows for any variance
    is_external: bool = False  # whether the model was fitted elsewhere
    clusters: Ints | None = None  # of id=
    listed: Ints | None = None  # the user's order, if the fit has sorted the rows
    order: Ints | None = None  # of the rows among the fit's clusters, if it has smooths
    is_whitened: bool = False  # whether they are the innovations of a serial correlation
    # For a model with smooths: its weighted design in a far larger basis, and then its outcome.
    flexible: Callable[[], Floats | None] | None = None

    @classmethod
    def of(
        cls, response: Response, linear: Floats, edf: float, covariates: pd.DataFrame | None = None
    ) -> "Residuals":
        return cls(response.pearson(linear)[1], len(linear) - edf, response, linear, covariates)

    @property
    def fixed_scale(self) -> bool:
        """Whether the family says that their variance is 1."""
        return not self.response.family.free_scale

    @property
    def dispersion(self) -> float:
        return float(self.values @ self.values / self.df)

    @property
    def overdispersion(self) -> float | None:
        """The dispersion, if counts clearly vary more than their family allows."""
        squares, df = self.values**2, self.df
        if not self.fixed_scale or (self.response.is_binary and self.response.weights.max() <= 1):
            return None
        if (
            self.response.is_binary
        ):  # a table of frequencies has a row for each outcome of a setting
            _, setting = np.unique(self.linear.round(9), return_inverse=True)
            weights = self.response.weights
            totals = np.bincount(setting, self.values * np.sqrt(weights))
            squares = totals**2 / np.bincount(setting, weights)
            df -= len(weights) - len(squares)
        # Small counts have squared residuals that vary far more than chi-squared ones do.
        family, mean = self.response.family, self.response.family.mean(self.linear)
        kurtosis = family.variance_slope(mean) ** 2 * family.variance(mean)
        spread = 1 + np.mean(np.minimum(kurtosis / self.response.weights, 50)) / 2
        return clear_excess(squares.sum(), df, float(spread))

    @property
    def is_overdispersed(self) -> bool:
        return self.overdispersion is not None


def clear_excess(pearson: float, df: float, spread: float = 1.0) -> float | None:
    """`pearson / df`, if that is well above 1 by more than chance."""
    clear = df >= 1 and pearson >= 1.2 * df and chdtrc(df / spread, pearson / spread) <= 0.001
    return pearson / df if clear else None


def warn_of_overdispersion(ratio: float | None, family: Family, external: bool) -> None:
    if ratio is None:
        return
    is_proportion, fix = family.is_proportion, f"Use family={family.if_overdispersed}"
    if external:
        fix += " in fit_scb, or statsmodels' GLM with fit(scale='X2')"
    warn(
        f"The outcome has {ratio:.1f} times its family's variance (overdispersion), so coverage "
        f"may be far below the stated level. {fix}."
        + " A binomial row's weight counts as its number of trials."
        * is_proportion
    )


def check_dispersion(residuals: Residuals | None) -> None:
    if residuals is not None and not residuals.is_robust:
        family = residuals.response.family
        warn_of_overdispersion(residuals.overdispersion, family, residuals.is_external)


def serial_correlation(
    products: Floats, squares: float, level: float = FALSE_ALARMS
) -> float | None:
    """The correlation of neighbours, from their products, if it is clearly positive."""
    correlation = products.sum() / max(squares, 1e-300)
    z = products.sum() / max(float(np.linalg.norm(products)), 1e-300)
    clear = correlation > NEGLIGIBLE_CORRELATION and stdtr(np.inf, -z) < 2 * level
    return float(correlation) if clear else None


def check_independence(residuals: Residuals) -> None:
    """Warn if residuals are correlated in the rows' order, or along a smooth's variable or time."""
    columns = {} if residuals.covariates is None else dict(residuals.covariates.items())
    numbers = {name: as_numbers(c) for name, c in columns.items() if is_continuous(c)}
    along = {name: x for name, x in numbers.items() if _counts_time(columns[name], x)}
    rows = np.arange(len(residuals.values)) if residuals.listed is None else residuals.listed
    orders = {
        f"along {name}": rows[np.argsort(x[rows], kind="stable")]
        for name, x in (along | dict(residuals.smoothed)).items()
    }
    orders["in the order of the rows"] = rows
    # Several series in a table that is sorted by time have their neighbours some rows apart.
    factors = {k: pd.factorize(c)[0] for k, c in columns.items() if k not in numbers}
    groups = np.array([np.zeros(len(residuals.values), int), *factors.values()])
    within = f"in the order of the rows of each {' and '.join(map(str, factors))}"
    if factors:
        orders[within] = rows[np.lexsort(groups[:, rows])]
    for where, order in orders.items():
        # Rows that the user sorted by their outcome look correlated, and are not.
        steps, same = np.diff(residuals.response.outcome[order]), ~np.diff(groups[:, order]).any(0)
        by_outcome = _one_way(steps[same] if same.mean() >= 0.5 else steps) and not any(
            _one_way(np.diff(x[order])) and len(np.unique(x)) > len(x) / 2 for x in numbers.values()
        )
        series = residuals.values[order]
        level = FALSE_ALARMS / 10 if where == within else FALSE_ALARMS  # a second look at the rows
        found = serial_correlation(series[1:] * series[:-1], float(series @ series), level)
        if found and not by_outcome and not _is_misfit(residuals, order, found):
            warn(
                f"The residuals are autocorrelated {where} ({found:.2f} between neighbours). "
                + _for_dependent_rows(residuals, where, columns)
            )
            return


def _is_misfit(residuals: Residuals, order: Ints, correlation: float) -> bool:
    """Whether the correlation is only a feature that the model's basis is too small to follow.

    A larger basis then leaves none. But it takes up much of a real correlation too, so that clears
    the rows only if what it took is in one place, or an AR(1) series would clearly have left more.
    """
    if (rows := residuals.flexible() if residuals.flexible else None) is None:
        return False
    design, outcome = rows[order, :-1], rows[order, -1]
    span = design @ whiten(design.T @ design).root
    left = outcome - span @ (outcome @ span)
    mean, sd = _neighbours_by_chance(span)
    excess = left[1:] @ left[:-1] / max(left @ left, 1e-300) - mean
    taken = np.abs(residuals.values[order] - left)
    usual = np.median(taken) / ndtri(0.75)
    is_local = taken.max() > -ndtri(_SECOND_LOOK / (2 * span.shape[1])) * usual
    # The basis takes about the lowest frequencies, and the others keep their share of the spectrum.
    cosines = np.cos(np.linspace(0, np.pi, len(order))[span.shape[1] :])
    spectrum = 1 / (1 + correlation**2 - 2 * correlation * cosines)
    expected = np.average(cosines, weights=spectrum) - cosines.mean()
    is_too_little = excess < expected + ndtri(FALSE_ALARMS) * sd
    return bool(excess < -ndtri(_SECOND_LOOK) * sd and (is_local or is_too_little))


def _neighbours_by_chance(span: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of the correlation of neighbouring residuals.

    They are for independent errors, fitted by the orthonormal `span` (Durbin and Watson 1950).
    """
    padded, df = np.pad(span, ((1, 1), (0, 0))), len(span) - span.shape[1]
    beside = (padded[2:] + padded[:-2]) / 2
    within = span.T @ beside
    mean = -np.trace(within) / df
    squares = (len(span) - 1) / 2 - 2 * np.sum(beside**2) + np.sum(within**2)
    return float(mean), float(np.sqrt(2 * (squares / df - mean**2) / (df + 2)))


def _for_dependent_rows(residuals: Residuals, where: str, columns: Mapping[str, pd.Series]) -> str:
    fix = _to_allow_dependence(residuals, where, columns)
    if residuals.is_whitened:
        return (
            "That is beyond what correlation= allows for, so the band may be far too narrow. Check "
            "that any corpar= is right, and that the formula omits no trend or group. If the "
            f"errors are not AR(1), {fix}."
        )
    return (
        "The band assumes independent rows, and may be far too narrow. Either the formula omits a "
        f"trend or a group, or the rows are dependent: then {fix}."
    )


def _to_allow_dependence(residuals: Residuals, where: str, columns: Mapping[str, pd.Series]) -> str:
    if residuals.is_external:
        return "fit with cov_type='cluster' or, for one series, cov_type='HAC'"
    by_id = "give id= the subject, or for one series a label for each long block of rows"
    if residuals.smoothed:  # a smooth of time would fit each block's own error
        by_id = "give id= the subject, or for one series fit the means of long blocks of rows"
    if residuals.is_whitened or not residuals.response.family.is_linear:
        return by_id
    structure, time = "corAR1", columns.get(name := where.removeprefix("along "))
    if time is not None and not time.is_unique:
        return by_id
    if time is not None and not time.is_monotonic_increasing:
        structure = f"corCAR1(form = ~ {quote_name(name)})"
    return (
        f"for one series use correlation={structure!r}, and for subjects give id= or add a random "
        "term such as (1 | subject)"
    )


def _counts_time(column: pd.Series, numbers: Floats) -> bool:
    """Whether a covariate is a date, or numbers the rows in even steps."""
    if column.dtype.kind == "M":
        return True
    steps = np.diff(np.sort(numbers))
    return len(steps) > 1 and steps.min() > 0 and np.median(steps) <= steps.min() * (1 + 1e-6)


def _one_way(steps: Floats) -> bool:
    return bool(np.minimum(np.mean(steps < 0), np.mean(steps > 0)) <= 0.05)


def check_one_slope(
    problem: Problem,
    columns: Floats,
    names: Sequence[str],
    id: str,
    root_weights: Floats | float,
    own_starts: Ints | None = None,
) -> None:
    """Warn if a column's slope within clusters is not its slope between them (Mundlak 1978).

    The test adds the column's cluster means to the problem, with a cluster-robust variance.
    `own_starts` are the clusters of `columns`, if the problem has fewer rows than they have.
    """
    starts, own = problem.starts[:-1], problem.starts if own_starts is None else own_starts
    for name, column in zip(names, columns.T, strict=True):
        each = np.add.reduceat(column, own[:-1]) / np.diff(own)
        means = np.repeat(each, np.diff(own))
        within, between = np.var(column - means), np.var(means)
        if min(within, between) <= 0.01 * (within + between):
            continue
        centred = np.repeat(each - means.mean(), np.diff(problem.starts))
        added = problem.with_outcome(centred * root_weights)
        new = added.residuals(added.solution[0])
        information = np.add.reduceat(new**2, starts)
        if information.sum() <= 1e-6 * added.outcome @ added.outcome:  # the model has the means
            continue
        scores = np.add.reduceat(new * problem.residuals(problem.solution[0]), starts)
        gap, share = scores.sum() / information.sum(), information / information.sum()
        se = np.linalg.norm((scores - gap * information) / (1 - share + 1e-9)) / information.sum()
        df = max(1 / np.sum(share**2) - 1, 1)
        if 2 * stdtr(df, -abs(gap) / max(se, 1e-300)) < FALSE_ALARMS:
            warn(
                f"The slope of {name} between values of {id!r} differs from its slope within "
                f"them, by {gap:.3g}. One coefficient mixes the two, and each method mixes "
                f"them differently. To separate them, add a column m with each {id}'s mean of "
                f"{name}, and write I({name} - m) + m: the first is the slope within, and m's the "
                "slope between."
            )
