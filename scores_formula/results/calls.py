"""A fit is pickled as the call that made it, and is fitted again when it is first used.

So a pickle names none of the classes that do the fitting, and they are free to change.
"""

import copy
import pickle
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..data.snapshots import snapshot
from ..errors import ScoresError, quietly, recall, recorded, recording, warn

FORMAT_VERSION = 3  # of a pickle
UNOPENED = "The stored model could not be opened"
# A pickle holds only the key, so a function that moves needs only a new address here.
_ENTRIES = {
    "fit_model": "api:fit_model",
    "fpca": "models.curves:fpca",
    "statsmodels": "models.external.from_statsmodels:adapt_statsmodels",
    "pygam": "models.external.from_pygam:pygam_fit",
}
_LOCKS: "WeakKeyDictionary[Call, Any]" = WeakKeyDictionary()
AnyFit = TypeVar("AnyFit")


def late(address: str) -> Any:
    """A function of a later layer, which only opening a pickle needs."""
    module, _, name = address.partition(":")
    return getattr(import_module(f"..{module}", __package__), name)


def require_known_format(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ScoresError("A later scores_formula stored this. Upgrade to open it.")


@dataclass(frozen=True, eq=False)
class Call:
    """How to make a fit. Nothing else refers to its data."""

    entry: str
    arguments: dict[str, Any]
    computed: tuple[str, ...] = ()  # the fit's lazy parts whose warnings have been given
    coefficients: Any = None  # that it must give, where that is in doubt
    fault: str = ""  # why it cannot be made
    warnings: tuple[str, ...] = ()  # that it gave

    @recording()
    def run(self) -> Any:
        if self.fault:
            raise ScoresError(f"{UNOPENED} ({self.fault}). Fit it again.")
        try:
            with quietly():
                fit = late(_ENTRIES[self.entry])(**self.arguments)
                for name in self.computed:
                    getattr(fit, name, None)
                is_same = self.coefficients is None or _agree(fit.coef, self.coefficients)
        except Exception as error:  # an AttributeError would pass for a missing attribute
            raise ScoresError(f"The stored model could not be fitted again: {error}") from error
        if not is_same:
            warn(
                "The stored model was fitted again, and its coefficients differ from the stored "
                "ones. Has a function in context= changed? Stored bands keep their numbers."
            )
        recall([*self.warnings, *fit._call.warnings])
        vars(fit)["_call"] = replace(fit._call, warnings=recorded())
        return fit

    def reduced(self) -> tuple[Any, ...]:
        arguments = self.arguments
        if context := arguments.get("context"):
            arguments = arguments | {"context": {k: _picklable(v) for k, v in context.items()}}
        return reopen, (FORMAT_VERSION, vars(self) | {"arguments": arguments})


def _agree(found: Any, stored: Any) -> bool:
    if np.shape(found) != stored.shape:
        return False
    sizes = np.nan_to_num(np.abs(stored)).max(axis=0)
    return bool(np.isclose(found, stored, rtol=0, atol=1e-4 * sizes, equal_nan=True).all())


def with_call(fit: AnyFit, entry: str, **arguments: Any) -> AnyFit:
    vars(fit)["_call"] = Call(entry, arguments, warnings=recorded())
    return fit


def reduce_fit(fit: Any) -> tuple[Any, ...]:
    """A fit's `__reduce__`."""
    lazy = (n for n in vars(fit) if isinstance(getattr(type(fit), n, None), cached_property))
    call = replace(fit._call, computed=tuple(lazy))
    # A function is pickled by its name, which may come to mean something else.
    if any(map(callable, (call.arguments.get("context") or {}).values())):
        with quietly(), suppress(ScoresError):
            call = replace(call, coefficients=np.asarray(copy.copy(fit).coef))
    return call.reduced()


class CopiedWhole:
    """A copy takes the attributes as they are, and not the way of a pickle."""

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


class StoredFit(CopiedWhole):
    """It turns into the fit at the first look at any attribute, even by `isinstance`."""

    _OWN = ("__dict__", "__reduce_ex__", "__copy__", "__deepcopy__")

    def __init__(self, call: Call) -> None:
        vars(self)["_call"] = call

    def __getattribute__(self, name: str) -> Any:
        if name not in StoredFit._OWN:
            built(self)
        return object.__getattribute__(self, name)

    def __reduce_ex__(self, _: Any) -> tuple[Any, ...]:
        return vars(self)["_call"].reduced()

    def __repr__(self) -> str:
        return repr(built(self))


def built(fit: AnyFit) -> AnyFit:
    """The fit itself, after making it if it is only stored."""
    if type(fit) is StoredFit:
        call = vars(fit)["_call"]
        with _LOCKS.setdefault(call, threading.RLock()):
            if type(fit) is StoredFit:
                made = call.run()
                vars(fit).update(vars(made))
                object.__setattr__(fit, "__class__", type(made))
    return fit


def reopen(version: int, call: dict[str, Any]) -> StoredFit:
    """Pickles name this function, so it must stay here."""
    require_known_format(version)
    return StoredFit(Call(**call))


@dataclass(frozen=True, eq=False)
class NotedContext(Mapping[str, Any]):
    """`context=`, which keeps a copy of what the formula takes from it."""

    whole: Mapping[str, Any]
    used: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        value = self.whole[name]
        self.used[name] = value if callable(value) else snapshot(value)
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self.whole)

    def __len__(self) -> int:
        return len(self.whole)


@dataclass(frozen=True)
class _AsCode:
    """A function with no name to be pickled under, such as a lambda."""

    function: Any

    def __reduce__(self) -> tuple[Any, ...]:
        from joblib import wrap_non_picklable_objects

        code = pickle.dumps(wrap_non_picklable_objects(self.function, keep_wrapper=False))
        return reopen_code, (sys.implementation.cache_tag, code)


def reopen_code(python: str, code: bytes) -> Any:
    """Pickles name this function too."""
    if python != sys.implementation.cache_tag:
        raise ScoresError(f"A function in context= was stored as code that only {python} can run.")
    return pickle.loads(code)


def _picklable(value: Any) -> Any:
    try:
        pickle.dumps(value)
    except Exception:  # a user's own objects may refuse in any way
        return _AsCode(value)
    return value
