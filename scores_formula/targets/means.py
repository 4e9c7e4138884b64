"""The mean, and what all targets share that are taken at settings of the covariates."""

from dataclasses import replace

import pandas as pd

from ..arrays import Floats
from ..data.domain import Domain
from ..errors import ScoresError, listing
from .base import Setting, Target, on_link_scale
from .grids import (
    Grid,
    curve_grid,
    make_grid,
    read_setting,
    require_room,
    snapped,
    warn_outside,
    with_setting,
)
from .linked import Linkage, find_links
from .predictor import Estimand, Predictor


class AtSettings(Target):
    """A combination of the linear predictor at the points of a grid, or near them."""

    def sets(self) -> tuple[set[str], set[str]]:
        """The covariates that the target itself sets throughout, and those that it sets at all."""
        return set(), set()

    def nudges(self) -> set[str]:
        """The covariates that it moves from wherever they are set, so that they follow no other."""
        return set()

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        """Rows made of `predictor.linear`, any axes that precede the grid's, and the label."""
        return predictor.linear(points), Domain(), predictor.response

    def resolve(self, predictor: Predictor, grid: Grid | None, at: Setting | None) -> Estimand:
        covariates, (varied, named) = predictor.covariates, self.sets()
        at = read_setting(at, covariates, "at")
        links = [link for link in find_links(predictor) if link.follower not in self.nudges()]
        if predictor.along is not None:
            domain = curve_grid(grid, covariates, predictor.along, {*named, *at})
        elif grid is not None:
            domain = make_grid(grid, covariates)
        else:
            fixed = {*at, *varied}
            fixed |= {link.follower for link in links if link.leader in fixed}
            free = [name for name in covariates if name not in fixed]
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
        held = {
            name: at.get(name, covariate.default)
            for name, covariate in covariates.items()
            if name not in domain.names and name not in varied
        }
        require_room(domain.size, len(predictor.coefficients))
        points = with_setting(snapped(domain.to_frame(), covariates, {}), held)
        chosen = {*domain.names, *at, *varied, *named}
        linkage = Linkage.of(links, covariates, chosen)
        combined, axes, label = self.combine(replace(predictor, prepare=linkage), points)
        for link in linkage.moving:  # its value is reported only if it stays put
            del held[link.follower]
            if link.leader in held and link.leader not in named:
                held[link.follower] = link.implied(points[:1]).tolist()[0]
        warn_outside(points, covariates)
        return predictor.estimand(
            combined,
            axes.times(domain),
            on_link_scale(label, predictor),
            at=held,
            notes=linkage.notes,
        )


class Mean(AtSettings):
    def resolve(self, predictor: Predictor, grid: Grid | None, at: Setting | None) -> Estimand:
        if predictor.fitted and grid is None and not at:
            found = predictor.fitted()
        else:
            found = super().resolve(predictor, grid, at)
        return replace(found, label=predictor.response, scale=predictor.scale)
