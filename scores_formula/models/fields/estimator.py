"""A field as methods read it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...data.domain import Domain
from ...errors import ScoresError
from ...inference import Errors, Method
from ...inference.few_units import are_few
from ...inference.field_wild import kurtosis
from ...inference.maxima import MIN_TAIL_DRAWS, no_less_than_t
from ...inference.sources import ByLocation
from ...options import Sampling
from ...targets import Estimand, Request
from ...targets.summaries import Spread, Summary
from .cells import CellModel
from .checks import check_replicates
from .execution import Runner
from .f_tests import field_tests
from .fitting import Maps, Totals
from .ratios import log_ratios
from .reml import shrink
from .resampling import field_errors, require_points

DEFAULT_DRAWS = 1_000


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldEstimand(Estimand):
    """Its estimate is `(q, cells)`, and its gradient the `(q, p)` weights that all cells share."""

    targets: Domain  # of the q
    gradients: Floats | None = None  # (cells, q, p), if it is not linear
    factor: Floats | float = 1.0  # by which each point has been multiplied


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
        runner = self._runner(sampling)
        maxima, se, apart = field_errors(
            runner, replace(model, gradients=estimand.gradients), sampling, estimand.gradient,
            self.totals.residuals, pooled,
        )  # fmt: skip
        df = self.maps.count[runner.keep] - len(self.predictor.coefficients)
        if is_wild and are_few(df + 1).any():
            fewest = df.min() if model.covariance is None else np.inf
            maxima = no_less_than_t(maxima, fewest, sampling)
        check_replicates(apart[:, runner.keep], df, estimand.targets, sampling)
        return Errors(se * estimand.factor, maxima)

    def tested(self, estimand: Estimand, sampling: Sampling) -> tuple[Floats, Floats]:
        model, pooled = self._for_refits
        if len(estimand.domain.axes) > 1 + len(self.domain.axes):
            raise ScoresError("A field's tests run over its locations. Leave grid= out.")
        return field_tests(
            self._runner(sampling),
            model,
            sampling,
            estimand.gradient,
            self.totals.residuals,
            pooled,
        )

    def summarised(self, inner: Estimand, summary: Summary) -> Estimand:
        assert isinstance(inner, FieldEstimand)
        found, cells = summary.of(inner, self), self.domain.size
        own, jacobian = found.estimand, found.jacobian
        assert isinstance(own, FieldEstimand)
        estimate, axes = own.estimate.reshape(-1, cells), own.domain.axes[: -len(self.domain.axes)]
        if own.domain.names[-len(self.domain.names) :] != self.domain.names:
            raise ScoresError(
                "In a field, a window along the domain must be the outermost target. Use "
                "difference(..., target=window(...)), or average the data over the window first."
            )
        own = replace(own, estimate=estimate, targets=Domain(axes))
        if own.domain is inner.domain:  # each point is only rescaled
            return replace(own, factor=inner.factor * jacobian.diagonal().reshape(-1, cells))
        each = inner.gradient if inner.gradients is None else inner.gradients
        each = np.broadcast_to(each, (cells, *inner.gradient.shape)).swapaxes(0, 1)
        each = each * np.asarray(inner.factor)[..., None]
        gradients = (jacobian @ each.reshape(-1, each.shape[2])).reshape(len(estimate), cells, -1)
        is_lost = np.isnan(estimate)[..., None]
        usual = np.where(is_lost, 0, gradients).sum(axis=1) / np.maximum(
            np.sum(~is_lost, axis=1), 1
        )
        is_shared = np.all(np.isclose(gradients, usual[:, None], atol=0) | is_lost)
        own = replace(own, gradient=usual, factor=1.0)
        return replace(own, gradients=None if is_shared else gradients.swapaxes(0, 1))

    def spread(self, estimand: Estimand) -> Spread:
        """The errors' tails come from the whole field, and their dependence from its median."""
        model, maps, counts = self.model, self.maps, self.totals.residuals
        if model.covariance is not None or self.runner.weights is not None:
            raise ScoresError(
                "With weights or a known covariance the replicates have no one standard deviation, "
                "so there is no effect size. Leave them out, or use difference()."
            )
        excess = max((kurtosis(counts) - 1) / 2, 1)
        if model.structure:
            n, usual = len(model.order), np.nanmedian(maps.values, axis=0)[None, None]
            whitener = model.structure.whitener(usual, np.ones((1, n), dtype=bool))
            root = whitener.colour(np.eye(n)[None], slice(None))[0]
            excess *= np.sum((root @ root.T) ** 2) / n
        df = np.maximum(maps.count - len(self.predictor.coefficients), 1)
        sd, doubt = (
            np.resize(own, estimand.estimate.size) for own in (maps.sigma, excess / (2 * df))
        )
        return Spread(sd, doubt, "the residual standard deviation at each location")

    def default_draws(self, method: Method, alpha: float) -> int:
        return max(DEFAULT_DRAWS, min(math.ceil(MIN_TAIL_DRAWS / alpha), 100 * DEFAULT_DRAWS))

    def _runner(self, sampling: Sampling) -> Runner:
        workers = sampling.workers or self.runner.workers
        return replace(self.runner, progress=sampling.progress, workers=workers)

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
