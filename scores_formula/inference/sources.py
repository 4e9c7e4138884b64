"""What methods can ask of a fit besides its covariance."""

from abc import ABC, abstractmethod

from ..arrays import Floats
from ..options import Sampling
from ..solvers.refit import Resampler
from ..targets import Estimand
from .base import Errors, Estimator
from .covariances import ClusterFit
from .influence import Influence


class Clustered(Estimator, ABC):
    @abstractmethod
    def clusters(self) -> ClusterFit:
        """Each independent unit's contribution to the coefficients."""


class Influenced(Estimator, ABC):
    @abstractmethod
    def influence(self, estimand: Estimand) -> Influence:
        """Each independent unit's contribution to the target itself."""


class Refittable(Clustered):
    @abstractmethod
    def resampler(self) -> Resampler:
        """What it takes to fit many resamples at once."""


class WithVariances(Estimator, ABC):
    @abstractmethod
    def variance_errors(self, weights: Floats) -> Floats:
        """`(m, k)`: how far each error in the estimated variances moves each log variance."""


class WithResidualCurves(Estimator, ABC):
    @abstractmethod
    def unit_residuals(self, estimand: Estimand) -> Floats:
        """`(units, points that have a gradient)`."""


class ByLocation(Estimator, ABC):
    """It has too many points to hold at once, so the draws are reduced where its data are."""

    @abstractmethod
    def resampled(self, estimand: Estimand, sampling: Sampling) -> Errors:
        """By the method that `sampling` names."""

    @abstractmethod
    def tested(self, estimand: Estimand, sampling: Sampling) -> tuple[Floats, Floats]:
        """The F of a joint target at each point, and `(draws, 2)`: its largest and its mean."""
