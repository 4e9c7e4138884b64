"""What a formula reveals about smooths with a factor as `by=`."""

from collections.abc import Sequence

import numpy as np

from ..errors import warn
from ..formula import Design, Special
from ..formula.aliasing import find_aliases
from .terms import by_features


def warn_of_missing_factors(design: Design, specials: Sequence[Special]) -> None:
    """As in mgcv each level's smooth is centred, so some other term must give it its mean."""
    features = {special: by_features(design, special.by) for special in specials if special.by}
    # A smooth times a number keeps its constant.
    numbers = [own[0].values(design) for own in features.values() if own[0].is_number]
    checked = set()
    for special, own in features.items():
        by = special.by
        if by is None or own[0].is_number or by in checked:
            continue
        checked.add(by)
        inputs = {name for argument in special.arguments for name in argument.variables}
        if any(groups - inputs == {*by.variables} for groups in design.formula.groupings):
            continue
        levels = [feature.values(design) for feature in own]
        columns = np.column_stack([np.ones(len(design.rows)), design.matrix, *numbers, *levels])
        if find_aliases(columns)[0][-len(levels) :].any():
            written = design.formula.text[slice(*special.span)]
            warn(
                f"{written} centres each level's smooth on 0, and no fixed term gives the levels "
                f"of {by.label} their own means. So the model forces them to be equal on average, "
                f"as mgcv's does. Write {by.label} + {written}."
            )


def overlap(design: Design, special: Special, specials: Sequence[Special]) -> str:
    """Why a smooth may have no estimate of its own: one for all rows beside one for each level."""
    alike = [other for other in specials if other.arguments == special.arguments]
    common = [other for other in alike if other.by is None]
    for other in alike:
        first = by_features(design, other.by)[0]
        if common and other.by and first.is_reference and special in (other, *common):
            return (
                f"{common[0].label} and {other.label} can trade a straight line, so only their "
                "sum is estimated. Use target='mean' or difference(), or write "
                f"by=ordered({other.by.label}), which makes {common[0].label} the first level's."
            )
    return ""
