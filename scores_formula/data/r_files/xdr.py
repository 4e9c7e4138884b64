"""rdata's parser, with a limit, faster text, and the formats and types that it lacks."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from rdata.missing import R_FLOAT_NA, R_INT_NA
from rdata.parser import RObject
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from ..opening import Allowance
from .compact import NODE_BYTES, constructors, info
from .nodes import Type, resolved

# R's codes for objects that a workspace with a fitted model or a plot often has.
_PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 247, 248, 250, 252
_HAS_ATTRIBUTES = 0x200
_CHAINS = {kind.value for kind in (Type.LIST, Type.LANG, Type.CLO, Type.PROM, Type.DOT)}
_CALLS_WITH_ATTRIBUTES = {Type.ATTRLANG.value, Type.ATTRLIST.value}
_CALLS = {Type.LANG.value, Type.LIST.value, Type.BCREPDEF.value, *_CALLS_WITH_ATTRIBUTES}
_ESCAPE = re.compile(rb"\\([0-7]{3}|.)")
_ESCAPED = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


class Parser(ParserXDR):
    """For the binary formats. The bytes are big-endian, unless saved with xdr=FALSE."""

    def __init__(self, data: memoryview, allowance: Allowance, order: Any = "big") -> None:
        super().__init__(data, expand_altrep=True, altrep_constructor_dict=constructors(allowance))
        self._allowance, self._order = allowance, order
        self._strings: dict[tuple[int, bytes | None], RObject] = {}

    def workspace(self, names: list[str]) -> Iterator[tuple[RObject, RObject]]:
        """In a loop, where rdata recurses. Each name joins `names` before its object is read."""
        references: list[RObject] = []
        while (kind := Type(self.parse_int() & 0xFF)) is Type.LIST:
            name = resolved(self.parse_R_object(references)).value
            names.append(name.value.decode(errors="replace"))
            yield name, resolved(self.parse_R_object(references))
        if kind is not Type.NILVALUE:
            raise ValueError("no end to the list of objects")

    def parse_R_object(self, reference_list: Any = None, *_: Any, **__: Any) -> RObject:
        references = [] if reference_list is None else reference_list
        start, flags = self.file.tell(), self.parse_int()
        code = flags & 0xFF
        if code == Type.CHAR.value:
            return self._string(flags >> 12)
        self._allowance.spend(NODE_BYTES)
        if code in _CHAINS:
            return self._chain(flags, references)
        node = RObject(info(Type.ENV), None, None)
        if code == Type.RAW.value:
            node = RObject(info(Type.RAW), self._parse_array(np.uint8), None)
        elif code == Type.WEAKREF.value:
            references.append(node)
        elif code in (_PACKAGE, _PERSISTENT):
            references.append(node)
            self.parse_int()
            for _name in range(self.parse_int()):
                self.parse_R_object(references)
        elif code not in (_BASE_NAMESPACE, _UNBOUND):
            self.file.seek(start)
            return super().parse_R_object(references)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.parse_R_object(references)
        return node

    def _chain(self, flags: int, references: list[RObject]) -> RObject:
        """In a loop, since a long call or a full environment would exhaust Python's stack."""
        links = []
        while flags & 0xFF in _CHAINS:
            self._allowance.spend(NODE_BYTES)
            link = RObject(parse_r_object_info(flags), None, None)
            if link.info.attributes:
                link.attributes = self.parse_R_object(references)
            if link.info.tag:
                link.tag = self.parse_R_object(references)
            links.append((link, self.parse_R_object(references)))
            start, flags = self.file.tell(), self.parse_int()
        self.file.seek(start)
        rest = self.parse_R_object(references)
        for link, value in reversed(links):
            link.value, rest = (value, rest), link
        return rest

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> Any:
        try:
            return super().expand_altrep_to_object(info, state)
        except KeyError:  # a package's own kind of vector, which only that package can expand
            return parse_r_object_info(Type.EXTPTR.value), None

    def _parse_bytecode(self, reference_list: Any, bytecode_rep_list: Any = None) -> Any:
        """Step over a compiled function. rdata loses its place in those of lme4 and ggplot2."""
        self.parse_int()
        self._skip_instructions(reference_list)

    def _skip_instructions(self, references: list[RObject]) -> None:
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            if (code := self.parse_int()) == Type.BCODE.value:
                self._skip_instructions(references)
            else:
                self._skip_constant(code, references)

    def _skip_constant(self, code: int, references: list[RObject]) -> None:
        """As ReadBCLanguage in R's serialize.c."""
        while code in _CALLS:
            if code == Type.BCREPDEF.value:
                _, code = self.parse_int(), self.parse_int()
            if code in _CALLS_WITH_ATTRIBUTES:
                self.parse_R_object(references)
            self.parse_R_object(references)
            self._skip_constant(self.parse_int(), references)
            code = self.parse_int()
        if code == Type.BCREPREF.value:
            self.parse_int()
        else:
            self.parse_R_object(references)

    def _string(self, flags: int) -> RObject:
        """One node for all the cells that hold the same text."""
        length = self.parse_int()
        key = flags, None if length == -1 else self.parse_string(length)
        if key not in self._strings:
            self._allowance.spend(NODE_BYTES)
            self._strings[key] = RObject(info(Type.CHAR, flags), key[1], None)
        return self._strings[key]

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        stored = np.dtype(dtype).newbyteorder(self._order)
        return np.frombuffer(self.parse_string(length * stored.itemsize), stored).astype(dtype)

    def parse_string(self, length: int) -> bytes:
        if len(found := self.file.read(length)) != length:
            raise EOFError
        return found

    def parse_int(self) -> int:
        return int.from_bytes(self.parse_string(4), self._order, signed=True)


class TextParser(Parser):
    """For ascii=TRUE, and for ascii=NA, which writes numbers in hexadecimal. A value is a line."""

    def _line(self) -> bytes:
        if not (line := self.file.readline()).endswith(b"\n"):
            raise EOFError
        return line.rstrip(b"\r\n")

    def _float(self) -> float:
        if (word := self._line()) == b"NA":
            return R_FLOAT_NA
        return float.fromhex(word.decode()) if b"x" in word else float(word)

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        read: Any = {
            "u": lambda: int(self._line(), 16),
            "i": self.parse_int,
            "f": self._float,
            "c": lambda: complex(self._float(), self._float()),
        }[np.dtype(dtype).kind]
        return np.fromiter((read() for _ in range(length)), dtype)

    def parse_string(self, length: int) -> bytes:
        if len(found := _ESCAPE.sub(_unescaped, self._line())) != length:
            raise ValueError("a string of another length than it states")
        return found

    def parse_int(self) -> int:
        return int(R_INT_NA) if (word := self._line()) == b"NA" else int(word)


def _unescaped(escape: re.Match[bytes]) -> bytes:
    code = escape[1]
    return bytes([int(code, 8) if len(code) == 3 else _ESCAPED.get(code[0], code[0])])
