"""A file's bytes, decompressed within a limit."""

import bz2
import gzip
import lzma
from pathlib import Path
from typing import Any

from ...errors import ScoresError

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_BLOCK = 2**20


class Allowance:
    """The bytes that a file may still unpack to. A small file can stand for a great many."""

    def __init__(self, limit: float) -> None:
        self.limit = self.left = limit

    def spend(self, size: float) -> None:
        if not size >= 0:
            raise ValueError("a negative length")
        self.left -= size
        if self.left < 0:
            raise ScoresError(
                f"The file unpacks to more than the limit of {self.limit:,.0f} bytes. If you "
                "expect that and have the memory, raise max_bytes=."
            )


def unpack(path: Path, allowance: Allowance, into: bytearray) -> None:
    """Decompress by the file's content, not its name. What precedes any damage stays in `into`."""
    with path.open("rb") as file:
        start = file.peek(8)
        opener = next((use for magic, use in _OPENERS.items() if start.startswith(magic)), None)
        with opener(file) if opener else file as stream:
            while block := stream.read1(_BLOCK):
                allowance.spend(len(block))
                into += block
