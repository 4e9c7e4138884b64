"""From a file to rdata's tree of each object in it. R code in the file stays a tree."""

import codecs
import lzma
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdata.parser import RObject, parse_data

from ...errors import ScoresError, listing
from .compact import constructors
from .nodes import Decoder, describe, pairs
from .unpacking import Allowance, unpack
from .xdr import Parser

# What comes of following lengths and codes that are not what R wrote.
DAMAGE = (
    ArithmeticError, AssertionError, AttributeError, EOFError, LookupError, NotImplementedError,
    OSError, RecursionError, TypeError, UnboundLocalError, ValueError, lzma.LZMAError,
    zlib.error,
)  # fmt: skip
_HEADER = re.compile(rb"(RD[XA][23]\r?\n)?([XA])\r?\n")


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
    allowance, data, broken = Allowance(max_bytes), bytearray(), False
    try:
        unpack(path, allowance, data)
    except ScoresError:
        raise
    except DAMAGE:
        broken = True  # parse what there is, to say what the file held
    header = _HEADER.match(bytes(data[:16]))
    if header is None:
        raise _damaged(path, []) if broken else _not_from_r(path, bytes(data[:30]))
    names: list[str] = []
    try:
        native, objects = _parse(data, header, allowance, names)
    except ScoresError:
        raise
    except DAMAGE as error:
        raise _damaged(path, names) from error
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


def _not_from_r(path: Path, start: bytes) -> ScoresError:
    fix = "R's save() and saveRDS() write such files. For a table in text, use pd.read_csv."
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return ScoresError(
            f"{path.name} is compressed with zstd. Unpack it with `zstd -d`, or save it in R with "
            "compress='gzip'."
        )
    if start.lstrip().lower().startswith((b"<!doctype", b"<html", b"version https://git-lfs")):
        fix = "That is a web page or a link to the data. Download the raw file."
    found = f"it starts with {start!r}" if start else "it is empty"
    return ScoresError(f"{path.name} is not one of R's data files: {found}. {fix}")


def _parse(
    data: bytearray, header: re.Match[bytes], allowance: Allowance, names: list[str]
) -> tuple[str | None, list[tuple[RObject | None, RObject]]]:
    """The file's own encoding, and each object's name and tree."""
    workspace = header[1] or b""
    if header[2] == b"A":  # save(ascii=TRUE)
        if not data.endswith(b"\n"):
            raise EOFError
        body, recipes = bytes(data[len(workspace) :]), constructors(allowance)
        tree = parse_data(body, altrep_constructor_dict=recipes, extension=".rds")
        return tree.extra.encoding, [*pairs(tree.object)] if workspace else [(None, tree.object)]
    parser = Parser(memoryview(data)[header.end() :], allowance)
    data.clear()  # the parser has a copy
    native = parser.parse_extra_info(parser.parse_versions()).encoding
    objects: list[Any] = (
        [*parser.workspace(names)] if workspace else [(None, parser.parse_R_object())]
    )
    parser.check_complete()
    return native, objects
