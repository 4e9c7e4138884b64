"""The fitted field."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints, read_only
from ...data.domain import Domain
from ...data.labelled import place
from ...data.selection import select
from ...errors import ScoresError
from ...formula import Design
from ...inference import REPLICATE, Estimator, Units
from ...inference.answer import Answer
from ...options import Sampling
from ...printing import SummaryTable
from ...results.band import Provenance
from ...results.observed import Observed
from ...targets import Predictor, Request
from ..base import Fit, Used
from ..likelihood import with_likelihood
from .cells import CellModel, Status
from .estimator import FieldEstimator
from .execution import Runner
from .fitting import Maps, Totals, fit_cells
from .observed import observe_block
from .table import find_cells
from .windows import averaged

if TYPE_CHECKING:
    from statsmodels.regression.linear_model import RegressionResults


@dataclass(frozen=True, eq=False, repr=False)
class FieldFit(Fit):
    """Generalised least squares fits at every location of a field.

    Maps are arrays shaped like the domain, and are NaN where a location was left out.

    Examples
    --------
    >>> from scores_formula.simulate.fields import field
    >>> model = field(1, rho=0.4, shape=(6, 5)).fit().model
    >>> model.coefficients["future"].shape, model.rho.shape
    ((6, 5), (6, 5))
    >>> gls = model.at_location(lon=2, lat=3)
    >>> bool(np.isclose(gls.bse["future"], model.standard_errors["future"][2, 3]))
    True
    """

    _is_unsmoothed, _compares_points = True, False

    description: str
    _names: tuple[str, ...]
    _domain: Domain
    _replicates: pd.Index
    _maps: Maps
    _model: CellModel
    _runner: Runner
    _design: Design
    _totals: Totals
    _about: Provenance

    @property
    def coef(self) -> pd.DataFrame:
        """A row per location and a column per coefficient."""
        index = self._domain.to_frame().set_index(self._domain.names).index
        return pd.DataFrame(self._maps.coefficients, index, list(self._names), copy=True)

    def _map(self, values: Any) -> Any:
        return read_only(values.reshape(self._domain.shape))

    def _named(self, names: tuple[str, ...], columns: Floats) -> dict[str, Floats]:
        return {name: self._map(column) for name, column in zip(names, columns.T, strict=True)}

    @property
    def coefficients(self) -> dict[str, Floats]:
        """A map of each coefficient, in R's order."""
        return self._named(self._names, self._maps.coefficients)

    @property
    def standard_errors(self) -> dict[str, Floats]:
        """A map of each coefficient's standard error."""
        return self._named(self._names, self._maps.coefficient_se)

    @property
    def sigma(self) -> Floats:
        """The map of the errors' standard deviation, which is 1 for a known covariance."""
        return self._map(self._maps.sigma)

    @property
    def correlation_parameters(self) -> dict[str, Floats]:
        """Maps of "rho", "range", or ARMA's "phi1", ..., "theta1", ... as nlme defines them."""
        structure = self._model.structure
        return (
            self._named(structure.names, structure.natural(self._maps.values)) if structure else {}
        )

    @property
    def rho(self) -> Floats | None:
        """The map of the correlation, or None if the model has no such single parameter."""
        return self.correlation_parameters.get("rho")

    @property
    def n_replicates(self) -> Ints:
        """The map of the number of replicates used."""
        return self._map(self._maps.count)

    def _all_maps(self) -> dict[str, Any]:
        others = {"sigma": self.sigma, **self.correlation_parameters, "n": self.n_replicates}
        own = {f"{name}_" if name in self._names else name: v for name, v in others.items()}
        return self.coefficients | own

    def to_frame(self) -> pd.DataFrame:
        """A row per location: coordinates, coefficients, sigma, the correlation and n."""
        return self._domain.tabulate(self._all_maps())

    def summary(self) -> pd.DataFrame:
        """How each map is distributed over the fitted locations."""
        fitted = self._maps.status == Status.FITTED
        maps = pd.DataFrame({name: v.ravel()[fitted] for name, v in self._all_maps().items()})
        table = maps.describe().T.rename(columns={"count": "locations"}).astype({"locations": int})
        summary = SummaryTable(table)
        summary.attrs["printout"] = self._summary({"Over the locations": table})
        return summary

    def at_location(
        self, values: dict[str, Any] | None = None, /, **named: Any
    ) -> "RegressionResults":
        """statsmodels' GLS results at one location, given the correlation that was found there.

        Coordinates are read as in `Band.sel`: a number picks the nearest.
        """
        from statsmodels.regression.linear_model import GLS

        positions, _, _ = select(self._domain, {**(values or {}), **named})
        cells = np.arange(self._domain.size).reshape(self._domain.shape)[positions].ravel()
        if len(cells) != 1:
            raise ScoresError(
                f"That matches {len(cells):,} locations. Give one value for each of "
                f"{', '.join(self._domain.names)}."
            )
        if (status := Status(self._maps.status[cells[0]])) != Status.FITTED:
            raise ScoresError(
                f"There is no fit at {place(self._domain, cells[0])}: it was left out "
                f"({status.name.lower()})."
            )
        block = self._runner.cell(cells[0], self._model)
        outcome, weights, _ = block.series()
        model, observed = block.model, weights > 0
        root = np.diag(observed[0].astype(float))[None]
        if model.structure and model.values is not None:
            whitener = model.structure.whitener(model.values[:, None], observed)
            root = whitener.colour(root, slice(None))
        covariance = root[0] @ root[0].T if model.covariance is None else model.covariance[0]
        rows = np.argsort(model.order)
        rows = rows[observed[0, rows]]
        index, sd = self._replicates[model.order[rows]], weights[0, rows] ** -0.5
        gls = GLS(
            pd.Series(outcome[0, rows], index, name=model.response),
            pd.DataFrame(model.design[0].T[rows], index, list(self._names)),
            sigma=covariance[np.ix_(rows, rows)] * np.outer(sd, sd),
        )
        results = gls.fit() if model.covariance is None else gls.fit(cov_type="fixed scale")
        is_lm = not model.structure and model.covariance is None  # or R's is a REML likelihood
        return with_likelihood(results, results.llf if is_lm else np.nan, 1)

    @property
    def _links_rows(self) -> bool:  # type: ignore[override]
        return self._model.structure is not None or self._model.covariance is not None

    def _observed(self, use: Callable[[Observed], Used]) -> Iterator[Used]:
        model, observe = (
            self._model,
            partial(observe_block, use, self._replicates, self._about.n_obs),
        )
        return (used for _, used in self._runner.run(observe, model, "checking", model.matrix_size))

    def _provenance(self) -> Provenance:
        return self._about

    def _predictor(self) -> Predictor:
        """Every location has the same gradient, and at coefficients of 0 the same offset."""
        return Predictor.of(self._design, np.zeros(len(self._names)))

    def _columns(self) -> list[str]:
        return [*self._domain.names, *self._predictor().covariates]

    def _predict(self, rows: pd.DataFrame) -> Floats:
        cells = find_cells(self._domain, rows)
        found = self._predictor().estimand(self._predictor().linear(rows), Domain(), "")
        return np.sum(found.gradient * self._maps.coefficients[cells], axis=1) + found.estimate

    def _estimator(self, request: Request) -> Estimator:
        return FieldEstimator(
            name="a field", methods=("wild", "multiplier"), predictor=self._predictor(),
            units=Units(REPLICATE, len(self._replicates)), domain=self._domain, maps=self._maps,
            totals=self._totals, model=self._model, runner=self._runner,
        )  # fmt: skip

    def _answer(self, request: Request, sampling: Sampling) -> tuple[Answer, Provenance]:
        if not (window := request.window_along(self._domain.names)):
            return super()._answer(request, sampling)
        domain, runner, model, lengths = averaged(window, self._domain, self._runner, self._model)
        maps, totals = fit_cells(runner, model)
        means = replace(
            self, _domain=domain, _maps=maps, _totals=totals,
            _model=replace(model, values=maps.values) if model.estimated else model,
            _runner=replace(runner, keep=maps.status == Status.FITTED),
        )  # fmt: skip
        inner = replace(request, target=window.target)
        found, provenance = means._answer(inner, sampling)
        estimand, factor = found.estimand, lengths if window.is_area else 1.0
        if estimand.scale or estimand.is_summary:
            raise ScoresError(
                f"In a field, a window along {window.variable!r} takes a mean, a coefficient, a "
                "slope or a difference. For a ratio or an effect size, average the data first."
            )
        estimand = replace(
            estimand, estimate=estimand.estimate * factor, label=window.label(estimand.label)
        )
        errors = replace(found.errors, se=found.errors.se * factor)
        return replace(found, estimand=estimand, errors=errors), provenance
