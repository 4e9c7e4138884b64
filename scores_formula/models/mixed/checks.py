"""Random terms whose variance the design cannot give."""

import numpy as np

from ...arrays import Floats
from ...errors import warn
from ...formula import RandomTerm
from ...solvers.multilevel import Grouping
from ...solvers.response import Response
from .random_terms import Block


def check_term(block: Block, grouping: Grouping, response: Response, fixed: Floats) -> None:
    """`fixed` are the columns of the fixed terms."""
    source, codes = block.source, grouping.codes
    name, n, family = source.factor_name, len(codes), response.family

    def refuse(message: str) -> Exception:
        return source.formula.point_at(source.written, message)

    if grouping.count < 2:
        raise refuse(
            f"The grouping factor {name} has only one level in the rows used, so it has no "
            "variance to estimate. Remove this term."
        )
    if not grouping.depth or not grouping.columns[:].any():
        raise refuse("This random term is 0 in every row used. Remove it.")
    is_binary = family.is_proportion and np.isin(response.outcome * response.weights, (0, 1)).all()
    if grouping.count == n and (family.free_scale or is_binary or not family.is_discrete):
        raise refuse(
            f"{name} has a level for each of the {n:,} rows, and a random effect per row is "
            "confounded with the residual error. Use a factor with repeats, or remove it."
        )
    if isinstance(source.written, RandomTerm) and family.free_scale and grouping.width >= n:
        raise refuse(
            f"This term has {grouping.width:,} random effects for {n:,} rows, so they are "
            f"confounded with the residual error. Remove slopes, as in (1 | {name})."
        )
    outcome = response.outcome - response.offset * family.is_linear
    if (family.free_scale or is_binary) and not _varies_within(outcome, grouping):
        raise refuse(
            f"The outcome never varies within a level of {name}, so the rows only repeat each "
            "other. Keep one row for each level, and remove this term."
        )
    is_by_level = any(feature.level is not None for feature in block.multipliers)
    for label, column in zip(block.names, grouping.columns[:].T, strict=True):
        is_slope = block.basis is None and not is_by_level and np.ptp(column) > 0
        if is_slope and not _varies_within(column, grouping):
            cause = f"The random slope {label} never varies within a level of {name}"
            if grouping.depth > 1:
                raise refuse(
                    f"{cause}, so no group has a slope of its own. Keep it as a fixed term, and "
                    f"write (1 | {name})."
                )
            warn(f"{cause}, so it only lets the variance between groups depend on {label}.")
        if _is_fixed_too(column, grouping, fixed):
            inner = getattr(source.written, "inner", "")
            raise refuse(
                f"The fixed terms already give each level of {name} its own {label}, so nothing is "
                f"left for this random term. {f'Write {inner}' if inner else 'Keep one of them'}."
            )


def _varies_within(values: Floats, grouping: Grouping) -> bool:
    example = np.empty(grouping.count)
    example[grouping.codes] = values
    return bool(np.abs(values - example[grouping.codes]).max() > 1e-10 * np.ptp(values))


def _is_fixed_too(column: Floats, grouping: Grouping, fixed: Floats) -> bool:
    """Whether the fixed columns span this one for arbitrary effects of the groups."""
    if grouping.count > fixed.shape[1]:
        return False
    effects = column * np.cos(1.0 + grouping.codes**2)
    left = effects - fixed @ np.linalg.lstsq(fixed, effects, rcond=None)[0]
    return bool(np.linalg.norm(left) < 1e-7 * np.linalg.norm(effects))
