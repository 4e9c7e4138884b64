"""Progress bars for work that turns out to be slow."""

import sys
from collections.abc import Iterable, Iterator

from tqdm import tqdm

QUIET_SECONDS = 2.0


def tracked(
    parts: Iterable[slice], total: int, label: str, progress: bool | None
) -> Iterator[slice]:
    """Yield the slices of a job of `total` items, and show how far it has come.

    With `progress=None` the bar appears after two seconds, and only in a terminal or notebook.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield from parts
        return
    delay = QUIET_SECONDS if progress is None else 0
    with tqdm(total=total, desc=label, delay=delay, leave=False) as bar:
        for part in parts:
            yield part
            bar.update(part.stop - part.start)
