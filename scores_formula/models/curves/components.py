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

    def count(self, values: Floats, level: int, most: int) -> int:
        """How many of these eigenvalues to keep. `level` is 1 for visits, and else 0."""
        most = min(len(values), most)
        if self.npc is None:
            return min(int(np.searchsorted(np.cumsum(values), self.pve * values.sum())) + 1, most)
        if (wanted := self.npc[-level]) > most:
            raise ScoresError(
                f"npc={wanted} is more than the {most} components that these curves "
                f"have {('between', 'within')[level]} subjects. Lower it, or use pve=."
            )
        return wanted


def read_truncation(npc: Any = None, pve: Any = None, knots: Any = None) -> Truncation:
    if npc is not None and pve is not None:
        raise ScoresError("Give npc= or pve=, not both.")
    if pve is not None and not (isinstance(pve, Real) and 0 < float(pve) <= 1):
        raise ScoresError(f"pve must be a proportion of variance in (0, 1], not {pve!r}.")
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
    """Eigenfunctions whose squares integrate to 1 over the domain.

    With random slopes each has a part for the intercept and one for each slope. It is then their
    sum, times the covariates, whose square does so on average over the rows.
    """

    splines: Functions
    coefficients: Floats  # (splines, k), or (parts, splines, k)
    values: Floats  # (k,)
    shares: Floats  # (k,) of this level's variance

    def __call__(self, times: Floats) -> Floats:
        return self.splines(times[:, None]) @ self.coefficients

    def parts(self, times: Floats) -> Floats:
        """`(parts, times, k)`."""
        values = self(times)
        return values if values.ndim == 3 else values[None]


@dataclass(frozen=True)
class Space:
    """The P-splines that hold the eigenfunctions."""

    splines: Functions
    penalty: Floats
    nodes: Floats
    root: Floats  # `root.T @ root` has the integrals of their products

    @classmethod
    def of(cls, curves: Curves, truncation: Truncation, mean_size: int) -> "Space":
        """By default it is no finer than the mean's basis, of `mean_size` functions."""
        times = curves.times
        knots = truncation.knots or max(
            min(DEFAULT_KNOTS, len(times) - 3, max(mean_size - 3, 5)), 1
        )
        splines, penalty = b_splines(times[0], times[-1], knots + 3)
        nodes = times if curves.share_a_grid else np.linspace(times[0], times[-1], 200)
        widths = np.gradient(nodes)
        widths *= np.ptp(nodes) / widths.sum()
        basis = splines(nodes[:, None]) * np.sqrt(widths)[:, None]
        _, lengths, directions = np.linalg.svd(basis, full_matrices=False)
        seen = lengths > 1e-7 * lengths[0]
        return cls(splines, penalty, nodes, lengths[seen, None] * directions[seen])

    def components(self, coefficients: Floats, values: Floats) -> Components:
        """The functions, each with its largest value positive. `values` go on past them."""
        count = coefficients.shape[-1]
        functions = self.splines(self.nodes[:, None]) @ coefficients
        functions = np.vstack([*functions]) if functions.ndim == 3 else functions
        signs = np.sign(functions[np.abs(functions).argmax(axis=0), np.arange(count)])
        kept = values[:count]
        return Components(self.splines, coefficients * signs, kept, kept / values.sum())

    def smoothest(self, count: int) -> Floats:
        """`(splines, count)`: orthonormal functions, from a constant and a line to finer waves."""
        unit = np.linalg.pinv(self.root)
        steps = np.diff(np.eye(len(unit)), axis=0) @ unit
        return unit @ np.linalg.eigh(steps.T @ steps)[1][:, :count]


def find_components(
    curves: Curves, residuals: Floats, truncation: Truncation, space: Space
) -> list[Components]:
    """The components between subjects, then within them if they have several curves."""
    if len(truncation.npc or ()) > 1 and curves.n_curves == curves.n_subjects:
        raise ScoresError("Two numbers in npc= need several curves per subject, named by visit=.")
    levels, root = [], space.root
    floor = 1e-10 * np.mean(residuals**2) * np.ptp(space.nodes)
    thetas = smooth_covariances(curves, residuals, space.splines, space.penalty)
    for level, theta in enumerate(thetas):
        values, vectors = np.linalg.eigh(root @ theta @ root.T)
        values, vectors = values[::-1], vectors[:, ::-1]
        values = values[values > floor]
        # As many components as times would leave nothing to tell the noise from.
        count = truncation.count(values, level, len(curves.times) - 1)
        coefficients = theta @ root.T @ vectors[:, :count] / values[:count]
        levels.append(space.components(coefficients, values))
    return levels
