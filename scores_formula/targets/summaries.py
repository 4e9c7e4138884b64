"""Targets that are functions of another target's values at several points."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..arrays import Floats
from .base import Derivative, Setting, Target
from .grids import Grid
from .predictor import Estimand, Predictor


@dataclass(frozen=True, eq=False)
class Spread:
    """The standard deviation of one outcome about its mean, at each point of a target."""

    sd: Floats
    log_variance: Floats  # the variance of its logarithm
    words: str


class HasSpread(Protocol):
    def spread(self, estimand: Estimand) -> Spread: ...


@dataclass(frozen=True, eq=False)
class Summarised:
    estimand: Estimand  # whose gradient is still that of the inner target
    jacobian: sparse.csr_array  # (m, inner points)

    def chained(self) -> Estimand:
        """With its own gradient. A point is masked if any that it draws on is."""
        found, jacobian = self.estimand, self.jacobian
        lost = np.isnan(found.estimate)[:, None]
        columns = None if found.columns is None else jacobian @ found.columns
        return replace(
            found, gradient=np.where(lost, 0, jacobian @ found.gradient), columns=columns
        )


class Summary(Target):
    """Its `target` is resolved first, by the model, and it then combines those values."""

    target: Any

    @property
    def along(self) -> str | None:
        """The variable that it averages over, if any."""
        return None

    @property
    def derivative(self) -> Derivative:
        return self.target.derivative if isinstance(self.target, Target) else Derivative()

    def variables(self) -> set[str]:
        return self.target.variables() if isinstance(self.target, Target) else set()

    def fixed(self) -> set[str]:
        return self.target.fixed() if isinstance(self.target, Target) else set()

    def inner_grid(self, predictor: Predictor, grid: Grid | None, at: Setting | None) -> Any:
        return grid

    def smooths(self, predictor: Predictor) -> bool:
        """Whether the inner target gains from smoothing."""
        return True

    @abstractmethod
    def of(self, inner: Estimand, model: HasSpread) -> Summarised:
        """From the inner target's estimates."""

    def resolve(self, predictor: Predictor, grid: Grid | None, at: Setting | None) -> Estimand:
        raise NotImplementedError("A request unwraps a summary before it resolves its target.")


def summarised(
    inner: Estimand, jacobian: Any, added: Floats | None = None, **own: Any
) -> Summarised:
    """`own` are the estimand's new fields, and `added` a variance that the summary brings."""
    jacobian = sparse.csr_array(jacobian)
    jacobian.data = np.nan_to_num(jacobian.data)
    if inner.added_variance is not None:  # at worst its errors all go together
        carried = (
            abs(jacobian) @ np.sqrt(np.nan_to_num(inner.added_variance).clip(0).ravel())
        ) ** 2
        added = carried + (0 if added is None else added)
    plain: dict[str, Any] = {"scale": None, "parts": (), "check": None, "repeats": False}
    plain |= {"within_one": False, "added_variance": added, "is_summary": True}
    if shift := inner.if_weighted:
        plain["if_weighted"] = lambda: jacobian @ shift()
    return Summarised(replace(inner, **(plain | own)), jacobian)


def reported(estimand: Estimand) -> tuple[Floats, Floats]:
    """Its values on the scale on which a band shows them, and their slopes in its own."""
    linear = estimand.estimate.ravel()
    if estimand.scale is None:
        return linear, np.ones(len(linear))
    values, slopes = np.full((2, len(linear)), np.nan)
    known = ~np.isnan(linear)
    values[known], slopes[known] = estimand.scale.mean_and_slope(linear[known])
    return values, slopes
