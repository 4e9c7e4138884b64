"""Checks of what a band assumes of independent rows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..arrays import Floats
from ..errors import warn
from ..solvers.irls import Response


@dataclass(frozen=True, eq=False)
class Residuals:
    """The Pearson residuals of a fit, in the order of the user's rows."""

    values: Floats  # (n,)
    df: float
    fixed_scale: bool  # whether the family says that their variance is 1
    is_binary: bool  # one trial in each row, which cannot be overdispersed

    @classmethod
    def of(cls, response: Response, linear: Floats, edf: float) -> "Residuals":
        weights, working = response.working(linear)
        binary = np.isin(response.outcome, (0, 1)).all() and response.family.is_proportion
        fixed = not response.family.free_scale
        return cls(np.sqrt(weights) * working, len(linear) - edf, fixed, bool(binary))

    @property
    def dispersion(self) -> float:
        return float(self.values @ self.values / self.df)

    @property
    def is_overdispersed(self) -> bool:
        """Whether counts clearly vary more than their family allows."""
        if not self.fixed_scale or self.is_binary or self.df < 1:
            return False
        return self.dispersion >= 1.2 and chdtrc(self.df, self.dispersion * self.df) <= 0.001


def check_dispersion(residuals: Residuals | None, consequence: str) -> None:
    if residuals is not None and residuals.is_overdispersed:
        warn(
            f"The outcome has {residuals.dispersion:.1f} times its family's variance "
            f"(overdispersion), so {consequence}. For robust errors, give id= an id for each row."
        )
