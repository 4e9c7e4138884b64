"""The package's errors and warnings, and the wording that their messages share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE_FOLDER = str(Path(__file__).parent)
_IS_QUIET = ContextVar("is_quiet", default=False)


class ScoresError(ValueError):
    """Input that cannot be analysed. The message names the cause and the fix."""


class FormulaError(ScoresError):
    """A formula that cannot be read, or that asks for a model we do not fit."""


class ScoresWarning(UserWarning):
    """The analysis ran, but an assumption may fail or the input looks suspect."""


def warn(message: str) -> None:
    """Raise a `ScoresWarning` that points at the user's own line."""
    if _IS_QUIET.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ScoresWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """For work that would repeat warnings. It leaves the filters, which threads share, alone."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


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
