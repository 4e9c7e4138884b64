"""A simulated study, with the truth that its band should hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..api import fit_scb
from ..arrays import Floats
from ..results.band import Band


@dataclass(frozen=True, eq=False)
class Study:
    """Simulated data, the analysis to run on them, and the right answer.

    Attributes
    ----------
    formula, data, arguments
        The analysis is `fit_scb(formula, data, **arguments)`.
    truth : array
        The true value of the target, shaped like the band.
    """

    formula: str
    data: Any = field(repr=False)
    truth: Floats = field(repr=False)
    arguments: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def fit(self, **options: Any) -> Band:
        """The study's band. `options` add to or replace its arguments."""
        return fit_scb(self.formula, self.data, **{**self.arguments, **options})
