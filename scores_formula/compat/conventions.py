"""R's lists, flags and arguments, and SCoRES's rule for covariates that are not named."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import pandas as pd

from ..errors import ScoresError, listing, warn
from ..formula import Covariate

Function = TypeVar("Function", bound=Callable[..., Any])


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


class Sets(RList):
    """The result of `scb_to_cs`. As in R, the parts that were not asked for are None."""

    __slots__ = ()
    _OPTIONAL = ("plot_cs", "contain_all", "contain_individual")

    def __missing__(self, name: str) -> None:
        if name not in self._OPTIONAL:
            raise KeyError(name)

    def __getattr__(self, name: str) -> Any:
        return self[name] if name in self._OPTIONAL else super().__getattr__(name)


def partial_matching(function: Function) -> Function:
    """As in R, the start of a parameter's name will do, such as `data=` for `data_df`."""
    parameters = list(inspect.signature(function).parameters)

    @wraps(function)
    def matched(*args: Any, **named: Any) -> Any:
        for start in [name for name in named if name not in parameters]:
            fits = [
                p for p in parameters if p.startswith(start.replace(".", "_")) and p not in named
            ]
            if len(fits) > 1:
                raise ScoresError(f"{start}= could be any of {listing(fits)}. Write it in full.")
            if fits:
                named[fits[0]] = named.pop(start)
        return function(*args, **named)

    return cast(Function, matched)


def ignore(when: str, arguments: Mapping[str, Any], fix: str) -> None:
    """Warn of those `arguments` that were given, which SCoRES would ignore without a word."""
    if given := [f"{name}=" for name, value in arguments.items() if value is not None]:
        verb, them = ("are", "them") if len(given) > 1 else ("is", "it")
        warn(f"{', '.join(given)} {verb} ignored {when}, as in R. Leave {them} out, or {fix}.")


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
        name: _zero(covariate.low) if covariate.levels is None else covariate.default
        for name, covariate in covariates.items()
    }


def _zero(like: Any) -> Any:
    return pd.Timestamp(0, tz=like.tz) if isinstance(like, pd.Timestamp) else 0
