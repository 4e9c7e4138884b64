"""Functional principal components of residual curves."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import ScoresError
from ...options import is_whole
from ...smooths.bases import Functions, b_splines
from .covariance import smooth_covariances
from .sorting import Curves

DEFAULT_KNOTS = 15
MAX_KNOTS = 50


@dataclass(frozen=True)
class Truncation:
    """How many components to keep: a count for each level, or a share of its variance."""

    npc: tuple[int, ...] | None = None  # one count serves both levels
    pve: float = 0.99
    knots: int | None = None


def read_truncation(npc: Any = None, pve: Any = None, knots: Any = None) -> Truncation:
    if npc is not None and pve is not None:
        raise ScoresError("Give npc= or pve=, not both.")
    if pve is not None and not (isinstance(pve, Real) and 0 < float(pve) <= 1):
        raise ScoresError(f"pve must be a share of variance in (0, 1], not {pve!r}.")
    counts = list(npc) if isinstance(npc, list | tuple) else [npc]
    if npc is not None and not (
        len(counts) in (1, 2) and all(is_whole(c) and c > 0 for c in counts)
    ):
        raise ScoresError(
            f"npc must be a whole number of 1 or more, or two (subject, visit), not {npc!r}."
        )
    if knots is not None and not (is_whole(knots) and 1 <= knots <= MAX_KNOTS):
        raise ScoresError(f"knots must be a whole number from 1 to {MAX_KNOTS}, not {knots!r}.")
    levels = None if npc is None else tuple(map(int, counts))
    return Truncation(levels, float(pve or Truncation.pve), knots and int(knots))


@dataclass(frozen=True)
class Components:
    """Eigenfunctions whose squares integrate to 1 over the domain."""

    splines: Functions
    coefficients: Floats  # (splines, k)
    values: Floats  # (k,)
    shares: Floats  # (k,) of this level's variance

    def __call__(self, times: Floats) -> Floats:
        return self.splines(times[:, None]) @ self.coefficients


def find_components(
    curves: Curves, residuals: Floats, truncation: Truncation, mean_size: int
) -> list[Components]:
    """The components between subjects, then within them if they have several curves.

    By default the covariance gets no finer a basis than the mean's, of `mean_size` functions.
    """
    if len(truncation.npc or ()) > 1 and curves.n_curves == curves.n_subjects:
        raise ScoresError("Two numbers in npc= need several curves per subject, named by visit=.")
    times = curves.times
    knots = truncation.knots or max(min(DEFAULT_KNOTS, len(times) - 3, max(mean_size - 3, 5)), 1)
    splines, penalty = b_splines(times[0], times[-1], knots + 3)
    nodes = times if curves.share_a_grid else np.linspace(times[0], times[-1], 200)
    widths = np.gradient(nodes)
    widths *= np.ptp(nodes) / widths.sum()
    basis = splines(nodes[:, None])
    _, lengths, directions = np.linalg.svd(basis * np.sqrt(widths)[:, None], full_matrices=False)
    seen = lengths > 1e-7 * lengths[0]
    root = lengths[seen, None] * directions[seen]

    levels = []
    floor = 1e-10 * np.mean(residuals**2) * np.ptp(nodes)
    for level, theta in enumerate(smooth_covariances(curves, residuals, splines, penalty)):
        values, vectors = np.linalg.eigh(root @ theta @ root.T)
        values, vectors = values[::-1], vectors[:, ::-1]
        values = values[values > floor]
        count = _count(values, truncation, level, len(times))
        coefficients = theta @ root.T @ vectors[:, :count] / values[:count]
        functions = basis @ coefficients
        coefficients *= np.sign(functions[np.abs(functions).argmax(axis=0), np.arange(count)])
        levels.append(
            Components(splines, coefficients, values[:count], values[:count] / values.sum())
        )
    return levels


def _count(values: Floats, truncation: Truncation, level: int, times: int) -> int:
    # As many components as times would leave nothing to tell the noise from.
    most = min(len(values), times - 1)
    if truncation.npc is None:
        return min(int(np.searchsorted(np.cumsum(values), truncation.pve * values.sum())) + 1, most)
    if (wanted := truncation.npc[-level]) > most:
        raise ScoresError(
            f"npc={wanted} is more than the {most} components that these curves "
            f"have {('between', 'within')[level]} subjects. Lower it, or use pve=."
        )
    return wanted
