"""New studies made of a pilot's subjects."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints, members, parents
from ...data.domain import FEW_VALUES, unused_name
from ...errors import ScoresError, listing
from ...formula import Expression
from ...formula.parse import term_label
from ...models.prediction.mean import ROUNDING, LinearMean, grams, totals
from ...models.prediction.subjects import Subjects, label_codes, series_column
from ...solvers.least_squares import inverse_roots, pseudo_inverse


def require_independent(subjects: Subjects) -> None:
    """A drawn subject must bring all of its noise along, and share none with another."""
    options, id = subjects.options, subjects.keys[0] if subjects.keys else None
    if shared := sorted({k for own in subjects.formula.groupings if id not in own for k in own}):
        raise ScoresError(
            f"power resamples subjects, and these share the random effects of {listing(shared)}, "
            "which that would break up. Describe the population in a function, for coverage()."
        )
    if "correlation" in options and series_column(options) != id:
        raise ScoresError(f"power needs one series for each subject. Fit with groups={id!r}.")


class Population:
    """A drawn subject keeps its covariates, times, gaps and residuals, with a random sign.

    The sign makes the noise's mean exactly 0 at all covariates and for any weights, and turns n
    subjects into 2n.
    """

    def __init__(self, subjects: Subjects, mean: LinearMean, shift: Floats) -> None:
        self.subjects, self.mean, self.residuals = subjects, mean, np.empty(len(shift))
        self.means = subjects.outcome - mean.residuals(mean.coefficients) + shift
        for rows, residuals, leverage in mean.full_sized(subjects.subject):
            self.residuals[rows] = residuals
            if leverage > 1 - ROUNDING**0.5:
                raise ScoresError(
                    "One subject alone decides a coefficient, so the pilot shows nothing of the "
                    "noise there. Merge or drop any group of one, or use fewer terms."
                )
        codes = {k: label_codes(subjects.frame, [k]) for k in subjects.design.covariates}
        each = {name: parents(subjects.subject, own) for name, own in codes.items()}
        self.within = {name for name, own in each.items() if own is None}
        factors = [
            name
            for name, covariate in subjects.design.covariates.items()
            if name not in self.within and (covariate.levels or codes[name].max() < FEW_VALUES)
        ]
        self.rows = members(subjects.subject)
        self.group = label_codes(subjects.frame, factors)[[rows[0] for rows in self.rows]]

    def draw(self, rng: np.random.Generator, n: int, trials: int | None) -> dict[str, Any]:
        """The arguments of `fit_scb` for one study, in which groups have the pilot's shares."""
        subjects, pools = self.subjects, members(self.group)
        groups = np.bincount(np.sort(self.group)[_evenly(subjects.count, n, 0.5)])
        drawn = np.concatenate([rng.choice(pools[at], size) for at, size in enumerate(groups)])
        parts = [self._subject(rng, at, trials) for at in drawn]
        rows, noise, trial = (np.concatenate(own) for own in zip(*parts, strict=True))
        ids = np.repeat(np.arange(n), [len(part[0]) for part in parts])
        frame, options = subjects.frame.take(rows).reset_index(drop=True), dict(subjects.options)
        outcome, weight, visit = (unused_name(k, frame) for k in ("outcome", "weight", "trial"))
        frame[outcome] = self.means[rows] + rng.choice([-1, 1], n)[ids] * noise
        if subjects.keys:
            frame[subjects.keys[0]] = pd.Categorical(ids)
        if "weights" in options:
            frame[weight], options["weights"] = subjects.weights[rows], weight
        if trials and subjects.axes:
            frame[visit], options["visit"] = trial, visit
        # A coefficient of `poly(x, 2)` means the same in every study only in the pilot's basis.
        formula = replace(subjects.formula, learned=subjects.design._training.states)
        formula = replace(formula, response=Expression(outcome, (outcome,)))
        return options | {"formula": formula, "data": frame}

    def _subject(
        self, rng: np.random.Generator, subject: int, trials: int | None
    ) -> tuple[Ints, Floats, Ints]:
        """Its rows, their noise, and the number of each row's trial."""
        if trials is None:
            rows = self.rows[subject]
            return rows, self.residuals[rows], rows
        own, (lasting, passing) = self.trials[subject], self._parts
        conditions = self._within_columns[[rows[0] for rows in own]]
        order = np.lexsort([rng.random(len(own)), *conditions.T])  # to keep their shares
        chosen = [own[at] for at in order[_evenly(len(own), trials, rng.random())]]
        rows, trial = np.concatenate(chosen), np.repeat(range(trials), list(map(len, chosen)))
        if trials <= len(own):  # no trial is used twice, so this is a real, shorter session
            return rows, self.residuals[rows], trial
        return rows, lasting[rows] + rng.choice([-1, 1], trials)[trial] * passing[rows], trial

    def require_trials(self, most: int) -> None:
        subjects, formula = self.subjects, self.subjects.formula
        is_plain = all(len(own) == 1 for own in formula.groupings)
        is_plain &= bool(self.mean.points) if subjects.axes else not formula.specials
        if not is_plain or not subjects.keys or "correlation" in subjects.options:
            raise ScoresError(
                "trials= needs subjects whose trials are interchangeable: on a shared grid, with "
                "no smooth, serial correlation or random term within subjects. Leave it out."
            )
        short = [rows for rows, own in zip(self.rows, self.trials, strict=True) if len(own) < most]
        if single := sum(not self._parts[1][rows].any() for rows in short):
            raise ScoresError(
                "More trials need a pilot whose subjects repeat a condition, to tell the trials' "
                f"noise from the subjects' own, and {single:,} of {subjects.count:,} do not. Fit "
                "the pilot without those, or leave trials= out."
            )

    @cached_property
    def trials(self) -> list[list[Ints]]:
        """Each subject's curves, or with no domain its rows."""
        if not self.subjects.axes:
            return [list(rows[:, None]) for rows in self.rows]
        curves = members(self.subjects.curve)
        return [[curves[at] for at in own] for own in members(self.subjects.owner)]

    @cached_property
    def _within_columns(self) -> Floats:
        """Those of which each subject may have its own coefficient, whatever the formula says."""
        design = self.subjects.design
        terms = [t for t in design.formula.terms if all({*v.variables} <= self.within for v in t)]
        own = design.matrix[:, [at for term in terms for at in design.terms[term_label(term)]]]
        return np.column_stack([np.ones(len(own)), (own - own.mean(axis=0)) / own.std(axis=0)])

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """The residuals as a subject's lasting part, and a trial's passing part.

        A subject's own coefficients hold its trials' noise too. They are shrunk until, at each
        point, their covariance is what is left without it.
        """
        columns, cell, cells = self._within_columns, self.mean.cell, self.mean.count
        own, count = self.subjects.subject * cells + cell, self.subjects.count * cells
        loadings = np.einsum(
            "np,npq->nq", columns, pseudo_inverse(grams(own, count, columns))[0][own]
        )
        effects = totals(own, count, self.residuals, loadings)
        free = 1 - np.sum(loadings * columns, axis=1)
        passing = self.residuals - np.sum(columns * effects[own], axis=1)
        passing = np.where(free > ROUNDING**0.5, passing / np.sqrt(free.clip(ROUNDING)), 0)
        whole = grams(np.arange(count) % cells, cells, effects)
        root = inverse_roots(whole)
        noise, axes = np.linalg.eigh(root @ grams(cell, cells, loadings * passing[:, None]) @ root)
        shrink = (
            whole
            @ root
            @ (axes * np.sqrt(1 - noise.clip(0, 1))[:, None])
            @ axes.swapaxes(1, 2)
            @ root
        )
        return np.einsum("np,npq,nq->n", columns, shrink[cell], effects[own]), passing


def _evenly(count: int, wanted: int, start: float) -> Ints:
    """`wanted` evenly spaced positions among `count`, so that each run keeps its share."""
    return ((np.arange(wanted) + start) * count / wanted).astype(int)
