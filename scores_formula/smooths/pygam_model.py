"""Our smooths as pygam terms. Importing this module loads pygam."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pygam
from scipy import sparse

from ..arrays import Floats
from ..errors import ScoresError
from ..families import Family
from ..solvers.glm import posterior
from ..solvers.response import Response
from .terms import Term, column_ranges, design_matrix

# pygam adds this to every penalty, and drops the rows whose root working weight is below it.
_PYGAM_RIDGE = np.sqrt(np.finfo(float).eps)
_MAX_STEPS = 100
_TOLERANCE = 1e-9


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
        return self._link(mu) - self._offset

    def mu(self, lp: Floats, dist: Any) -> Floats:
        return self._link.inverse(lp + self._offset)

    def gradient(self, mu: Floats, dist: Any) -> Floats:
        return self._link.deriv(mu) * np.ones_like(mu)


class FamilyDistribution(pygam.distributions.Distribution):
    """A family that pygam lacks."""

    def __init__(self, family: Family) -> None:
        self._engine = family.engine
        super().__init__(name=str(family).partition(",")[0], scale=None if family.free_scale else 1)

    def V(self, mu: Floats, weights: Floats | float = 1.0) -> Floats:
        return self._engine.variance(mu) / weights

    def deviance(self, y: Floats, mu: Floats, weights: Any = 1.0, scaled: bool = True) -> Floats:
        return weights * self._engine.resid_dev(y, mu) ** 2 / (self.scale**2 if scaled else 1)

    def log_pdf(self, y: Floats, mu: Floats, weights: Any = 1.0) -> Floats:
        return self._engine.loglike_obs(y, mu, weights, self.scale**2)

    def sample(self, mu: Floats) -> None:
        raise ScoresError("pygam cannot draw outcomes from this family.")


class _GiveUp(pygam.callbacks.CallBack):
    """Raises at the last step, where pygam would only print that it did not converge."""

    def on_loop_end(self, gam: pygam.GAM, diff: float) -> None:
        if len(gam.logs_["diffs"]) >= _MAX_STEPS and not diff < _TOLERANCE:
            raise pygam.utils.OptimizationError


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
    ours: Floats,
    kind: type[pygam.GAM] = pygam.GAM,
) -> tuple[pygam.GAM, bool]:
    """pygam's fit at the `smoothing` parameters, whose summed diagonal penalty is `total`.

    Where pygam fails, or rounding would spoil its answer, the model gets `ours` as coefficients,
    and the flag is False. It predicts from `features`, with no offset.
    """
    family = response.family
    own = np.split(smoothing, np.cumsum([len(term.basis.penalties) for term in terms])[:-1])
    parts = zip(terms, column_ranges(terms), own, strict=True)
    model = kind(
        pygam.terms.TermList(*(BasisTerm(term, total[at], list(lam)) for term, at, lam in parts)),
        distribution=family.pygam_name or FamilyDistribution(family),
        link=FamilyLink(family.link, response.offset),
        fit_intercept=False,
        max_iter=_MAX_STEPS,
        tol=_TOLERANCE,
        callbacks=["deviance", "diffs", _GiveUp()],
    )
    design = design_matrix(terms, features)
    weights = response.working(design @ ours + response.offset)[0]
    fitted = family.is_exponential and _suits_pygam(design, weights, total)
    # Its own summaries divide by zero on proportions and exact fits; the fit is unharmed.
    with np.errstate(all="ignore"):
        try:
            if fitted:
                model.fit(features, response.outcome, weights=response.weights)
                fitted = response.deviance(design @ model.coef_ + response.offset) < np.inf
        except (ValueError, AssertionError):
            fitted = False
    model.callbacks = model.callbacks[:-1]
    model.link = FamilyLink(family.link)
    if not fitted:
        model._validate_params()
        model.terms.compile(features)
        inverse, edf, dispersion = posterior(design, response, total, ours)
        model.coef_, model.distribution.scale = ours, dispersion**0.5
        model.statistics_ = {
            "m_features": features.shape[1],
            "edof": edf.sum(),
            "edof_per_coef": edf,
        }
        if kind is pygam.GAM:
            model.statistics_ |= {"n_samples": len(design), "cov": inverse * dispersion}
    return model, fitted


def _suits_pygam(design: Floats, weights: Floats, total: Floats) -> bool:
    """Whether it keeps every row, and its decomposition, which does not rescale, enough digits."""
    sizes = weights @ design**2 + total
    kept = weights.min() > 100 * _PYGAM_RIDGE**2
    return bool(kept and sizes.min() > 1e-12 and sizes.max() < min(1e30, 1e20 * sizes.min()))
