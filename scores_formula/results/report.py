"""The methods paragraph of a band or of F tests, from what was recorded when they were made."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.domain import in_words, setting_in_words
from ..errors import recorded
from ..inference import ROW, Estimator
from ..inference.robust import LightlySmoothed
from ..inference.wild import known_variances
from ..options import Sampling
from ..printing import Summary
from ..regions import SetType
from .markup import Format, Part, write
from .tables import band_tables

_SCORES = (
    "Yu, Schwartzman, Ren and Wrobel, SCoRES: An R Package for Simultaneous Confidence Region "
    "Estimates"
)
_REN = "Ren, Telschow and Schwartzman (2024)"
# Each method in words, and its sources.
_METHODS: dict[str, tuple[str, list[str]]] = {
    "robust": ("a wild bootstrap-t with robust standard errors", []),
    "wild": ("a wild bootstrap-t", []),
    "pairs": ("a pairs bootstrap-t, which refits the model to each resample", [_REN, _SCORES]),
    "cma": (
        "the estimated normal or t distribution of the estimates (correlation and multiplicity "
        "adjusted)",
        ["Crainiceanu and others (2024)", _SCORES],
    ),
    "multiplier": ("a multiplier bootstrap", ["Telschow and Schwartzman (2022)", _SCORES]),
    "kenward-roger": (
        "t distributions that allow for the estimated variance parameters",
        ["Kenward and Roger (1997)"],
    ),
    "draws": ("the draws that the user gave", []),
}
_CLUSTERED = ("cluster", "subject", "group")


def record(
    sampling: Sampling | None = None, estimator: Estimator | None = None, **more: Any
) -> dict[str, Any]:
    """What a report needs besides the printout, as plain values. Call it when the work is done."""
    version = sys.modules[__name__.partition(".")[0]].__version__
    found = {"version": version, "warnings": list(recorded()), **more}
    if sampling:
        found |= {name: getattr(sampling, name) for name in ("seed", "multipliers", "bootstrap_se")}
        found["df"] = sampling.df and in_words(sampling.df)
    if estimator:
        units = estimator.units
        found["is_smoothed"] = isinstance(estimator, LightlySmoothed)
        rows = estimator.residuals
        is_of_smooth_rows = units.kind is ROW and rows and rows.order is not None
        found["trusts_family"] = bool(
            rows and is_of_smooth_rows and known_variances(rows) is not None
        )
        if units.count:
            found["units"] = [int(units.count), units.kind.noun, units.id]
    return found


def _data(about: Any, facts: Mapping[str, Any]) -> list[str]:
    if about.n_obs is None:
        return [f"It comes from the {about.description}."]
    found = [
        *[f"The formula was {about.formula}."] * bool(about.formula),
        f"Model: {about.description}.",
        f"It used {about.n_obs:,} rows, and {about.n_dropped:,} were dropped.",
    ]
    found += [f"The rows were weighted by {facts.get('weights')}."] * ("weights" in facts)
    found += [f"The domain is a cycle of length {facts.get('period')}."] * ("period" in facts)
    if units := facts.get("units"):
        count, noun, column = units
        named = f" ({column})" * bool(column)
        if noun == "group":  # of crossed factors, it is the one with the fewest levels
            found.append(
                f"The smallest set of independent units is the {count:,} levels of {column}."
            )
        elif facts.get("dependence") and noun in (ROW.noun, "replicate"):
            found.append(f"The {count:,} {noun}s depend on each other as the model describes.")
        else:
            found.append(f"The independent units are {count:,} {noun}s{named}.")
    if facts.get("is_smoothed"):
        found.append(
            "The estimate is a penalised spline, smoothed less than REML would choose, and its "
            "errors allow for the smoothing bias."
        )
    return found


def _draws(count: int | None, method: str, facts: Mapping[str, Any]) -> list[str]:
    if method == "draws" or not count:
        return [f"There were {count:,} draws." if count else "The distribution is exact."]
    options = [f"{k}={facts[k]}" for k in ("multipliers", "bootstrap_se", "df") if facts.get(k)]
    found = f"There were {count:,} draws" + f" ({', '.join(options)})" * bool(options)
    if "seed" not in facts:
        return [f"{found}."]
    seeds = {
        None: "with no seed, so another run will differ slightly",
        "generator": "from a numpy Generator that the user gave, whose seed is not known",
    }
    return [f"{found}, {seeds.get(facts['seed'], 'with seed ' + str(facts['seed']))}."]


def write_report(
    result: Any, opening: str, threshold: str, draws: int | None, tables: Mapping[str, Part],
    sources: Mapping[str, str], format: Format,
) -> Summary:  # fmt: skip
    """For a `Band` or an `Anova`. `sources` says what each further citation is for."""
    about, method = result._provenance, result.method
    facts, cited = about.record or {}, {}
    sentences = [opening, *_data(about, facts)]
    if method:
        words, own = _METHODS.get(method, ("a method that was added to the package", []))
        is_wild = method in ("robust", "wild")
        if is_wild and facts.get("trusts_family"):
            words = "a multiplier bootstrap with the family's own variance"
        sentences += [f"{threshold} from {words} (method {method}).", *_draws(draws, method, facts)]
        cited = {source: [f"the {method} method"] for source in own}
        if is_wild and facts.get("units", [0, ""])[1] in _CLUSTERED:
            sentences.append("Wherever few units decide the estimate, normal theory sets a floor.")
            cited["Bell and McCaffrey (2002)"] = ["the correction of residuals for leverage"]
        if facts.get("multipliers") == "mammen":
            cited["Mammen (1993)"] = ["the multipliers"]
    if facts.get("is_effect_size"):
        cited["Bowring, Telschow, Schwartzman and Nichols (2021)"] = ["Cohen's d"]
    for source, use in sources.items():
        cited[source] = [*cited.get(source, []), use]
    sentences.append(
        f"It was made with scores_formula {facts['version']}."
        if facts
        else "The version that made it, the seed, the independent units and any warnings were not "
        "recorded."
    )
    warnings = (facts["warnings"] or "None were raised.") if facts else "Not recorded."
    references = [f"{source}, for {' and '.join(uses)}." for source, uses in cited.items()]
    foot = {"Notes": list(about.notes), "Warnings": warnings, "References": references}
    return write({"Methods": " ".join(sentences), **tables, **foot}, format)


def report_band(band: Any, levels: Any, type: SetType, format: Format) -> Summary:
    tables = band_tables(band, levels, type)
    over = band._domain.in_words(masked=np.isnan(band.estimate).sum())
    at = f", at {setting_in_words(band.at)}" * bool(band.at)
    opening = f"{band._title}, over {over}{at}."
    if band._is_slice:
        opening += " It is part of a larger band, whose critical value it keeps."
    threshold = f"The critical value, {band.critical or 0:.3f}, comes"
    sources = {_REN: "inverting the band into regions"} if "Regions" in tables else {}
    return write_report(band, opening, threshold, band.n_boot, tables, sources, format)
