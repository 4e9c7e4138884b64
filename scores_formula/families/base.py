"""What every family has, and reading `family=`."""

import copy
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod import families

from ..arrays import Bools, Floats
from ..errors import ScoresError, listing, suggestion
from .scale import ResponseScale, link_name

_KNOWN: list[type["Family"]] = []


class Family:
    """A link, a variance and a deviance, which are those of the statsmodels family `engine`.

    The defaults suit an outcome of 0 or more with a free dispersion, such as a Tweedie one.
    """

    name: ClassVar[str] = ""  # what `family=` calls it, if it needs no argument
    engine_type: ClassVar[type] = families.Family
    pygam_name: ClassVar[str] = ""
    free_scale: ClassVar[bool] = True  # whether the dispersion is estimated, or is 1
    is_proportion: ClassVar[bool] = False
    outcomes: ClassVar[str] = "0 or more. Choose another family"

    def __init_subclass__(cls) -> None:
        _KNOWN.append(cls)

    def __init__(self, engine: Any = None) -> None:
        self.engine = self.engine_type() if engine is None else copy.deepcopy(engine)
        self.engine.n = 1  # statsmodels leaves the last binomial model's trials here
        self.link = self.engine.link

    def __str__(self) -> str:
        return f"{self.name or type(self.engine).__name__.lower()}, {link_name(self.link)} link"

    @property
    def is_linear(self) -> bool:
        """Whether the model is fitted by least squares."""
        return False

    @property
    def scale(self) -> ResponseScale | None:
        """The way from the link scale to the mean's, unless they are the same."""
        identity = getattr(self.link, "power", None) == 1
        return None if identity else ResponseScale(self.link, self.is_proportion)

    @property
    def always_valid(self) -> bool:
        """Whether every linear predictor, however large, gives a valid mean."""
        return type(self.link) is families.links.Logit

    def allows(self, outcome: Floats) -> Bools:
        return outcome >= 0

    def at_boundary(self, outcome: Floats) -> Floats:
        """1 or -1 where only an infinite linear predictor of that sign fits a row, and else 0."""
        return -(outcome == 0).astype(float)

    def mean(self, linear: Floats) -> Floats:
        """NaN where the linear predictor gives no valid mean."""
        mean = self.link.inverse(linear)
        return np.where((linear if hasattr(self.link, "power") else mean) > 0, mean, np.nan)

    def variance_slope(self, mean: Floats) -> Floats:
        """V'(μ) / V(μ)."""
        return self.engine.variance.deriv(mean) / self.engine.variance(mean)

    def working(self, outcome: Floats, linear: Floats) -> tuple[Floats, Floats]:
        """Each row's Fisher information and score for its linear predictor."""
        mean, slope = self.mean(linear), self.link.inverse_deriv(linear)
        ratio = slope / self.engine.variance(mean)
        return ratio * slope, ratio * (outcome - mean)

    def deviance(self, outcome: Floats, linear: Floats, weights: Floats) -> float:
        """Infinite if any mean is not valid."""
        value = self.engine.deviance(outcome, self.mean(linear), weights)
        return float(value) if np.isfinite(value) else np.inf

    def profile_scale(self, deviance: float, weights: Floats, fixed: int) -> tuple[float, float]:
        """REML's dispersion beside `fixed` unpenalised coefficients, and its criterion's part."""
        if not self.free_scale:
            return 1.0, deviance / 2
        residual_df = len(weights) - fixed
        return deviance / residual_df, residual_df * np.log(deviance) / 2


def read_family(family: Any) -> Family:
    """The family for a name, or for a statsmodels class or instance."""
    named = {kind.name: kind for kind in _KNOWN if kind.name}
    if family is None or (isinstance(family, str) and family.lower() in named):
        return named[(family or "gaussian").lower()]()
    if family is families.NegativeBinomial:
        raise ScoresError("Give the family its dispersion, as in NegativeBinomial(alpha=0.5).")
    if isinstance(family, type) and families.Family in family.__mro__[1:]:
        family = family()
    if isinstance(family, families.Family):
        return next((kind for kind in _KNOWN if isinstance(family, kind.engine_type)), Family)(
            family
        )
    raise ScoresError(
        f"family must be one of {listing(named)}, or a statsmodels family such as "
        f"sm.families.Gamma(sm.families.links.Log()), not {family!r}. "
        + (suggestion(family, named) if isinstance(family, str) else "")
    )
