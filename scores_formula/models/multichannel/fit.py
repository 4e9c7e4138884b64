"""From a formula and trials over any domain to their fit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.domain import Domain, is_continuous
from ...errors import ScoresError, listing, quietly
from ...families import Family
from ...formula import Formula
from ...inference import Estimator
from ...printing import Summary
from ...results.band import Provenance
from ...results.observed import Observed
from ...targets import Predictor, Request
from ...targets.grids import make_grid
from ...threads import on_one_thread
from ..base import Fit, Used
from ..curves import report
from ..curves.sample import nesting
from ..curves.units import curve_units
from ..fields.analysis import check_roles
from ..fields.from_dataset import read_dataset
from ..fields.from_frame import read_frame
from ..fields.table import find_cells
from .estimator import OverStrips
from .observed import observe_strip
from .regressions import AllStrips
from .strips import Strips
from .trials import read_trials


def fit_multichannel(
    formula: Formula, data: Any, family: Family, *, domain: list[str], id: str,
    visit: Sequence[str], weights: Any, mask: Any, progress: bool | None,
) -> "MultichannelFit":  # fmt: skip
    """`data` is a long frame or an `xarray.Dataset`."""
    _check_formula(formula, domain)
    keys = [id, *visit, *nesting(formula, id, visit)]
    if isinstance(data, pd.DataFrame):
        table = read_frame(data, formula, domain, keys, mask, weights, argument="visit")
    else:
        table = read_dataset(data, formula, domain, keys, mask, weights, None, argument="visit")
    strips = Strips.of(table, formula, family, progress)
    if formula.constant_terms and strips.along is None:
        raise ScoresError(
            f"A constant effect is constant along a curve, and {listing(domain)} have no one "
            "numeric axis. Write the term plainly."
        )
    trials, strips = read_trials(table, strips, id, visit)
    sample, used = trials.sample, int(trials.seen.sum())
    description = report.description(sample, None, f"a regression at {strips.keep.sum():,} points")
    about = Provenance(
        description, formula.text, used, table.n_rows - used, tuple(report.meaning(sample))
    )
    return MultichannelFit(AllStrips(trials, strips), about)


def _check_formula(formula: Formula, domain: list[str]) -> None:
    for special in (special for special in formula.specials if special.kind != "fpca"):
        raise formula.point_at(
            special,
            f"Over {', '.join(domain)} the model is a regression at each point, with no penalised "
            "terms. For a curved effect use ns(x, 3), and for random effects (1 + x | id).",
        )
    check_roles(formula, domain)


@dataclass(frozen=True, eq=False, repr=False)
class MultichannelFit(Fit):
    """A regression at each point of a domain such as channel by time. Subjects are the units."""

    _is_unsmoothed = True

    _parts: AllStrips
    _about: Provenance

    @property
    def coef(self) -> pd.DataFrame:
        """A row per point and a column per coefficient. They are not smoothed."""
        index = self._domain.to_frame().set_index(self._domain.names).index
        names = self._parts.trials.sample.structure.names
        return pd.DataFrame(self._coefficients, index, list(names), copy=True)

    def summary(self) -> Summary:
        """The data, and how each coefficient is distributed over the points."""
        table = self.coef.describe().T.rename(columns={"count": "points"}).astype({"points": int})
        return self._summary({"Over the points": table}, *self._about.notes)

    @property
    def _domain(self) -> Domain:
        return self._parts.strips.domain

    @cached_property
    @on_one_thread
    def _coefficients(self) -> Floats:
        found = np.full((self._domain.size, len(self._parts.trials.shared.basis)), np.nan)
        for data in self._parts:
            found[data.cells] = data.coefficients()
        return np.where(self._parts.strips.keep[:, None], found, np.nan)

    def _observed(self, use: Callable[[Observed], Used]) -> Iterator[Used]:
        for data in self._parts.afresh("checking"):
            yield use(replace(observe_strip(data, self._parts.strips), total=self._about.n_obs))

    def _provenance(self) -> Provenance:
        return self._about

    def _predictor(self) -> Predictor:
        """It tells targets the covariates. Each strip has its own for their values."""
        sample, strips = self._parts.trials.sample, self._parts.strips
        covariates = {k: v for k, v in sample.settable.items() if k != sample.domain}
        own = sample.structure.predictor(
            np.zeros(len(sample.structure.names)), covariates=covariates,
            scale=sample.response and sample.response.family.scale,
        )  # fmt: skip
        if strips.along is None:
            return replace(own, axes=tuple(self._domain.names))
        grid = strips.grid(0)
        return replace(own, covariates=self._parts.trials.settable(grid), along=grid)

    def _columns(self) -> list[str]:
        return list(dict.fromkeys([*self._domain.names, *self._predictor().covariates]))

    def _predict(self, rows: pd.DataFrame) -> Floats:
        predictor, cells = self._predictor(), find_cells(self._domain, rows)
        found = predictor.estimand(predictor.linear(rows), Domain(), "")
        linear = np.sum(found.gradient * self._coefficients[cells], axis=1) + found.estimate
        return predictor.scale.to_response(linear, linear, linear)[0] if predictor.scale else linear

    def _estimator(self, request: Request) -> Estimator:
        predictor, shared = self._predictor(), self._parts.trials.shared
        named = request.variables() | {*(request.grid if isinstance(request.grid, Mapping) else ())}
        for axis in self._domain.axes:
            for name in (n for n in axis if n in named and not is_continuous(axis[n])):
                raise ScoresError(
                    f"{name!r} is an axis of the domain, which the band runs over. Take a part "
                    f"with band.sel(...), or subset the data. To compare its levels, move {name} "
                    "from domain= to visit=, and add it to the formula."
                )
        if predictor.along is None and request.grid is not None:
            with quietly():  # bare values are refused, since there is no one axis for them
                make_grid(request.grid, predictor.covariates)
        inner, summaries = request.unwrapped(predictor)
        along = predictor.along if predictor.along is not None else shared.sample.grid
        if inner.read_target(predictor).pieces(replace(predictor, along=along)) is None:
            raise ScoresError(
                "This target is not a sum of effects at single points, so it needs one model for "
                "the whole curve. Fit one channel at a time, or use difference()."
            )
        return OverStrips(
            name="a regression at each point", methods=("robust",), predictor=predictor,
            units=curve_units(shared.sample), regressions=shared, apart=bool(summaries),
            parts=self._parts,
        )  # fmt: skip
