"""The mean, and what all targets share that are taken at settings of the covariates."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.domain import Domain
from ..errors import ScoresError, listing, require_choice
from .averages import Averaged, Scale
from .base import Piece, Setting, Target, on_link_scale
from .following import Asked, Following
from .grids import (
    Grid,
    curve_grid,
    make_grid,
    read_setting,
    require_fixed,
    require_room,
    snapped,
    warn_outside,
    with_setting,
)
from .linked import Link, find_links
from .population import Average, Population
from .predictor import Estimand, Predictor


class AtSettings(Target):
    """A combination of the linear predictor at the points of a grid, or near them."""

    is_difference: ClassVar[bool] = False  # of two means
    is_of_terms: ClassVar[bool] = False  # so that a column computed from another is a term apart

    @property
    def on(self) -> Scale:
        """The scale of the rows that it combines."""
        return "link"

    def sets(self) -> tuple[set[str], set[str]]:
        """The covariates that the target itself sets throughout, and those that it sets at all."""
        return set(), set()

    def nudges(self) -> set[str]:
        """The covariates that it moves from wherever they are set, so that they follow no other."""
        return set()

    def variables(self) -> set[str]:
        return set.union(*self.sets(), self.nudges())

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        """Rows made of `predictor.linear`, any axes that precede the grid's, and the label."""
        return predictor.linear(points), Domain(), predictor.response

    def fixed(self) -> set[str]:
        return self.sets()[0]

    def words(self, predictor: Predictor) -> str:
        """What it is, at any points."""
        return predictor.response

    def on_response(self) -> "AtSettings":
        """The same target on the scale of the mean."""
        raise ScoresError("This target has no response scale. Leave scale= out.")

    def parts(self, predictor: Predictor, points: pd.DataFrame, domain: Domain) -> list[Estimand]:
        """See `Estimand.parts`."""
        pieces = None if predictor.along is None else self.pieces(predictor)
        if not pieces or len(pieces) == 1:
            return []
        found, along = [], str(getattr(predictor.along, "name", ""))
        for piece in pieces:
            assert isinstance(piece.target, AtSettings)
            place = points if piece.time is None else with_setting(points, {along: piece.time})
            rows, axes, _ = piece.target.combine(predictor, place)
            found.append(predictor.estimand(piece.sign * rows, axes.times(Domain.rows(place)), ""))
        return found

    def resolve(
        self, predictor: Predictor, grid: Grid | None, at: Setting | None, average: Average = False
    ) -> Estimand:
        covariates, (varied, named) = predictor.covariates, self.sets()
        require_fixed(predictor, grid, at, self.variables())
        at = read_setting(at, covariates, "at")
        links = [link for link in find_links(predictor) if link.follower not in self.nudges()]
        domain = self._domain(predictor, grid, at, links, average)
        require_room(domain.size, len(predictor.coefficients))
        is_data = grid is None and predictor.along is None
        asked = Asked(
            domain, at, varied, varied | named, self.nudges(), is_data, average == "balanced"
        )
        following = Following.of(predictor, links, asked, with_rules=not self.is_of_terms)
        if is_data and (stale := {r.follower for r in following.rules} & {*domain.names}):
            domain = self._domain(predictor, grid, at, links, average, stale)
        others = [name for name in covariates if name not in {*domain.names, *varied}]
        unset = [name for name in others if name not in at]
        population = Population.of(predictor, average, unset, following, self.on == "link")
        held = {
            name: at.get(name, covariates[name].default)
            for name in others
            if name not in population.names
        }
        points = with_setting(snapped(domain.to_frame(), covariates, {}), held)
        averaged = Averaged.over(replace(predictor, prepare=following), population, self.on)
        combined, axes, label = self.combine(averaged, points)
        warn_outside(points, covariates)
        if self.on == "link":
            label = on_link_scale(label, predictor)
        elif self.on == "response" and predictor.scale:
            label += " (response scale)"
        notes = following.notes + averaged.population.notes(following.followers) + averaged.notes()
        of_probabilities = bool(predictor.scale and predictor.scale.gives_probabilities)
        found = averaged.estimand(
            combined, axes.times(domain), label, at=following.reported(held, named), notes=notes,
            within_one=self.is_difference and self.on == "response" and of_probabilities,
        )  # fmt: skip

        def again(**changes: Any) -> Estimand:
            other = replace(averaged, **changes)
            return other.estimand(self.combine(other, points)[0], found.domain, label)

        following.warn_of_doubts(found, lambda other: again(prepare=other))
        if average is True and predictor.tally.are_counts and population.weights is not None:
            weighted, own = replace(averaged.population, is_weighted=True), found.estimate
            found = replace(found, if_weighted=lambda: again(population=weighted).estimate - own)
        if parts := self.parts(averaged, points, domain):
            # Its own columns may cancel, though it still rests on the curves that have them.
            return replace(found, parts=tuple(parts), columns=parts[0].columns)
        return found

    def _domain(
        self, predictor: Predictor, grid: Grid | None, at: Setting, links: list[Link],
        average: Average, following: Collection[str] = (),
    ) -> Domain:  # fmt: skip
        covariates, varied = predictor.covariates, self.sets()[0]
        if predictor.along is not None:
            domain = curve_grid(grid, covariates, predictor.along, {*varied, *at})
        elif grid is not None:
            domain = make_grid(grid, covariates)
        else:
            fixed = {*at, *varied, *following}
            fixed |= {link.follower for link in links if link.leader in fixed}
            free = [name for name in covariates if name not in fixed and not average]
            rows = predictor.rows
            domain = Domain.rows(rows[free]) if free and rows is not None else Domain()
        for first, second, clash in (
            ("grid", "at", set(domain.names) & set(at)),
            ("the target", "grid", varied & set(domain.names)),
            ("the target", "at", varied & set(at)),
        ):
            if clash:
                names = listing(sorted(clash))
                raise ScoresError(f"Both {first} and {second} set {names}. Keep one.")
        return domain


class Mean(AtSettings):
    @property
    def on(self) -> Scale:
        return "link of mean"

    def pieces(self, predictor: Predictor) -> list[Piece]:
        return [Piece(self)]

    def resolve(
        self, predictor: Predictor, grid: Grid | None, at: Setting | None, average: Average = False
    ) -> Estimand:
        if predictor.fitted and grid is None and not at and not average:
            found = predictor.fitted()
        else:
            found = super().resolve(predictor, grid, at, average)
        return replace(found, label=predictor.response, scale=predictor.scale)


@dataclass(frozen=True)
class Level(AtSettings):
    """The mean or an `inner` target at a setting, on the scale of the `whole` that has it."""

    whole: AtSettings
    setting: dict[str, Any]
    label: str = ""
    inner: Target | None = None

    @property
    def on(self) -> Scale:
        return self.whole.on

    def sets(self) -> tuple[set[str], set[str]]:
        return self.whole.sets()

    def nudges(self) -> set[str]:
        return self.inner.nudges() if isinstance(self.inner, AtSettings) else set()

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        inner = self.inner if isinstance(self.inner, AtSettings) else Mean()
        rows, axes, label = inner.combine(predictor, with_setting(points, self.setting))
        return rows, axes, self.label or label

    def pieces(self, predictor: Predictor) -> list[Piece]:
        return [Piece(self)]


def contrasted(weights: Floats, rows: Floats, rounding: float = 1e-13) -> Floats:
    """From `(k, settings)` weights and `(settings, points, columns)` rows. What cancels is 0."""
    found, size = np.tensordot(weights, rows, 1), np.tensordot(np.abs(weights), np.abs(rows), 1)
    least = rounding * size.max(axis=(0, 1))
    return np.where(np.abs(found) <= least, 0.0, found).reshape(-1, rows.shape[2])


def read_scale(scale: Any) -> Scale:
    require_choice("scale", scale, ("link", "response"))
    return scale
