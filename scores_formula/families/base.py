"""What every family has, and reading `family=`."""

import copy
import difflib
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod import families

from ..arrays import Bools, Floats
from ..errors import Registry, ScoresError, is_built_in, listing
from .scale import ResponseScale, link_name, link_power
from .spelling import read_call

FAMILIES: Registry[type["Family"]] = Registry("family")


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
    links: ClassVar[tuple[str, ...]] = ("log", "identity", "sqrt")  # R's names
    canonical: ClassVar[type | None] = None  # the link under which Newton's is Fisher's method
    is_discrete: ClassVar[bool] = True  # if its scale is not free
    is_exponential: ClassVar[bool] = True  # whether statsmodels and pygam can fit it
    symbol: ClassVar[str] = ""  # of its own parameter, if it has one
    limits: ClassVar[tuple[float, float]] = (0.0, np.inf)  # of an estimate of that
    if_overdispersed: ClassVar[str] = "'quasibinomial'"  # what to use instead
    is_estimated = False  # whether that parameter comes from the data

    def __init_subclass__(cls) -> None:
        FAMILIES.add(cls, lambda: cls)

    def __init__(self, engine: Any = None) -> None:
        self.engine = self.default_engine() if engine is None else copy.deepcopy(engine)
        self.engine.n = 1  # statsmodels leaves the last binomial model's trials here
        self.link = self.engine.link

    @classmethod
    def default_engine(cls, link: Any = None) -> Any:
        return cls.engine_type() if link is None else cls.engine_type(link, check_link=False)

    def __str__(self) -> str:
        return self.name_and_link + f", {self.symbol} = {self.parameter:.4g}" * bool(self.symbol)

    @property
    def name_and_link(self) -> str:
        return f"{self.name or type(self.engine).__name__.lower()}, {link_name(self.link)} link"

    @property
    def parameter(self) -> float:
        """Its own parameter, such as the negative binomial's θ."""
        return np.nan

    @property
    def theta(self) -> float | None:
        return self.parameter if self.symbol else None

    @property
    def unknown(self) -> tuple[float, float] | None:
        """The bounds of that parameter's log, if it is to be estimated."""
        return (np.log(self.limits[0]), np.log(self.limits[1])) if self.is_estimated else None

    def with_parameter(self, parameter: float) -> "Family":
        family = copy.copy(self)
        family.engine = self._engine_at(float(parameter))
        return family

    def _engine_at(self, parameter: float) -> Any:
        raise NotImplementedError

    def guess_parameter(self, outcome: Floats) -> float:
        return 1.0

    def saturated(self, outcome: Floats, weights: Floats) -> float:
        """The log likelihood at a deviance of 0, as far as it depends on that parameter."""
        return 0.0

    @property
    def is_canonical(self) -> bool:
        return type(self.link) is self.canonical

    @property
    def is_linear(self) -> bool:
        """Whether the model is fitted by least squares."""
        return False

    @property
    def scale(self) -> ResponseScale | None:
        """The way from the link scale to the mean's, unless they are the same."""
        identity = link_power(self.link) == 1
        return None if identity else ResponseScale(self.link, self.is_proportion)

    @property
    def has_power_link(self) -> bool:
        """Whether the linear predictor is in a power of the mean's units, unlike a log or logit."""
        return link_power(self.link) is not None

    @property
    def always_valid(self) -> bool:
        """Whether every linear predictor, however large, gives a valid mean."""
        return type(self.link) is families.links.Logit

    @property
    def counts_events(self) -> bool:
        """Whether it is a distribution of whole numbers, with a likelihood and no dispersion."""
        return self.is_discrete and not self.free_scale

    @property
    def takes_normal_effects(self) -> bool:
        """Whether linear predictors of either sign give valid means, as normal effects need."""
        return bool(np.isfinite(self.mean(np.array([-2.0, 2.0]))).all())

    def allows(self, outcome: Floats) -> Bools:
        return outcome >= 0

    def at_boundary(self, outcome: Floats) -> Floats:
        """1 or -1 where only an infinite linear predictor of that sign fits a row, and else 0."""
        return -(outcome == 0).astype(float)

    def events(self, outcome: Floats) -> Floats:
        """`(kinds, ...)`: how far each outcome is from each end of its range."""
        return np.array([outcome, 1 - outcome] if self.is_proportion else [outcome])

    def mean(self, linear: Floats) -> Floats:
        """NaN where the linear predictor gives no valid mean."""
        mean = self.link.inverse(linear)
        return np.where((linear if self.has_power_link else mean) > 0, mean, np.nan)

    def variance_slope(self, mean: Floats) -> Floats:
        """V'(μ) / V(μ)."""
        return self.engine.variance.deriv(mean) / self.variance(mean)

    def variance(self, mean: Floats) -> Floats:
        """V(μ), at a dispersion and a weight of 1."""
        return self.engine.variance(mean)

    def moments(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, its slope in the linear predictor, and V(μ)."""
        mean = self.mean(linear)
        return mean, self.link.inverse_deriv(linear), self.variance(mean)

    def working(self, outcome: Floats, linear: Floats) -> tuple[Floats, Floats]:
        """Each row's Fisher information and score for its linear predictor."""
        mean, slope, variance = self.moments(linear)
        ratio = slope / variance
        return ratio * slope, ratio * (outcome - mean)

    def deviances(self, outcome: Floats, linear: Floats) -> Floats:
        """Each row's, at a weight of 1."""
        return self.engine.resid_dev(outcome, self.mean(linear)) ** 2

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
    if isinstance(family, Family):
        return family
    family = "gaussian" if family is None else family
    if isinstance(family, str) and (call := read_call(family)).name in FAMILIES:
        kind = FAMILIES[call.name]
        found = kind(kind.default_engine(call.make_link(kind.links))) if call.link else kind()
        found.is_estimated = bool(kind.symbol) and call.theta is None
        return found if call.theta is None else found.with_parameter(call.theta)
    if family is families.NegativeBinomial:
        raise ScoresError(
            "Give the family its dispersion, as in NegativeBinomial(alpha=0.5), or write "
            "family='nb' to estimate it."
        )
    if isinstance(family, type) and families.Family in family.__mro__[1:]:
        family = family()
    if isinstance(family, families.Family):
        # An extension is reached by its name alone, so it cannot capture a statsmodels family.
        ours = filter(is_built_in, FAMILIES.values())
        return next((kind for kind in ours if isinstance(family, kind.engine_type)), Family)(family)
    raise ScoresError(
        f"family must be one of {listing(FAMILIES, 20)}, or a statsmodels family such as "
        f"sm.families.Gamma(sm.families.links.Log()), not {family!r}. "
        + (_misspelt(call.name, list(FAMILIES)) if isinstance(family, str) else "")
    )


def _misspelt(name: str, known: list[str]) -> str:
    """Only a slip of the keys gets a suggestion, since a similar name is another model."""
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.8)
    is_slip = close and abs(len(close[0]) - len(name)) < 2 and close[0][0] == name[0]
    return f"Did you mean {close[0]!r}?" if is_slip else ""
