"""Our smooths as pygam terms. Importing this module loads pygam."""

import contextlib
import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pygam
from scipy import sparse
from statsmodels.genmod import families

from ..arrays import Floats
from ..errors import ScoresError
from .generalised import Response
from .terms import Term, column_ranges

DISTRIBUTIONS = {
    families.Gaussian: "normal",
    families.Binomial: "binomial",
    families.Poisson: "poisson",
    families.Gamma: "gamma",
    families.InverseGaussian: "inv_gauss",
}
# pygam adds this to every penalty, which would shrink a covariate that has very small units.
_PYGAM_RIDGE = np.sqrt(np.finfo(float).eps)


class BasisTerm(pygam.terms.Term):
    """A term with one of mgcv's bases, and the penalty that REML chose for it."""

    def __init__(self, term: Term, penalty: Floats, smoothing: Sequence[float]) -> None:
        self._term, self._penalty = term, penalty
        self._name = self._minimal_name = term.label
        self.by = term.by
        lam = [float(value) for value in smoothing] or [0.0]
        super().__init__(feature=term.inputs[0], lam=lam, penalties=[None] * len(lam))

    def __repr__(self) -> str:
        return self._name

    @property
    def info(self) -> dict[str, Any]:
        return {"term_type": self._name, "inputs": self._term.inputs, "by": self.by}

    @property
    def n_coefs(self) -> int:
        return self._term.basis.size

    def compile(self, X: Floats, verbose: bool = False) -> "BasisTerm":
        self.ranges_ = {at: (X[:, at].min(), X[:, at].max()) for at in self._term.inputs}
        self.edge_knots_ = np.array(self.ranges_[self.feature])
        return self

    def build_columns(self, X: Floats, verbose: bool = False) -> sparse.csc_array:
        return sparse.csc_array(self._term.columns(X))

    def build_penalties(self, verbose: bool = False) -> Any:
        return sparse.diags(np.maximum(self._penalty, 1e-20) - _PYGAM_RIDGE)


class FamilyLink(pygam.links.Link):
    """A statsmodels link for pygam, which has no offset of its own."""

    def __init__(self, link: Any, offset: Floats | float = 0.0) -> None:
        self._link, self._offset = link, offset
        super().__init__(name=type(link).__name__.lower())

    def link(self, mu: Floats, dist: Any) -> Floats:
        return self._link(mu)

    def mu(self, lp: Floats, dist: Any) -> Floats:
        return self._link.inverse(lp + self._offset)

    def gradient(self, mu: Floats, dist: Any) -> Floats:
        return self._link.deriv(mu) * np.ones_like(mu)


class ReducedGAM(pygam.GAM):
    """A fit to reduced rows. It predicts as a fit to all rows would, but has no valid errors."""

    def fit(self, X: Floats, y: Floats, weights: Floats | None = None) -> "ReducedGAM":
        super().fit(X, y, weights)
        kept = ("m_features", "edof", "edof_per_coef")
        self.statistics_: dict[str, Any] = {name: self.statistics_[name] for name in kept}
        return self

    def summary(self, *_: Any, **__: Any) -> None:
        raise ScoresError("The mean model only predicts. For inference, use the mixed model's fit.")

    confidence_intervals = summary


def fit_pygam(
    terms: Sequence[Term],
    features: Floats,
    response: Response,
    smoothing: Floats,
    total: Floats,
    start: Floats,
    kind: type[pygam.GAM] = pygam.GAM,
) -> pygam.GAM:
    """Fit by pygam at the given `smoothing` parameters, whose summed diagonal penalty is `total`.

    The fitted model predicts from `features`, with no offset.
    """
    own = np.split(smoothing, np.cumsum([len(term.basis.penalties) for term in terms])[:-1])
    parts = zip(terms, column_ranges(terms), own, strict=True)
    model = kind(
        pygam.terms.TermList(*(BasisTerm(term, total[at], list(lam)) for term, at, lam in parts)),
        distribution=DISTRIBUTIONS[type(response.family)],
        link=FamilyLink(response.family.link, response.offset),
        fit_intercept=False,
    )
    model.coef_ = start
    # pygam's own summaries divide by zero on proportions and exact fits; the fit is unharmed.
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            model.fit(features, response.outcome, weights=response.weights)
        except pygam.utils.OptimizationError:
            raise ScoresError(
                "pygam cannot fit an outcome or weights on so extreme a scale. Change their units."
            ) from None
    model.link = FamilyLink(response.family.link)
    return model
