"""What a model for curves takes to be independent."""

from ...inference import SUBJECT, Units
from ...inference.units import GROUP, Group
from ..sample import smallest_group
from .sample import CurveSample


def curve_units(sample: CurveSample) -> Units:
    """Of crossed factors, the one with the fewest levels."""
    factors = sample.clusters
    fewest = min(factors, key=lambda name: factors[name].max())

    def group() -> Group:
        frame = sample.structure.design.frame.take(sample.rows)
        codes = factors[fewest][sample.curves.curve]
        return smallest_group(frame.filter(list(sample.settable)), codes)

    kind = SUBJECT if list(factors) == [sample.id] else GROUP
    return Units(kind, factors[fewest].max() + 1, fewest, sample.domain, group)


def independent_units(sample: CurveSample) -> str:
    """The same in words."""
    names = list(sample.clusters)
    return "subjects" if names == [sample.id] else "the levels of " + " and of ".join(names)
