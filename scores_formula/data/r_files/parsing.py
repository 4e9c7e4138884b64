"""From a file to rdata's tree of each object in it. R code in the file stays a tree."""

import codecs
import lzma
import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rdata.parser import RData, RObject, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET
from rdata.parser._xdr import ParserXDR

from ...errors import ScoresError, listing
from .compact import NODE_BYTES, constructors, info
from .nodes import Decoder, Type, describe, pairs, resolved
from .unpacking import Allowance, unpack

# What comes of following lengths and codes that are not what R wrote.
DAMAGE = (
    ArithmeticError, AssertionError, AttributeError, EOFError, LookupError, NotImplementedError,
    OSError, RecursionError, TypeError, UnboundLocalError, ValueError, lzma.LZMAError,
    zlib.error,
)  # fmt: skip
_HEADER = re.compile(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n")
# R's codes for what rdata lacks, and a workspace with a fitted model or a plot often has.
_PACKAGE, _BASE_NAMESPACE, _UNBOUND = 248, 250, 252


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
    seen = _Seen()
    try:
        tree = _parse(data, header, allowance, seen)
        decoder = Decoder(encoding or _native(tree.extra.encoding))
        named = seen.objects or list(pairs(tree.object))
        objects = {decoder.word(name) or "": node for name, node in named} if header[1] else {}
    except ScoresError:
        raise
    except DAMAGE as error:
        raise _damaged(path, seen.names) from error
    if broken:
        raise _damaged(path, seen.names)
    return Contents(objects if header[1] else {"": tree.object}, decoder)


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


@dataclass
class _Seen:
    """A workspace's objects so far. The last name may be that of a damaged one."""

    names: list[str] = field(default_factory=list)
    objects: list[tuple[RObject, RObject]] = field(default_factory=list)


def _parse(data: bytearray, header: re.Match[bytes], allowance: Allowance, seen: _Seen) -> RData:
    if header[2] != b"X":  # ascii=TRUE, or xdr=FALSE
        body = bytes(data[len(header[1] or b"") :])
        return parse_data(body, altrep_constructor_dict=constructors(allowance), extension=".rds")
    parser = _Parser(memoryview(data)[header.end() :], allowance)
    data.clear()
    versions = parser.parse_versions()
    extra = parser.parse_extra_info(versions)
    tree = parser.parse_workspace(seen) if header[1] else parser.parse_R_object()
    parser.check_complete()
    return RData(versions, extra, tree)


class _Parser(ParserXDR):
    """rdata's parser of R's usual format, with a limit, faster text, and the types it lacks."""

    def __init__(self, data: memoryview, allowance: Allowance) -> None:
        super().__init__(data, expand_altrep=True, altrep_constructor_dict=constructors(allowance))
        self._allowance = allowance
        self._strings: dict[tuple[int, bytes | None], RObject] = {}

    def parse_workspace(self, seen: _Seen) -> RObject:
        """In a loop, where rdata would recurse once for each object."""
        references: list[RObject] = []
        while (kind := Type(self.parse_int() & 0xFF)) is Type.LIST:
            name = resolved(self.parse_R_object(references)).value
            seen.names.append(name.value.decode(errors="replace"))
            seen.objects.append((name, resolved(self.parse_R_object(references))))
        if kind is not Type.NILVALUE:
            raise ValueError("no end to the list of objects")
        return RObject(info(kind), None, None)

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        # Byte code writes some objects in a way of its own.
        if info_int is None or Type(info_int) not in BYTECODE_SPECIAL_SET:
            start = self.file.tell()
            if (node := self._own_object(self.parse_int(), references)) is not None:
                return node
            self.file.seek(start)
        self._allowance.spend(NODE_BYTES)
        return super().parse_R_object(references, bytecode_rep_list, info_int)

    def _own_object(self, flags: int, references: list[RObject]) -> RObject | None:
        code = flags & 0xFF
        if code == Type.CHAR.value:
            return self._string(flags >> 12)
        if code in (_BASE_NAMESPACE, _UNBOUND):
            return RObject(info(Type.BASEENV), None, None)
        if code not in (_PACKAGE, Type.WEAKREF.value, Type.RAW.value):
            return None
        self._allowance.spend(NODE_BYTES)
        if code == Type.RAW.value:
            node = RObject(info(Type.RAW), np.frombuffer(self._bytes(self.parse_int()), "u1"), None)
        else:
            references.append(node := RObject(info(Type.ENV), None, None))
        if code == _PACKAGE:
            self.parse_int()
            self._parse_vector_value(references)
        if flags & 0x200:
            node.attributes = self.parse_R_object(references)
        return node

    def _string(self, flags: int) -> RObject:
        """One node for all the cells that hold the same text."""
        length = self.parse_int()
        key = flags, None if length == -1 else self._bytes(length)
        if key not in self._strings:
            self._allowance.spend(NODE_BYTES)
            self._strings[key] = RObject(info(Type.CHAR, flags), key[1], None)
        return self._strings[key]

    def _bytes(self, length: int) -> bytes:
        if len(found := self.file.read(length)) != length:
            raise EOFError
        return found

    def parse_int(self) -> int:
        return int.from_bytes(self._bytes(4), signed=True)
