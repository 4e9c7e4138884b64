"""F tests of a model's terms over a domain."""

import textwrap
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.domain import Domain, in_words, unused_name
from ..data.voxels import as_image
from ..errors import ScoresError, quietly, require_choice, warn
from ..inference import METHODS, Estimator
from ..inference.answer import answer_on, centre
from ..inference.f_tests import FTest, f_test, refuse_method
from ..inference.sources import ByLocation
from ..options import Sampling
from ..printing import Printed, Summary
from ..regions.intervals import reading_order
from ..targets import Grid, Request
from ..targets.grids import curve_grid, make_grid
from ..targets.terms import TermTest, Untestable, named_tests, tested_terms
from .band import Provenance
from .markup import Format, Part
from .report import record, write_report
from .tables import written_p

if TYPE_CHECKING:
    import plotnine

_STARS = {0.001: "***", 0.01: "**", 0.05: "*", 0.1: "."}


@dataclass(frozen=True, eq=False, repr=False)
class Anova(Printed):
    """An F test of each term at each point, from `fit.anova()`.

    Attributes
    ----------
    method, alpha : str, float
        How the thresholds were found, and their level. Each term has its own: nothing is adjusted
        for the number of terms.
    """

    method: str
    alpha: float
    _tests: dict[str, FTest]
    _domain: Domain
    _provenance: Provenance

    def __getstate__(self) -> dict[str, Any]:
        """Plain values, so that a pickle names no other class of ours."""
        tests = {term: vars(test) for term, test in self._tests.items()}
        plain = {"_tests": tests, "_domain": self._domain.axes}
        return vars(self) | plain | {"_provenance": vars(self._provenance)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            state,
            _tests={term: FTest(**test) for term, test in state["_tests"].items()},
            _domain=Domain(state["_domain"]),
            _provenance=Provenance(**state["_provenance"]),
        )

    @property
    def thresholds(self) -> pd.Series:
        """For each term, the F above which a point is significant."""
        own = {term: test.threshold for term, test in self._tests.items()}
        return pd.Series(own, name="threshold").rename_axis("term")

    def to_frame(self) -> pd.DataFrame:
        """A row per term: `df`, the largest `F`, its `p`, and `p_overall`.

        `p` is adjusted over the domain. `p_overall` tests the mean F, which has more power for a
        broad, weak effect and does not say where that is.
        """
        rows = {
            term: (test.df, np.nanmax(test.f), np.nanmin(test.p), test.p_overall)
            for term, test in self._tests.items()
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=["df", "F", "p", "p_overall"])
        return table.rename_axis("term")

    def points(self) -> pd.DataFrame:
        """A row per term and point: `term`, the coordinates, `F`, and the adjusted `p`."""
        parts = [
            self._domain.tabulate({"term": term, "F": test.f, "p": test.p})
            for term, test in self._tests.items()
        ]
        table = pd.concat(parts, ignore_index=True)
        return table[["term", *table.columns.drop("term")]]

    def intervals(self) -> pd.DataFrame:
        """The stretches in which `p` is at most `alpha`: a row for each, with `from` and `to`."""
        if (reading := reading_order(self._domain) if self._domain.axes else None) is None:
            raise ScoresError("intervals() needs tests along a curve. Use points() or to_frame().")
        groups = [unused_name(name, ["term", "from", "to"]) for name in reading.groups]
        rows = [
            (term, *setting, *piece)
            for term, test in self._tests.items()
            for setting, pieces in reading.pieces(test.p <= self.alpha)
            for piece in pieces
        ]
        return pd.DataFrame(rows, columns=["term", *groups, "from", "to"])

    def to_image(self, term: str, what: str = "F", *, outside: float = np.nan) -> Any:
        """A term's "F" or adjusted "p" as a nibabel image, as in `Band.to_image`."""
        require_choice("term", term, self._tests)
        require_choice("what", what, ["F", "p"])
        values = getattr(self._tests[term], what.lower()).reshape(self._domain.shape)
        return as_image(values, self._domain, self._provenance.space, outside)

    def plot(self, *, xlab: str | None = None) -> "plotnine.ggplot":
        """A panel per term, with its F along the domain and its threshold."""
        from ..plot.anova import plot_anova

        tests = {term: (test.f, test.threshold) for term, test in self._tests.items()}
        return plot_anova(self._domain, tests, self.alpha, xlab, self._provenance.space)

    def report(self, *, format: Format = "text") -> Summary:
        """A methods paragraph and the table of tests, as in `Band.report`."""
        table, written = self.to_frame(), partial(written_p, draws=self._draws)
        shown = table.assign(F=table.F.map("{:.4g}".format), p=table.p.map(written))
        opening = "An F test of each term, with the levels of other factors averaged equally"
        tables: dict[str, Part] = {"Tests": shown.drop(columns="p_overall").reset_index()}
        if self._domain.size > 1:
            opening += f", over {self._over}. Each p-value is adjusted over those points"
            shown = shown.assign(p_overall=table.p_overall.map(written)).reset_index()
            tables = {
                "Tests": shown.set_axis(["term", "df", "largest F", "p", "p of mean F"], axis=1)
            }
            title = f"Where p ≤ {self.alpha:g}"
            if reading_order(self._domain):
                found = self.intervals().astype(object).map(in_words)
                tables[title] = found if len(found) else "Nowhere."
            else:
                counts = [(k, f"{np.sum(t.p <= self.alpha):,}") for k, t in self._tests.items()]
                tables[title] = pd.DataFrame(counts, columns=["term", "points"])
        opening += ". Nothing is adjusted for the number of terms."
        is_robust = self.method == "robust" and table.df.max() > 1
        sources = (
            {"Brunner, Dette and Munk (1997)": "the ANOVA-type statistic"} if is_robust else {}
        )
        return write_report(
            self, opening, "The p-values come", self._draws, tables, sources, format
        )

    def __repr__(self) -> str:
        table, domain, draws = self.to_frame(), self._domain, self._draws
        written = partial(written_p, draws=draws, at_most="<=")
        shown = pd.DataFrame({"Df": table.df, "F value": table.F.map("{:.3f}".format)})
        shown["Pr(>F)"] = table.p.map(written)
        shown[""] = [f"{next((s for a, s in _STARS.items() if p <= a), ''):<3}" for p in table.p]
        head = {"Method": self.method + f", {draws or 0:,} draws" * bool(draws)}
        foot = ["---", "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"]
        if domain.size > 1:
            shown = shown.rename(columns={"F value": "Largest F"})
            shown["Pr(>mean F)"] = table.p_overall.map(written)
            head = {"Over": self._over} | head
            foot += self._where()
        notes = [textwrap.fill(f"Note: {note}", 88) for note in self._provenance.notes]
        lines = self._provenance.lines(**head)
        body = shown.rename_axis(None).to_string()
        return "\n".join(["Analysis of variance", *lines, "", body, *foot, *notes])

    @property
    def _over(self) -> str:
        return self._domain.in_words(
            np.isnan([t.f for t in self._tests.values()]).all(axis=0).sum()
        )

    @property
    def _draws(self) -> int | None:
        return max((test.draws or 0 for test in self._tests.values()), default=0) or None

    def _where(self) -> list[str]:
        reading, lines = reading_order(self._domain), []
        for term, test in self._tests.items():
            if (inside := test.p <= self.alpha).any():
                words = reading.in_words(inside) if reading else ""
                among = reading.settings_in_words(inside) if reading else ""
                words = words if 0 < len(words) < 200 else f"{inside.sum():,} points{among}"
                lines.append(
                    textwrap.fill(
                        f"{term}: {words}", 88, initial_indent="  ", subsequent_indent="    "
                    )
                )
        return [f"Where p ≤ {self.alpha:g}, adjusted over all points:", *(lines or ["  nowhere"])]


def make_anova(
    fit: Estimator, provenance: Provenance, terms: Any, grid: Grid | None, sampling: Sampling
) -> Anova:
    predictor = fit.predictor
    if predictor.along is not None:
        points = curve_grid(grid, predictor.covariates, predictor.along, ())
    else:
        points = Domain() if grid is None else make_grid(grid, predictor.covariates)
    if not (tests := tested_terms(predictor, points.names)):
        raise ScoresError(
            "The model has no term to test"
            + f" besides {', '.join(points.names)}, which the tests run along" * bool(points.names)
            + ". Add a covariate to the formula. To test a mean, use band.pvalues()."
        )
    names = list(tests) if terms is None else named_tests(tests, terms, predictor)
    estimator, sampling = centre(fit, sampling)
    seed, found, notes = sampling.rng.integers(2**63), {}, list(provenance.notes)
    with quietly() as withheld:
        for name in names:  # each has the same draws, whichever others are tested
            own = replace(sampling, rng=np.random.default_rng(seed))
            try:
                found[name], domain, more = _test(estimator, tests[name], points, own)
                notes += more
            except Untestable as error:
                if name == names[-1] and not found:
                    raise
                withheld.append(f"{error} It is left out.")
    for message in dict.fromkeys(withheld):
        warn(message)
    facts = (provenance.record or {}) | record(sampling, estimator)
    about = replace(provenance, notes=tuple(dict.fromkeys(notes)), record=facts)
    return Anova(str(sampling.method), sampling.alpha, found, domain, about)


def _test(
    estimator: Estimator, test: TermTest, points: Domain, sampling: Sampling
) -> tuple[FTest, Domain, list[str]]:
    request = Request(test, points, average="balanced")
    if isinstance(estimator, ByLocation):
        if (method := METHODS[str(sampling.method)]).kind != "wild":
            raise refuse_method(method.name)
        estimand, notes = estimator.resolve(request, method), []
        f, drawn = estimator.tested(estimand, sampling)
        found = FTest.from_draws(estimand.domain.shape[0], f, drawn, sampling.alpha)
    else:
        answer = answer_on(estimator, sampling, request)
        estimand, found = answer.estimand, f_test(answer)
        # How each term was averaged is the same for all, and is in the definition of the test.
        notes = [note for note in answer.errors.notes if note not in estimand.notes]
    return (
        found,
        Domain(estimand.domain.axes[1:]),
        [n.replace("The band", "The test") for n in notes],
    )
