"""The package's errors and warnings, and the wording that their messages share."""

import difflib
import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

Entry = TypeVar("Entry")
# Our decorators run in the last two, which are no more the user's code than ours is.
_OWN_FILES = (
    str(Path(__file__).parent),
    inspect.getfile(contextmanager),
    inspect.getfile(cached_property),
)
_WITHHELD: ContextVar[list[str] | None] = ContextVar("withheld", default=None)
# The open records of warnings, each with the `quietly` in which it began.
_RECORDS: ContextVar[tuple[tuple[list[str], object], ...]] = ContextVar("records", default=())


class ScoresError(ValueError):
    """Input that cannot be analysed. The message names the cause and the fix."""


class FormulaError(ScoresError):
    """A formula that cannot be read, or that asks for a model we do not fit."""


class ScoresWarning(UserWarning):
    """The analysis ran, but an assumption may fail or the input looks suspect."""


def warn(message: str) -> None:
    """Raise a `ScoresWarning` that points at the user's own line."""
    recall([message])
    if (withheld := _WITHHELD.get()) is not None:
        withheld.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_OWN_FILES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ScoresWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[list[str]]:
    """List our warnings and raise none. It leaves the filters, which threads share, alone."""
    withheld: list[str] = []
    token = _WITHHELD.set(withheld)
    try:
        yield withheld
    finally:
        _WITHHELD.reset(token)


@contextmanager
def recording() -> Iterator[None]:
    """Keep our warnings for a report, whatever the filters do, but none that is withheld."""
    token = _RECORDS.set((*_RECORDS.get(), ([], _WITHHELD.get())))
    try:
        yield
    finally:
        _RECORDS.reset(token)


def recall(messages: Iterable[str]) -> None:
    """Record warnings without raising them, as for a fit that gave them earlier."""
    for record, began_in in _RECORDS.get():
        if began_in is _WITHHELD.get():
            record.extend(messages)


def recorded() -> tuple[str, ...]:
    """The distinct warnings so far in the innermost `recording`."""
    records = _RECORDS.get()
    return tuple(dict.fromkeys(records[-1][0])) if records else ()


class recalling_property(cached_property[Entry]):
    """A cached part of a fit. It warns once, and each later use records those warnings again."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        key = f"{self.attrname}_warnings"
        with recording():
            value = super().__get__(instance, owner)
            recall(vars(instance).setdefault(key, recorded()))
        return value

    def __set__(self, instance: Any, value: Any) -> None:
        """Without this, a cached value would bypass `__get__`."""
        vars(instance)[self.attrname] = value


@contextmanager
def ignoring(message: str) -> Iterator[None]:
    """Hide a library's warning. Unlike `catch_warnings`, it keeps other threads' new filters."""
    entry = ("ignore", re.compile(message), Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)


class Registry(dict[str, Entry]):
    """Things by name. An extension may add one, or replace its own, but none of the package's."""

    def __init__(self, what: str, built_in: Mapping[str, Entry] | None = None) -> None:
        super().__init__(built_in or {})
        self.what, self.built_in = what, set(self)

    def __setitem__(self, name: str, entry: Entry) -> None:
        if name in self.built_in:
            raise ScoresError(f"{name!r} is a built-in {self.what}. Give yours another name.")
        super().__setitem__(name, entry)

    def add(self, kind: type, make: Callable[[], Entry]) -> None:
        """Enter a class under its `name`, unless it has none or only inherits one."""
        if name := vars(kind).get("name"):
            self[name] = make()
            if is_built_in(kind):
                self.built_in.add(name)


def is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == __package__


def import_extra(name: str, user: str) -> Any:
    """An optional library, which has an extra of the same name."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ScoresError(
            f"{user} needs {name} ({error}). Install it with: pip install {name}"
        ) from error


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values and count the rest."""
    items = list(values)
    shown = ", ".join(repr(str(v)) if isinstance(v, str) else str(v) for v in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    names = [str(candidate) for candidate in known]
    by_case = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).lower(), by_case, n=1)
    if close:
        return f"Did you mean {by_case[close[0]]!r}?"
    return f"The choices are {listing(names, 12)}." if names else "There are none to choose from."


def require_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise ScoresError(f"{argument} must be one of {listing(allowed)}, not {value!r}.")


def require_within(size: float, limit: float, what: str, fix: str) -> None:
    """Refuse, before any of it is allocated, a request that cannot fit."""
    if size > limit:
        raise ScoresError(f"Too many {what}: {size:,.0f}, and the limit is {limit:,.0f}. {fix}")


def require_names(argument: str, names: object) -> list[str]:
    """None, a column's name or several, as a list."""
    found: list[Any] = list(names) if isinstance(names, list | tuple) else [names]
    if names is not None and not (found and all(isinstance(name, str) for name in found)):
        raise ScoresError(
            f"{argument} must be a column's name or a list of names, not {names!r:.100}."
        )
    return [] if names is None else found


def require_name(argument: str, name: object) -> str:
    """Refuse anything but the name of one column."""
    if not isinstance(name, str):
        raise ScoresError(f"{argument} must be the name of a column, not {name!r:.100}.")
    return name
