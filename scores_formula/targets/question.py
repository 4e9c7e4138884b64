"""The targets that users can ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Floats
from ..errors import ScoresError
from .grids import Grid


@dataclass(frozen=True)
class Difference:
    first: dict[str, Any]
    second: dict[str, Any]


@dataclass(frozen=True)
class Slope:
    variable: str


@dataclass(frozen=True)
class Pairwise:
    factor: str


Target = str | Mapping[str, float] | Sequence[Any] | Floats | Difference | Slope | Pairwise


def difference(first: Mapping[str, Any], second: Mapping[str, Any]) -> Difference:
    """The target "mean at `first` less mean at `second`", on the link scale.

    Covariates that a setting does not name follow `grid` and `at`.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"g": ["a", "a", "a", "b", "b", "b"], "y": [1, 2, 3, 5, 6, 7]}
    >>> band = sf.fit_scb("y ~ g", data, sf.difference({"g": "b"}, {"g": "a"}), method="cma")
    >>> band.estimate.round(6)
    array([4.])
    """
    for setting in (first, second):
        if not isinstance(setting, Mapping) or not setting:
            raise ScoresError(
                f"difference() takes two settings such as {{'g': 'b'}}, not {setting!r}."
            )
    return Difference(dict(first), dict(second))


def slope(variable: str) -> Slope:
    """The target "derivative of the mean in `variable`", on the link scale; per day for dates.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"x": [0, 0, 1, 1, 2, 2], "y": [-1, 1, 0, 2, 3, 5]}
    >>> band = sf.fit_scb("y ~ x + I(x^2)", data, sf.slope("x"), grid={"x": [1, 2]}, method="cma")
    >>> band.estimate.round(6)
    array([2., 4.])
    """
    return Slope(_column_name("slope", variable))


def pairwise(factor: str) -> Pairwise:
    """The target "every difference between two levels of `factor`", jointly, on the link scale.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"g": ["a", "a", "b", "b", "c", "c"], "y": [1, 3, 2, 4, 6, 8]}
    >>> band = sf.fit_scb("y ~ g", data, sf.pairwise("g"), method="cma")
    >>> band.to_frame()[["contrast", "estimate"]].round(6)
      contrast  estimate
    0    b - a       1.0
    1    c - a       5.0
    2    c - b       4.0
    """
    return Pairwise(_column_name("pairwise", factor))


def _column_name(function: str, name: object) -> str:
    if not isinstance(name, str):
        raise ScoresError(f"{function}() takes the name of a column, not {name!r}.")
    return name


@dataclass(frozen=True)
class Question:
    """The user's `target`, `grid` and `at`."""

    target: Target = "mean"
    grid: Grid | None = None
    at: Mapping[str, Any] | None = None

    @property
    def is_mean(self) -> bool:
        return isinstance(self.target, str) and self.target == "mean"

    @property
    def on_coefficients(self) -> bool:
        """Whether the target names coefficients, rather than settings of the covariates."""
        return not (self.is_mean or isinstance(self.target, Difference | Slope | Pairwise))
