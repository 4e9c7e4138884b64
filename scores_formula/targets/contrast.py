"""The two ends of resolving a target: a model's linear predictor, and weights on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..arrays import Floats
from ..domain import Domain
from ..formula import Covariate, Design


@dataclass(frozen=True)
class Predictor:
    """What a target needs to know of a model's linear predictor."""

    response: str
    column_names: tuple[str, ...]
    terms: Mapping[str, Sequence[int]]
    covariates: Mapping[str, Covariate]
    encode: Callable[[pd.DataFrame], Floats]  # (m, p + aliased): the aliased columns come last
    encode_offset: Callable[[pd.DataFrame], Floats] | None = None
    aliased: tuple[str, ...] = ()
    alias_map: Floats | None = None  # (p, aliased): the aliased columns from the others

    @classmethod
    def of(cls, design: Design) -> "Predictor":
        return cls(
            design.formula.response_label,
            design.column_names,
            design.terms,
            design.covariates,
            design.encode,
            design.encode_offset,
            design.aliased,
            design.alias_map,
        )


@dataclass(frozen=True)
class Contrast:
    """The target `weights @ coefficients + offset`. A single number has a domain with no axes."""

    weights: Floats  # (domain.size, p)
    offset: Floats  # (domain.size,)
    domain: Domain
    label: str
    at: dict[str, Any] = field(default_factory=dict)
