"""Checking the options that a smooth has for each of its margins."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..errors import listing
from ..formula import Formula, Special
from ..options import is_whole
from .bases import BASIS_KINDS

_MAX_ORDER = 4
_ALONE = "A random term is s() alone, in a regression or GAM"
_NEAREST = {
    "re": f'{_ALONE}, as in s(g, bs="re").',
    "fs": f'{_ALONE}, as in s(x, g, bs="fs").',
    "sz": 'The nearest is s(x, g, bs="fs"), or s(x, by=ordered(g)) for differences from one level.',
    "mrf": 'The nearest is s(region, bs="re"), or s(x, y) of the regions\' centres.',
    "cp": 'The nearest is bs="cc".',
    "bs": 'The nearest is bs="ps".',
    "ad": 'The nearest is bs="ps" with a large k.',
    **dict.fromkeys(["gp", "ds", "sos", "so"], 'The nearest is bs="tp".'),
}


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def require_known_bases(special: Special, formula: Formula) -> None:
    for kind in _as_tuple(special.options.get("bs", ())):
        if not isinstance(kind, str) or kind not in BASIS_KINDS:
            message = f"bs= must be one of {listing(BASIS_KINDS)}, not {kind!r}."
            raise formula.point_at(special, f"{message} {_NEAREST.get(str(kind), '')}".strip())


@dataclass(frozen=True)
class Options:
    kind: str  # s, te, ti or lf
    given: Mapping[str, Any]
    dims: tuple[int, ...]  # each margin's number of variables
    refuse: Callable[[str], Exception]

    @classmethod
    def of(
        cls, kind: str, given: Mapping[str, Any], inputs: int, refuse: Callable[[str], Exception]
    ) -> "Options":
        dims = (1,) * inputs if kind in ("te", "ti") else (inputs,)
        if given.get("d") is not None:
            dims = _as_tuple(given["d"])
            if not all(is_whole(d) and d in (1, 2) for d in dims) or sum(dims) != inputs:
                raise refuse(f"d= needs a 1 or 2 for each margin, with a sum of {inputs}.")
        return cls(kind, given, tuple(map(int, dims)), refuse)

    def per_margin(self, name: str, default: Any) -> tuple[Any, ...]:
        values = _as_tuple(self.given.get(name, default))
        if len(values) not in (1, len(self.dims)):
            each = f", or {len(self.dims)}: one for each margin of {self.kind}()"
            each += ", as d= groups the variables" * (max(self.dims) > 1)
            raise self.refuse(f"{name}= needs one value{each * (len(self.dims) > 1)}.")
        return values * (len(self.dims) // len(values))

    def kinds(self) -> tuple[str, ...]:
        kinds = self.per_margin("bs", "tp" if self.kind == "s" else "cr")
        if self.kind != "s":  # as in mgcv, a margin of two variables is a thin plate
            pairs = zip(kinds, self.dims, strict=True)
            kinds = tuple("tp" if d > 1 and k in ("cr", "cs", "ps") else k for k, d in pairs)
        for kind, d in zip(kinds, self.dims, strict=True):
            if d > 1 + BASIS_KINDS[kind].is_plate:
                raise self.refuse(
                    's() takes one variable, or two with bs="tp". Use te() for the others.'
                )
        if self.kind == "te" and len(kinds) > 2 and any(BASIS_KINDS[k].is_shrunk for k in kinds):
            raise self.refuse('With three margins, te() takes "cr" and "tp", and not "cs" or "ts".')
        return kinds

    def orders(self, kinds: tuple[str, ...]) -> tuple[tuple[int, ...], ...]:
        """`m=`. It is empty for a margin that has its default."""
        given = self.per_margin("m", None) if len(kinds) > 1 else (self.given.get("m"),)
        orders: list[tuple[int, ...]] = []
        for kind, d, value in zip(kinds, self.dims, given, strict=True):
            m = tuple(2 if entry is None else entry for entry in _as_tuple(value))
            if all(entry == 2 for entry in m):
                orders.append(())
                continue
            if BASIS_KINDS[kind].of_order is None:
                raise self.refuse(f'bs="{kind}" always has m=2. For another, use "tp" or "ps".')
            is_plate = BASIS_KINDS[kind].is_plate
            least = d // 2 + 1 if is_plate else 0
            if len(m) > 2 - is_plate or not all(
                is_whole(e) and least <= e <= _MAX_ORDER for e in m
            ):
                count = "one whole number" if is_plate else "one or two whole numbers"
                raise self.refuse(f"Here m= must be {count} from {least} to {_MAX_ORDER}.")
            orders.append(tuple(map(int, m)))
        return tuple(orders)

    def smoothing(self) -> tuple[float, ...]:
        """`sp=`, or nothing."""
        if self.given.get("sp") is None:
            return ()
        sp = _as_tuple(self.given["sp"])
        if len(sp) != len(self.dims) or not all(
            isinstance(v, Real) and math.isfinite(v) for v in sp
        ):
            raise self.refuse(
                f"sp= needs a number for each penalty, and this smooth has {len(self.dims)}. A "
                "negative one is estimated."
            )
        return tuple(map(float, sp))
