"""Ratios of means, and of odds, between settings of the covariates."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from ..arrays import Floats
from ..data.domain import setting_in_words
from ..errors import ScoresError, warn
from ..families.scale import ratio_scale
from .averages import Scale
from .base import Setting, Target
from .differences import Comparison, Side
from .grids import Grid
from .population import Average
from .predictor import Estimand, Predictor

# Past this standard error of the log ratio, one of the means may be within three of its own of 0.
_NEAR_ZERO = 1 / 3


@dataclass(frozen=True)
class Ratio(Comparison):
    of: Literal["mean", "odds"] = "mean"

    name = "ratio()"

    @property
    def on(self) -> Scale:
        return "log" if self.of == "mean" else "logit"

    def words(self, predictor: Predictor | None = None) -> str:
        first, second = setting_in_words(self.first), setting_in_words(self.second)
        kind = "ratio of means" if self.of == "mean" else "odds ratio"
        if predictor is None:
            return f"ratio{first and ', '}{first} against {second}"
        return f"{predictor.response}: {kind}{first and ', '}{first} against {second}"

    def check(self, predictor: Predictor) -> None:
        """Whether the model's outcome has such a ratio."""
        if self.of == "odds" and not (predictor.scale and predictor.scale.gives_probabilities):
            raise ScoresError(
                f"An odds ratio needs probabilities, and this model of {predictor.response} does "
                "not give them. Use family='binomial' with a link such as the logit, or of='mean'."
            )
        if re.match(r"(np\.)?log(2|10|1p)?\(", predictor.response):
            warn(
                f"This is a ratio of the means of {predictor.response}, and not of the outcome "
                "itself. For a ratio of geometric means, take the antilog of a difference()."
            )

    def quotient(self, predictor: Predictor) -> tuple[Target, Target]:
        self.check(predictor)
        return Side(self, 0), Side(self, 1)

    def resolve(
        self, predictor: Predictor, grid: Grid | None, at: Setting | None, average: Average = False
    ) -> Estimand:
        self.check(predictor)
        found = super().resolve(predictor, grid, at, average)
        check = None if predictor.scale else warn_if_near_zero
        return replace(found, scale=ratio_scale(), check=check)


def warn_if_near_zero(se: Floats) -> None:
    """For means that no link keeps positive."""
    if (doubtful := se > _NEAR_ZERO).any():
        warn(
            f"At {doubtful.sum():,} of {se.size:,} points a mean in the ratio is not clearly above "
            "0, so the band may be wrong there. Use difference(), or a family with a log link."
        )
