"""Finding a user's file, and decompressing its bytes within a limit."""

import bz2
import codecs
import gzip
import lzma
import os
import sys
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Any

from ..errors import ScoresError, suggestion


def _open_zstd(file: Any) -> Any:
    library = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    return import_module(library).open(file)


_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
}
_BLOCK = 2**20


def readable(path: Any, encoding: Any, max_bytes: Any) -> Path:
    """Check the arguments that every reader takes."""
    if not isinstance(path, str | os.PathLike):
        raise ScoresError(f"path must be the name of a file, not {type(path).__name__}.")
    if "://" in str(path):
        raise ScoresError(f"{path} is a web address. Download the file first.")
    if isinstance(max_bytes, bool) or not isinstance(max_bytes, Real) or not float(max_bytes) > 0:
        raise ScoresError(f"max_bytes must be a positive number, not {max_bytes!r:.100}.")
    try:
        "".encode("utf-8" if encoding is None else codecs.lookup(encoding).name)
    except (LookupError, TypeError):
        raise ScoresError(f"encoding must be a name such as 'cp1252', not {encoding!r}.") from None
    file = Path(path).expanduser()
    try:
        file.open("rb").close()
    except OSError as error:
        folder = file if os.path.isdir(file) else file.parent
        nearby = sorted(found.name for found in folder.glob("*.*"))
        hint = suggestion(file.name, nearby) + " " if nearby else ""
        raise ScoresError(
            f"{file} cannot be opened: {error.strerror}. {hint}Paths start from {Path.cwd()}."
        ) from None
    return file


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


def unpack(path: Path, allowance: Allowance) -> tuple[bytearray, bool]:
    """The bytes as far as they go, and whether they break off. The name plays no part."""
    data = bytearray()
    with path.open("rb") as file:
        start = file.peek(8)
        opener = next((use for magic, use in _OPENERS.items() if start.startswith(magic)), None)
        with opener(file) if opener else file as stream:
            try:
                while block := stream.read1(_BLOCK):
                    allowance.spend(len(block))
                    data += block
            except (ScoresError, MemoryError):
                raise
            except Exception:  # each library has errors of its own
                return data, True
    return data, False
