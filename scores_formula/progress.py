"""Progress bars for work that turns out to be slow."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 2.0
_STEPS: ContextVar[Any] = ContextVar("steps", default=None)


def _bar(label: str, progress: bool | None, **options: Any) -> Any:
    """With `progress=None` it appears after two seconds, and only in a terminal or notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        return None
    return tqdm(desc=label, delay=QUIET_SECONDS if progress is None else 0, leave=False, **options)


def tracked(
    parts: Iterable[slice], total: int, label: str, progress: bool | None
) -> Iterator[slice]:
    """Yield the slices of a job of `total` items, and show how far it has come."""
    if (bar := _bar(label, progress, total=total)) is None:
        yield from parts
        return
    with bar:
        for part in parts:
            yield part
            bar.update(part.stop - part.start)


@contextmanager
def counting_steps(label: str, progress: bool | None) -> Iterator[None]:
    """Show the steps of a search, whose length is not known in advance."""
    bar = _bar(label, progress, bar_format="{desc}: {n_fmt} steps [{elapsed}]", miniters=1)
    token = _STEPS.set(bar)
    try:
        yield
    finally:
        _STEPS.reset(token)
        if bar is not None:
            bar.close()


def count_step() -> None:
    if (bar := _STEPS.get()) is not None:
        bar.update()
