"""The fitted field that a band carries as its `model`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints, read_only
from ...domain import Domain
from ...errors import ScoresError
from ...labelled import place
from ...selection import select
from .cells import CellModel, Status
from .execution import Runner
from .fitting import Maps

if TYPE_CHECKING:
    from statsmodels.regression.linear_model import RegressionResults


@dataclass(frozen=True, eq=False, repr=False)
class FieldFit:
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

    description: str
    _names: tuple[str, ...]
    _domain: Domain
    _replicates: pd.Index
    _maps: Maps
    _model: CellModel
    _runner: Runner = field(repr=False)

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
        """Maps of "rho", or of ARMA's "phi1", ..., "theta1", ... as nlme defines them."""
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
        return maps.describe().T.rename(columns={"count": "locations"}).astype({"locations": int})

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
        return gls.fit() if model.covariance is None else gls.fit(cov_type="fixed scale")

    def __repr__(self) -> str:
        return f"{self.description}\n{self.summary().to_string(float_format='{:.4g}'.format)}"
