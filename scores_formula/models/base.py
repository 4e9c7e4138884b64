"""What every fit has, and the one way from a fit to a band."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, blocks
from ..data import as_frame, raw_column, require_columns
from ..data.domain import Domain, in_words
from ..data.voxels import Space, space_of
from ..errors import ScoresError, is_built_in, recall, recording
from ..inference import METHODS, Estimator
from ..inference.answer import Answer, answer
from ..options import BootstrapSE, Multipliers, Sampling, Seed, Side, read_sampling
from ..printing import Summary
from ..results.anova import Anova, make_anova
from ..results.band import Band, Provenance, make_band
from ..results.calls import Call, CopiedWhole, late, reduce_fit
from ..results.checks import check_block, join_blocks
from ..results.observed import Observed
from ..results.pointwise import Recipe
from ..results.report import record
from ..targets import Average, Grid, Predictor, Request
from ..targets.averages import TYPICAL_GROUP
from ..targets.effect_sizes import EffectSize
from ..targets.means import Mean
from ..targets.windows import Window
from ..threads import on_one_thread
from .dropout import dropout_notes
from .prediction import PredictsSubjects
from .thin import thin_points

if TYPE_CHECKING:
    from plotnine.composition import Compose

Used = TypeVar("Used")


class _Unstated(str):
    """The default target. It is the mean, but for a model with `lf()` its coefficient function."""


MEAN = _Unstated("mean")


class Fit(PredictsSubjects, CopiedWhole, ABC):
    """A fitted model, from `fit_model` or at `band.fit`. It gives any number of bands."""

    _is_unsmoothed = False  # whether it has a separate fit at each point of a domain
    _compares_points = True  # whether its draws give the difference between any two points
    _links_rows = False  # whether the model itself says how its rows or replicates go together
    _call: Call | None = None  # that made it; see `with_call`

    @property
    def model(self) -> Any:
        """statsmodels results, a pygam model, or for other models the fit itself."""
        return self

    @property
    @abstractmethod
    def coef(self) -> Any:
        """The coefficients under R's names: a Series, or for curves and fields a column each."""

    @abstractmethod
    def summary(self) -> Any:
        """The model and its estimates, as R's `summary` prints them."""

    @on_one_thread
    def predict(self, new_rows: Any) -> pd.Series:
        """The mean at each row of a frame, on the response scale and with any offset.

        Columns are matched by name, and a row with a missing value gives NaN. For curves the
        subjects' random effects are set to 0.
        """
        frame = as_frame(new_rows, "new_rows")
        known = complete_rows(frame, self._columns())
        means = np.full(len(frame), np.nan)
        if known.any():
            means[known] = self._predict(frame[known].reset_index(drop=True))
        return pd.Series(means, new_rows.index if isinstance(new_rows, pd.DataFrame) else None)

    def band(
        self,
        target: Any = MEAN,
        *,
        grid: Grid | None = None,
        at: Mapping[str, Any] | None = None,
        average: Average = False,
        smooth: bool = True,
        method: str | None = None,
        alpha: float = 0.05,
        side: Side = "two-sided",
        n_boot: int | None = None,
        multipliers: Multipliers | None = None,
        bootstrap_se: BootstrapSE | None = None,
        seed: Seed = None,
        progress: bool | None = None,
        workers: int | None = None,
    ) -> Band:
        """A simultaneous confidence band for a target. The arguments are those of `fit_scb`."""
        sampling = read_sampling(
            METHODS, method=method, alpha=alpha, side=side, n_boot=n_boot, multipliers=multipliers,
            bootstrap_se=bootstrap_se, seed=seed, progress=progress, workers=workers,
        )  # fmt: skip
        return self._band(Request(target, grid, at, average, smooth), sampling)

    @on_one_thread
    @recording()
    def anova(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        grid: Grid | None = None,
        method: str | None = None,
        alpha: float = 0.05,
        n_boot: int | None = None,
        seed: Seed = None,
        progress: bool | None = None,
        workers: int | None = None,
    ) -> Anova:
        """An F test of each term, at each point of a curve, a field or `grid`.

        The hypotheses are those of emmeans' `joint_tests`: a term has no effect once the other
        factors' levels are averaged equally, with other numbers at their means. So no result
        depends on how factors are coded.

        Parameters
        ----------
        terms : str or list, optional
            Those to test, such as "a" or "a:b". The default is all.
        grid, method, alpha, n_boot, seed, progress, workers
            As in `fit_scb`. The grid's covariates are not tested: the other terms are, along them.

        Examples
        --------
        >>> import scores_formula as sf
        >>> data = {"g": ["a", "a", "b", "b", "c", "c"], "y": [1, 3, 2, 4, 6, 8]}
        >>> sf.fit_model("y ~ g", data).anova(method="cma").to_frame()[["df", "F", "p"]].round(3)
              df    F      p
        term
        g      2  7.0  0.074
        """
        sampling = read_sampling(
            METHODS, method=method, alpha=alpha, n_boot=n_boot, seed=seed, progress=progress,
            workers=workers,
        )  # fmt: skip
        recall(self._call.warnings if self._call else ())
        estimator, provenance = self._for_band(Request(), sampling)
        provenance = replace(provenance, space=self._space, record=self._facts)
        return make_anova(estimator, provenance, terms, grid, sampling)

    @on_one_thread
    def plot_checks(self) -> "Compose":
        """One page: the residuals, their distribution, raw means against the fit, and influence.

        The subject, group, replicate or row with the largest Cook's distance is named. Binary
        outcomes and counts get randomised quantile residuals.
        """
        from ..plot.checks import plot_checks  # loads plotnine

        return plot_checks(join_blocks(self._observed(check_block)))

    def __repr__(self) -> str:
        return str(self.summary())

    def __reduce_ex__(self, protocol: Any) -> Any:
        return reduce_fit(self) if self._call else super().__reduce_ex__(protocol)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if is_built_in(type(self)):  # only formats 1 and 2 hold the attributes of our own fits
            late("migration.fits:reopen_old")(self, state)
        else:
            vars(self).update(state)

    @abstractmethod
    def _provenance(self) -> Provenance:
        """The model, in words."""

    @abstractmethod
    def _estimator(self, request: Request) -> Estimator:
        """The fit as methods read it."""

    def _observed(self, use: Callable[[Observed], Used]) -> Iterator[Used]:
        """What `use` makes of the observations: of all at once, or of each block if need be."""
        raise ScoresError("This kind of fit keeps no observations to draw. Use fit_model.")

    @property
    def _facts(self) -> dict[str, Any]:
        """What a report must say of the call, and the model's description does not."""
        given = self._call.arguments if self._call and self._call.entry == "fit_model" else {}
        facts: dict[str, Any] = {"dependence": self._links_rows}
        if (weights := given.get("weights")) is not None:
            facts["weights"] = weights if isinstance(weights, str) else "the user's weights"
        return facts | ({"period": in_words(given["period"])} if "period" in given else {})

    @property
    def _space(self) -> Space | None:
        """Where the voxels lie, if the data came from images."""
        return space_of(self._call.arguments.get("data")) if self._call else None

    def _columns(self) -> list[str]:
        """The columns that a prediction needs."""
        return list(self._estimator(Request()).predictor.covariates)

    def _predict(self, rows: pd.DataFrame) -> Floats:
        estimator = self._estimator(Request())
        predictor, linear = estimator.predictor, np.empty(len(rows))
        for part in blocks(len(rows), len(predictor.coefficients)):
            points = rows[part].reset_index(drop=True)
            found = predictor.estimand(predictor.linear(points), Domain(), "")
            linear[part] = np.where(estimator.estimable(found.gradient), found.estimate, np.nan)
        return predictor.scale.to_response(linear, linear, linear)[0] if predictor.scale else linear

    @on_one_thread
    @recording()
    def _band(self, request: Request, sampling: Sampling) -> Band:
        recall(self._call.warnings if self._call else ())
        recipe = Recipe.of(request, sampling)
        found, provenance = self._answer(request, sampling)
        estimand, errors = found.estimand, found.errors
        is_typical = estimand.added_variance is None
        notes = tuple(note for note in provenance.notes if is_typical or note != TYPICAL_GROUP)
        notes += dropout_notes(found, request)
        is_effect_size = isinstance(request.target, EffectSize)
        facts = record(None, found.estimator, **self._facts, is_effect_size=is_effect_size)
        provenance, predictor = replace(provenance, record=facts), found.estimator.predictor
        band = make_band(
            estimand.estimate, errors.se, errors.maxima,
            domain=estimand.domain, label=estimand.label, at=estimand.at, scale=estimand.scale,
            sampling=found.sampling, repeats=estimand.repeats, rare=errors.rare,
            within_one=estimand.within_one, _thin=thin_points(predictor, estimand.domain),
            _is_effect=_is_effect(request, predictor),
            provenance=replace(provenance, fit=self, notes=notes + errors.notes, space=self._space),
        )  # fmt: skip
        return replace(band, _recipe=recipe and replace(recipe, points=band.se.size))

    def _answer(self, request: Request, sampling: Sampling) -> tuple[Answer, Provenance]:
        """All that a band is made of."""
        estimator, provenance = self._for_band(request, sampling)
        return answer(estimator, request, sampling), provenance

    def _for_band(self, request: Request, sampling: Sampling) -> tuple[Estimator, Provenance]:
        if not (request.smooth or self._is_unsmoothed):
            raise ScoresError(
                "smooth=False is for curves, with domain= and id=, and the default method. Here, "
                "leave it out. For a GAM or curves with no penalty, use method='wild'."
            )
        return self._estimator(request), self._provenance()

    def _summary(self, tables: Mapping[str, pd.DataFrame], *foot: str) -> Summary:
        return Summary.of(self._provenance().lines(), tables, foot)


def _is_effect(request: Request, predictor: Predictor) -> bool:
    """Whether 0 means no effect. For a mean it does not, and a user's own target must say."""
    while isinstance(request.target, Window):
        request = replace(request, target=request.target.target)
    target = request.read_target(predictor)
    is_known = is_built_in(type(target)) or getattr(target, "is_difference", False)
    return is_known and not isinstance(target, Mean)


def complete_rows(frame: pd.DataFrame, needed: list[str]) -> Bools:
    """Which of some new rows have a value in every column that is needed."""
    require_columns(frame, needed, "new_rows")
    known = np.ones(len(frame), dtype=bool)
    for name in needed:
        known &= raw_column(frame, name).notna().to_numpy()
    return known
