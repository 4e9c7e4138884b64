"""Vectors that R stores as a recipe (ALTREP), such as 1:n and as.character(x).

rdata's own constructors shorten a falling sequence, spell NA as "nan", and have no size limit.
"""

from functools import partial
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectInfo

from ..opening import Allowance
from .nodes import Type

# About what Python needs for one of rdata's nodes.
NODE_BYTES = 200


def info(kind: Type, flags: int = 0) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


def constructors(allowance: Allowance) -> dict[bytes, Any]:
    return {
        **DEFAULT_ALTREP_MAP,
        b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
        b"compact_intseq": partial(_sequence, Type.INT, allowance),
        b"compact_realseq": partial(_sequence, Type.REAL, allowance),
        b"deferred_string": partial(_numbers_as_text, allowance),
    }


def _sequence(kind: Type, allowance: Allowance, state: RObject) -> tuple[RObjectInfo, Any]:
    length, start, step = state.value
    allowance.spend(8 * length)
    values = start + step * np.arange(int(length))
    return info(kind), values.astype(np.int32 if kind is Type.INT else float)


def _numbers_as_text(allowance: Allowance, state: RObject) -> tuple[RObjectInfo, Any]:
    numbers, scipen = state.value[0].value, int(state.value[1].value[0])
    allowance.spend(NODE_BYTES * len(numbers))
    if numbers.dtype.kind == "f":
        is_na = np.isnan(numbers) & (numbers.view(np.uint64) & 0xFFFFFFFF == 1954)
        words = [_spelled(number, scipen) for number in numbers.tolist()]
    else:
        is_na, words = np.ma.getmaskarray(numbers), list(map(str, numbers.tolist()))
    plain = info(Type.CHAR, CharFlags.ASCII)
    return info(Type.STR), [
        RObject(plain, None if missing else word.encode(), None)
        for word, missing in zip(words, is_na, strict=True)
    ]


def _spelled(number: float, scipen: int) -> str:
    """As R's as.character: 15 digits, in the shorter of the two notations."""
    if not np.isfinite(number):
        return {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}[str(number)]
    rounded = float(f"{number:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-") if abs(number) < 1e15 else f"{number:.0f}"
    scientific = np.format_float_scientific(rounded, trim="-")
    return fixed if len(fixed) <= len(scientific) + scipen else scientific
