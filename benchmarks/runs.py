"""Results of long simulations, saved so that an interrupted run goes on where it stopped.

Delete benchmarks/.runs after changing the package.
"""

import json
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

RUNS = Path(__file__).parent / ".runs"


def saved(
    benchmark: str, name: str, size: int, measure: Callable[[], Any], run: bool = True
) -> Any:
    """What `measure` gave before, or else what it gives now. None if it may not `run`."""
    path = RUNS / benchmark / f"{zlib.crc32(name.encode())} {size}.json"
    if run and not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        text, unfinished = json.dumps(measure()), path.with_suffix(".part")
        unfinished.write_text(text)
        unfinished.replace(path)
    return json.loads(path.read_text()) if path.exists() else None
