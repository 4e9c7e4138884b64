"""A field as methods read it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...data.domain import Domain
from ...inference import Errors, Method
from ...inference.few_units import are_few
from ...inference.maxima import no_less_than_t
from ...inference.sources import ByLocation
from ...options import Sampling
from ...targets import Estimand, Request
from .cells import CellModel
from .checks import check_replicates
from .execution import Runner
from .fitting import Maps, Totals
from .ratios import log_ratios
from .reml import shrink
from .resampling import field_errors, require_points


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldEstimand(Estimand):
    """Its estimate is `(q, cells)`, and its gradient the `(q, p)` weights that all cells share."""

    targets: Domain  # of the q
    gradients: Floats | None = None  # (cells, q, p), if it is not linear


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldEstimator(ByLocation):
    domain: Domain
    maps: Maps
    totals: Totals
    model: CellModel
    runner: Runner

    def resolve(self, request: Request, method: Method) -> FieldEstimand:
        predictor, coefficients, gradients = self.predictor, self.maps.coefficients, None
        if sides := request.read_target(predictor).quotient(predictor):
            each, estimate, gradients = log_ratios(sides, request, predictor, coefficients)
        else:
            each = request.resolve(predictor)
            require_points(each.domain.size * self.domain.size)
            estimate = each.gradient @ coefficients.T + each.estimate[:, None]
        domain = each.domain.times(self.domain)
        whole = replace(each, estimate=estimate, domain=domain, repeats=False)
        return FieldEstimand(**vars(whole), targets=each.domain, gradients=gradients)

    def resampled(self, estimand: Estimand, sampling: Sampling) -> Errors:
        assert isinstance(estimand, FieldEstimand)
        is_wild = sampling.method == "wild"
        model, pooled = self._for_refits if is_wild else (self.model, None)
        workers = sampling.workers or self.runner.workers
        runner = replace(self.runner, progress=sampling.progress, workers=workers)
        maxima, se, apart = field_errors(
            runner, replace(model, gradients=estimand.gradients), sampling, estimand.gradient,
            self.totals.residuals, pooled,
        )  # fmt: skip
        df = self.maps.count[runner.keep] - len(self.predictor.coefficients)
        if is_wild and are_few(df + 1).any():
            fewest = df.min() if model.covariance is None else np.inf
            maxima = no_less_than_t(maxima, fewest, sampling)
        check_replicates(apart[:, runner.keep], df, estimand.targets, sampling)
        return Errors(se, maxima)

    def alone(self, estimand: Estimand, point: int) -> tuple["FieldEstimator", Estimand]:
        assert isinstance(estimand, FieldEstimand)
        (target, cell), gradients = divmod(point, self.domain.size), estimand.gradients
        runner = replace(self.runner, keep=np.arange(self.domain.size) == cell)
        df = self.maps.count[cell] - len(self.predictor.coefficients)
        own = replace(self, runner=runner, df=df if self.model.covariance is None else None)
        vars(own)["_for_refits"] = self._for_refits
        return own, replace(
            estimand,
            gradient=estimand.gradient[[target]],
            gradients=None if gradients is None else gradients[:, target, None],
            targets=Domain(),
        )

    @cached_property
    def _for_refits(self) -> tuple[CellModel, Floats | None]:
        """The model that makes the draws, and the pooled correlation if they estimate it again."""
        identified = np.sum(~np.isnan(self.maps.free[:, :1]))
        if not (self.model.estimated and identified):
            return self.model, None
        generating, pooled = shrink(self.maps.free, self.totals.excess / identified)
        return replace(self.model, generating=generating), pooled
