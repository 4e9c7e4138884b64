"""R's lists and flags, and SCoRES's rule for covariates that are not named."""

from collections.abc import Mapping
from typing import Any

from ..errors import ScoresError, listing
from ..formula import Covariate


class RList(dict[str, Any]):
    """A dict in which `result.name` stands for R's `result$name`."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"This result has {listing(self)}, and no {name!r}.")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return [*self, *super().__dir__()]


def read_fields(value: Any, argument: str, *names: str) -> list[Any]:
    """The named parts of a dict or a frame that stands for an R list."""
    present = value if isinstance(value, Mapping) else getattr(value, "columns", ())
    if absent := [name for name in names if name not in present]:
        raise ScoresError(
            f"{argument} must be a dict or a frame with {listing(names)}, and this "
            f"{type(value).__name__} lacks {listing(absent)}."
        )
    return [value[name] for name in names]


def require_flags(**flags: Any) -> None:
    """Refuse such as "FALSE", which Python would take as true."""
    for name, flag in flags.items():
        if hasattr(flag, "__len__") or flag not in (True, False):
            raise ScoresError(f"{name} must be True or False, not {flag!r}.")


def at_zero(covariates: Mapping[str, Covariate]) -> dict[str, Any]:
    """Numbers at 0, and factors at their reference level."""
    return {
        name: 0 if covariate.levels is None else covariate.default
        for name, covariate in covariates.items()
    }
