"""First-order autoregressive errors, in discrete or continuous time."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ...arrays import Bools, Floats, Ints
from ..whitening import Markov

_NEARLY_ONE = 1 - 1e-14  # the largest correlation, which leaves an innovation


@dataclass(frozen=True, eq=False)
class Serial:
    """A row's error has correlation `ρ ** gap` with that of the row before it in its series."""

    order: Ints  # (n,): the rows of each series in turn, by time
    follows: Bools  # (n,), in that order: whether a row is not the first of its series
    gaps: Floats  # (n,), in that order: whole numbers unless `continuous`
    continuous: bool
    known: float | None = None  # ρ, if it is not to be estimated

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the parameter: ρ stays 1e-4 from 1, and from its other end."""
        return (-9.2, 9.2) if self.continuous else (-4.95, 4.95)

    @property
    def starts(self) -> tuple[float, ...]:
        """A wiggly trend with little correlation, or the reverse: REML may have a mode at each."""
        per_step = np.array([0.25, 0.85]) ** (1 / np.median(self.gaps))
        return tuple((logit if self.continuous else np.arctanh)(per_step))

    def correlation(self, parameter: float | None) -> float:
        if parameter is None:
            return float(self.known or 0.0)
        return float(expit(parameter) if self.continuous else np.tanh(parameter))

    def whitener(self, parameter: float | None, weights: Floats) -> "Whitener":
        link = np.where(self.follows, self.correlation(parameter) ** self.gaps, 0.0)
        link = link.clip(-_NEARLY_ONE, _NEARLY_ONE)[None, None]
        markov = Markov(link, np.ones((1, len(self.order)), bool))
        variance = np.exp(-markov.log_determinant.item() / len(self.order))
        return Whitener(self.order, markov, np.sqrt(weights), float(variance))


@dataclass(frozen=True, eq=False)
class Whitener:
    """From errors to innovations.

    It leaves the determinant alone, so the model's scale is that of a typical innovation, which
    the data fix almost independently of ρ.
    """

    order: Ints
    markov: Markov
    root_weights: Floats
    variance: float  # of the errors, in units of the model's scale

    def __call__(self, columns: Floats) -> Floats:
        series = (columns * self.root_weights[:, None])[self.order].T
        white = np.empty(columns.shape)
        white[self.order] = self.markov.whiten(series[None, None])[0, 0].T
        return white / np.sqrt(self.variance)
