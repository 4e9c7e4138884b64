"""Reading `family=` as R writes it, such as `'binomial(link="probit")'`. Nothing is evaluated."""

import re
from dataclasses import dataclass
from typing import Any

from statsmodels.genmod.families import links

from ..errors import FormulaError, ScoresError, listing
from ..formula.syntax import Node, read_tree

LINKS = {
    "identity": links.Identity,
    "log": links.Log,
    "logit": links.Logit,
    "probit": links.Probit,
    "cloglog": links.CLogLog,
    "cauchit": links.Cauchy,
    "sqrt": links.Sqrt,
    "inverse": links.InversePower,
    "1/mu^2": links.InverseSquared,
}
_SPELLINGS = {  # without dots, dashes and spaces
    **dict.fromkeys(["negativebinomial", "negbinomial", "negbin", "nbinom", "nbinom2"], "nb"),
    **dict.fromkeys(["beta", "betafamily"], "betar"),
    "inversegaussian": "inverse.gaussian",
    "quasipoisson": "quasipoisson",
    "quasibinomial": "quasibinomial",
}
_NEAREST = {
    "ocat ordinal cumulative polr clm clmm propodds acat cratio sratio": (
        "For an ordinal outcome, dichotomise it and use family='binomial', as in I(y >= 3) ~ x."
    ),
    "multinom multinomial categorical": (
        "Fit family='binomial' to one level against the rest, as in I(y == 'a') ~ x."
    ),
    "tw tweedie": (
        "The nearest is a Tweedie family of known power, sm.families.Tweedie(var_power=1.5), or "
        "family='quasipoisson'."
    ),
    "zip ziplss zinb zipoisson zinegbin hurdle truncated_poisson truncated_nbinom2": (
        "The nearest is family='nb', which allows more zeros than Poisson counts have."
    ),
    "nbinom1 compois genpois": "The nearest is family='quasipoisson'.",
    "betabinomial beta.binomial beta_binomial": "The nearest is family='quasibinomial'.",
    "quasi": "Use 'quasipoisson', 'quasibinomial', 'gaussian' or 'Gamma', with link= if need be.",
    "scat student gaulss mvn": "The nearest is family='gaussian'.",
    "gammals exponential weibull": "The nearest is family='Gamma(link=\"log\")'.",
    "lognormal": "Write log(y) as the outcome.",
    "cox cox.ph coxph": "For event rates, use family='poisson' with offset(log(time)).",
}


@dataclass(frozen=True)
class FamilyCall:
    name: str  # in lower case, and in our own spelling
    link: str | None = None
    theta: float | None = None

    def refuse_if_unsupported(self) -> None:
        for names, nearest in _NEAREST.items():
            if self.name in names.split():
                raise ScoresError(f"The family {self.name!r} is not supported. {nearest}")

    def make_link(self, allowed: tuple[str, ...]) -> Any:
        if self.link not in allowed:
            raise ScoresError(
                f"The links of the family {self.name!r} are {listing(allowed)}, not {self.link!r}."
            )
        return LINKS[str(self.link)]()


def read_call(text: str) -> FamilyCall:
    """A family's name, with or without arguments."""
    name, bracket, _ = re.sub(r"^\s*\w+::", "", text).partition("(")
    name = name.strip().lower()
    name = _SPELLINGS.get(re.sub(r"[-_. ]", "", name), name)
    FamilyCall(name).refuse_if_unsupported()
    if not bracket:
        return FamilyCall(name)
    unreadable = ScoresError(
        f"Cannot read family={text!r:.100}. Write it as in R, such as 'binomial(link=\"probit\")' "
        "or 'nb(theta=2)'."
    )
    try:
        call = read_tree(text)
    except FormulaError:
        raise unreadable from None
    takes = ["theta"] * (name in ("nb", "betar")) + ["link"]
    free = [argument for argument in takes if argument not in call.keywords]
    given: dict[str, Node] = {}
    for keyword, child in zip(call.keywords, call.children, strict=False):
        given[keyword or (free.pop(0) if free else "")] = child
    if call.kind != "call" or len(given) < len(call.children) or not set(given) <= set(takes):
        raise unreadable
    link, theta = given.get("link"), given.get("theta")
    if theta and theta.text == "NULL":
        theta = None
    if theta and not (theta.kind == "number" and 0 < float(theta.text) < float("inf")):
        raise ScoresError("theta must be a positive number. To estimate it, leave it out.")
    spelt = text[slice(*link.span)].strip("'\"") if link else None
    return FamilyCall(name, spelt, float(theta.text) if theta else None)
