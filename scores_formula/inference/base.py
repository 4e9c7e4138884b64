"""What a method reads of a fit, and what every method has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from ..arrays import Bools, Floats, Ints
from ..errors import Registry, ScoresError, listing
from ..options import Sampling, refuse
from ..solvers.refit import Resampler
from ..targets import Estimand, Predictor
from .checks import Residuals
from .covariances import ClusterFit
from .units import Units

METHODS: Registry["Method"] = Registry("method")


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator:
    """A fit, with nothing left of its formula. What it cannot give is None.

    The costly parts are functions, so that only the methods that need them pay.
    """

    name: str  # as in "does not apply to curves"
    default_method: str
    predictor: Predictor
    units: Units
    root: Floats | None = None  # (p, r): `root @ root.T` is the model's covariance
    df: float | None = None  # of its dispersion, if that is estimated
    target_df: Callable[[Floats], float] | None = None  # in its place, from a target's gradient
    bias_root: Floats | None = None  # the same for the part that allows for smoothing bias
    is_spline: bool = False
    estimable: Callable[[Floats], Bools] | None = None  # of rows of weights
    residuals: Residuals | None = None  # of independent rows
    order: Ints | None = None  # of those rows in `clusters`
    clusters: Callable[[], ClusterFit] | None = None  # each unit's contribution
    resampler: Callable[[], Resampler] | None = None
    least_squares: "Callable[[], Estimator] | None" = None  # the same terms with no penalty
    undersmoothed: "Callable[[], Estimator] | None" = None  # and with the least that REML allows
    adjusted: "Callable[[], Estimator] | None" = None  # for variances that were estimated
    variance_errors: Callable[[Floats], Floats] | None = None  # theirs, in rows' log variances
    unsupported: Callable[[Floats], Bools] | None = None  # rows that only the penalty decides
    straight_line: str | None = None  # if the target is a smooth's slope: how to fit a line instead
    unit_residuals: Callable[[Estimand], Floats] | None = None  # (units, free points)
    effective_units: Callable[[Estimand], Floats] | None = None  # (m,), if cheaper than `clusters`
    # How far one outcome that left a tie would move the estimate.
    one_event: Callable[[Estimand], Floats | float] | None = None
    # The points that no data support. The flag says whether a smoothness prior may extrapolate.
    unobserved: Callable[[Estimand, bool], Bools] | None = None
    rare: Callable[[Floats], Floats] | None = None  # from a mean's gradient; see `rare_events`
    is_external: bool = False
    notes: tuple[str, ...] = ()
    cautions: Callable[[], list[str]] = list  # warnings for a band that is centred on this fit


@dataclass(frozen=True, eq=False)
class Errors:
    se: Floats  # (m,); infinite where too few units decide the estimate
    maxima: Floats  # (draws,)
    notes: tuple[str, ...] = ()
    rare: Floats | None = None  # (m,)


class Method(ABC):
    """A way to find standard errors and a critical value."""

    name: ClassVar[str]
    draws: ClassVar[int]  # the default
    options: ClassVar[tuple[str, ...]] = ()  # the fields of `Sampling` that only some methods take
    from_residuals: ClassVar[bool] = True  # False if it takes the model's variance on trust

    def __init_subclass__(cls) -> None:
        METHODS.add(cls, cls)

    @abstractmethod
    def suits(self, estimator: Estimator) -> bool:
        """Whether the fit has what the method needs."""

    def estimator(self, fit: Estimator) -> Estimator:
        """The fit on which the band is centred."""
        return fit

    @abstractmethod
    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        """Standard errors, and simulated maxima of the standardised errors."""


def choose_method(sampling: Sampling, model: str, default: str, suited: Sequence[str]) -> Sampling:
    """The options, with the method and the number of draws filled in."""
    name = sampling.method or default
    if name not in suited:
        raise ScoresError(
            f"method={name!r} does not apply to {model}. Choose from {listing(suited)}."
        )
    for option in ("multipliers", "bootstrap_se"):
        takers = [other for other, method in METHODS.items() if option in method.options]
        if name not in takers:
            fix = f"The methods that take it are {listing(takers)}."
            refuse(f"method={name!r}", {option: getattr(sampling, option)}, fix)
    return replace(sampling, method=name, n_boot=sampling.n_boot or METHODS[name].draws)
