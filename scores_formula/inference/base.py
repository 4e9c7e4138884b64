"""The interface between a fit and a method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..arrays import Bools, Floats
from ..errors import Registry, ScoresError, listing
from ..options import Sampling, refuse
from ..solvers.least_squares import inverse_roots
from ..targets import Estimand, Predictor, Request
from ..targets.summaries import Spread, Summary
from .checks import Residuals
from .draws import Draws
from .spread import spread_of_rows
from .units import Units, mask_lost

METHODS: Registry["Method"] = Registry("method")


@dataclass(frozen=True, eq=False)
class Errors:
    """What a method finds."""

    se: Floats  # (m,); infinite where too few units decide the estimate
    draws: Draws | Floats  # or only each one's most extreme t, which is enough for a band
    notes: tuple[str, ...] = ()
    rare: Floats | None = None  # (m,); see `rare_events`

    @property
    def maxima(self) -> Floats:
        return self.draws.maxima if isinstance(self.draws, Draws) else self.draws

    def noting(self, *notes: str) -> "Errors":
        return replace(self, notes=self.notes + notes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator:
    """A fit, as methods read it.

    A method that needs more than the model's covariance names that in a subclass of its own, such
    as `Clustered`. A model inherits from those that it can serve.
    """

    name: str  # as in "does not apply to curves"
    methods: tuple[str, ...]  # that it serves, with the default first
    predictor: Predictor
    units: Units
    root: Floats | None = None  # (p, r): `root @ root.T` is the model's covariance
    df: float | None = None  # of its dispersion, if that is estimated
    residuals: Residuals | None = None  # of independent rows
    notes: tuple[str, ...] = ()  # for the printout of a band that is centred on it
    cautions: Sequence[str] = ()  # and the warnings

    def shared(self, **others: Any) -> dict[str, Any]:
        """The arguments for another fit of the same model, which has these `others`."""
        kept = ("name", "methods", "units", "root", "df", "residuals")
        return {name: getattr(self, name) for name in kept} | others

    def centred(self, method: str) -> "Estimator":
        """The fit on which one of its `methods` centres a band."""
        return self

    def default_draws(self, method: "Method", alpha: float) -> int:
        return method.draws

    def estimable(self, weights: Floats) -> Bools:
        """Which rows of weights on the coefficients the data determine."""
        return np.ones(len(weights), dtype=bool)

    def df_at(self, weights: Floats) -> float | None:
        """The degrees of freedom of the model's own variance for these rows of weights."""
        return self.df

    def resolve(self, request: Request, method: "Method") -> Estimand:
        """The target, masked where the data cannot give it."""
        estimand = request.resolve(self.predictor)
        return mask_lost(self.units, estimand, ~self.estimable(estimand.gradient))

    def summarised(self, inner: Estimand, summary: Summary) -> Estimand:
        return summary.of(inner, self).chained()

    def orthonormal(self, estimand: Estimand) -> Estimand:
        """With the contrasts at each point made uncorrelated, and equally precise, by the model."""
        count = estimand.domain.shape[0]
        gradient = estimand.gradient.reshape(count, -1, estimand.gradient.shape[1]).swapaxes(0, 1)
        loadings = gradient @ np.asarray(self.root)
        mix = inverse_roots(loadings @ loadings.swapaxes(1, 2))
        estimate = np.einsum("mab,bm->am", mix, estimand.estimate.reshape(count, -1)).ravel()
        rows = (mix @ gradient).swapaxes(0, 1).reshape(len(estimate), -1)
        return replace(estimand, estimate=estimate, gradient=rows * ~np.isnan(estimate)[:, None])

    def spread(self, estimand: Estimand) -> Spread:
        """For an effect size."""
        return spread_of_rows(self.residuals, len(estimand.estimate))

    def amended(
        self, errors: Errors, estimand: Estimand, method: "Method", sampling: Sampling
    ) -> Errors:
        """A method's errors, with what only the model can know, such as that outcomes tie."""
        return errors

    def alone(self, estimand: Estimand, point: int) -> tuple["Estimator", Estimand]:
        """What a method needs to make a band for one point."""
        gradient = np.zeros_like(estimand.gradient)  # methods pass over a point that has none
        gradient[point] = estimand.gradient[point]
        return self, replace(estimand, gradient=gradient)


class Method(ABC):
    """A way to find standard errors and to draw errors."""

    name: ClassVar[str]
    draws: ClassVar[int]  # the default
    kind: ClassVar[str] = ""  # the name by which models know it, which a subclass inherits
    options: ClassVar[tuple[str, ...]] = ()  # the fields of `Sampling` that only some methods take
    from_residuals: ClassVar[bool] = True  # False if it takes the model's variance on trust

    def __init_subclass__(cls) -> None:
        METHODS.add(cls, cls)

    def suits(self, estimator: Estimator) -> bool:
        """Whether the fit has what the method needs."""
        return self.kind in estimator.methods

    def estimator(self, fit: Estimator) -> Estimator:
        """The fit on which the band is centred."""
        return fit.centred(self.kind)

    @abstractmethod
    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        """Standard errors, and draws of the errors."""


def choose_method(sampling: Sampling, estimator: Estimator) -> Sampling:
    """The options, with the method and the number of draws filled in."""
    name = sampling.method or estimator.methods[0]
    suited = [own for own, method in METHODS.items() if method.suits(estimator)]
    if name not in suited:
        raise ScoresError(
            f"method={name!r} does not apply to {estimator.name}. Choose from {listing(suited)}."
        )
    for option in ("multipliers", "bootstrap_se"):
        takers = [other for other, method in METHODS.items() if option in method.options]
        if name not in takers:
            fix = f"The methods that take it are {listing(takers)}."
            refuse(f"method={name!r}", {option: getattr(sampling, option)}, fix)
    draws = sampling.n_boot or estimator.default_draws(METHODS[name], sampling.alpha)
    return replace(sampling, method=name, n_boot=draws)
