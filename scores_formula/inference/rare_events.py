"""Limits for a rate or a probability where no events were seen.

The likelihood is then far from symmetric on the link scale: it rules out much more above the
estimate than `estimate + margin` does, and next to nothing below. So margins past 2 are bent
towards the likelihood-ratio limits of a Poisson count, and the upper one stays outside its own.

`rare` is 1 where the link is far below 0 for that reason, -1 where it is far above, and else 0.
"""

import numpy as np

from .. import tuning
from ..arrays import Bools, Floats

# This bend keeps the band outside those limits. Saved bands rely on it.
_STRAIGHT, _BEND = 2.0, 1.2


def are_rare(added: Floats | float, expected: Floats) -> Bools:
    """Whether the half event that was `added` is one of so few that they tell next to nothing."""
    return added * tuning.FEWEST_UNITS > expected / 2


def reach(margin: Floats, rare: Floats) -> Floats:
    """How far above the estimate a limit lies. For the one below, negate `rare`."""
    past = np.maximum(margin - _STRAIGHT, 0)
    bent = np.where(rare > 0, _STRAIGHT + _BEND * np.log1p(past / _BEND), margin + past**2 / 2)
    return np.where((rare != 0) & (past > 0), bent, margin)


def margin_for(gap: Floats, rare: Floats) -> Floats:
    """The signed margin whose limit is the estimate less `gap`."""
    past = np.maximum(np.abs(gap) - _STRAIGHT, 0)
    with np.errstate(over="ignore"):
        beyond = np.where(rare * gap < 0, _BEND * np.expm1(past / _BEND), np.sqrt(1 + 2 * past) - 1)
    return np.where((rare != 0) & (past > 0), np.sign(gap) * (_STRAIGHT + beyond), gap)
