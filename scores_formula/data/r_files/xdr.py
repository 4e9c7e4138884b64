"""rdata's parser of R's usual format, with a limit, faster text, and the types that it lacks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from rdata.parser import RObject
from rdata.parser._xdr import ParserXDR

from .compact import NODE_BYTES, constructors, info
from .nodes import Type, resolved
from .unpacking import Allowance

# R's codes for objects that a workspace with a fitted model or a plot often has.
_PACKAGE, _BASE_NAMESPACE, _UNBOUND = 248, 250, 252
_HAS_ATTRIBUTES = 0x200
_CALLS_WITH_ATTRIBUTES = {Type.ATTRLANG.value, Type.ATTRLIST.value}
_CALLS = {Type.LANG.value, Type.LIST.value, Type.BCREPDEF.value, *_CALLS_WITH_ATTRIBUTES}


class Parser(ParserXDR):
    def __init__(self, data: memoryview, allowance: Allowance) -> None:
        super().__init__(data, expand_altrep=True, altrep_constructor_dict=constructors(allowance))
        self._allowance = allowance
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
        flags = self.parse_int()
        code = flags & 0xFF
        if code == Type.CHAR.value:
            return self._string(flags >> 12)
        self._allowance.spend(NODE_BYTES)
        node = RObject(info(Type.ENV), None, None)
        if code == Type.RAW.value:
            node = RObject(info(Type.RAW), self._parse_array(np.uint8), None)
        elif code == Type.WEAKREF.value:
            references.append(node)
        elif code == _PACKAGE:
            references.append(node)
            self.parse_int()
            self._parse_vector_value(references)
        elif code not in (_BASE_NAMESPACE, _UNBOUND):
            self.file.seek(-4, 1)
            return super().parse_R_object(references)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.parse_R_object(references)
        return node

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
        if len(values := super()._parse_array_values(dtype, length)) != length:
            raise EOFError
        return values

    def parse_string(self, length: int) -> bytes:
        if len(found := self.file.read(length)) != length:
            raise EOFError
        return found

    def parse_int(self) -> int:
        return int.from_bytes(self.parse_string(4), signed=True)
