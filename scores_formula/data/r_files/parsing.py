"""From a file to rdata's tree of each object in it. R code in the file stays a tree."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdata.parser import RObject

from ...errors import ScoresError, listing, warn
from ..opening import Allowance, unpack
from .nodes import Decoder, describe
from .xdr import Parser, TextParser

# What comes of following lengths and codes that are not what R wrote.
DAMAGE = (
    ArithmeticError, AssertionError, AttributeError, EOFError, LookupError, NotImplementedError,
    RecursionError, TypeError, UnboundLocalError, ValueError,
)  # fmt: skip
_HEADER = re.compile(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n")


@dataclass(frozen=True)
class Contents:
    """A file's objects by name. The one object of an .rds file is called ""."""

    objects: dict[str, RObject]
    decoder: Decoder


def inventory(objects: dict[str, RObject]) -> str:
    """Such as "'trial' (a data frame), 'fit' (an object of class lm)"."""
    shown = [f"{name!r} ({describe(n)})" if name else describe(n) for name, n in objects.items()]
    more = f" and {len(shown) - 30:,} more" if len(shown) > 30 else ""
    return ", ".join(shown[:30]) + more or "nothing"


def read_contents(path: Path, max_bytes: float, encoding: str | None) -> Contents:
    allowance = Allowance(max_bytes)
    data, broken = unpack(path, allowance)  # what there is can still say what the file held
    header = _HEADER.match(bytes(data[:16]))
    if header is None:
        raise _damaged(path, []) if broken else _not_from_r(path, bytes(data[:30]))
    names: list[str] = []
    try:
        native, objects = _parse(data, header, allowance, names)
    except ScoresError:
        raise
    except DAMAGE as error:
        if broken or isinstance(error, EOFError):
            raise _damaged(path, names) from error
        raise beyond_us(path, names, error) from error
    if broken:
        raise _damaged(path, names)
    decoder = Decoder(encoding or _native(native))
    return Contents({(name and decoder.word(name)) or "": n for name, n in objects}, decoder)


def _native(declared: str | None) -> str:
    """Files from before R 3.5 declare none, and R in the C locale passes UTF-8 through."""
    try:
        return "utf-8" if codecs.lookup(declared or "ascii").name == "ascii" else str(declared)
    except LookupError:
        return "ascii"


def _damaged(path: Path, names: list[str]) -> ScoresError:
    held = f"As far as it can be read, it holds {listing(names, 30)}. " if names else ""
    return ScoresError(
        f"{path.name} is damaged or cut short. {held}Copy or download it again. If R can still "
        "open it, save just the data there, with saveRDS()."
    )


def beyond_us(path: Path, names: list[str], error: Exception) -> ScoresError:
    """Nothing shows that such a file is damaged, and R may well open it."""
    what = "is nested too deeply" if isinstance(error, RecursionError) else "has an unknown form"
    among = f", among {listing(names, 30)}" if names else ""
    return ScoresError(
        f"{path.name} cannot be read: an object {what}{among}. Open it in R, and save just the "
        "data with saveRDS(). If R cannot open it either, copy or download it again."
    )


def _not_from_r(path: Path, start: bytes) -> ScoresError:
    fix = "R's save() and saveRDS() write such files. For text, use sf.read_table or pd.read_csv."
    if re.match(rb"RD[XAB]1", start):
        return ScoresError(
            f"{path.name} has the format of R before 1.4. Load it in R, and save() it again."
        )
    if start.lstrip().lower().startswith((b"<!doctype", b"<html", b"version https://git-lfs")):
        fix = "That is a web page or a link to the data. Download the raw file."
    found = f"it starts with {start!r}" if start else "it is empty"
    return ScoresError(f"{path.name} is not one of R's data files: {found}. {fix}")


def _parse(
    data: bytearray, header: re.Match[bytes], allowance: Allowance, names: list[str]
) -> tuple[str | None, list[tuple[RObject | None, RObject]]]:
    """The file's own encoding, and each object's name and tree."""
    kind = TextParser if header[2] == b"A" else Parser
    # The version comes first, and is small enough to show the order of the bytes.
    order = "little" if any(data[header.end() : header.end() + 1]) else "big"
    parser = kind(memoryview(data)[header.end() :], allowance, order)
    data.clear()  # the parser has a copy
    native = parser.parse_extra_info(parser.parse_versions()).encoding
    objects: list[Any] = (
        [*parser.workspace(names)] if header[1] else [(None, parser.parse_R_object())]
    )
    if parser.file.read().strip():
        warn("More follows the end of the file's first object or objects. As in R, it is not read.")
    return native, objects
