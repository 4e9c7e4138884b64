"""Moving the covariates that follow from those which a target sets, or warning that one may."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..data.domain import Domain
from ..errors import ScoresError, quietly, warn
from .derived import Columns, Rule, find_rules, half_set, possible_settings
from .grids import with_setting
from .linked import Link, Linkage
from .predictor import Estimand, Move, Predictor


@dataclass(frozen=True, eq=False)
class Asked:
    """What sets the covariates."""

    domain: Domain
    at: Mapping[str, Any]
    varied: set[str]  # by each of the target's settings
    named: set[str]  # by any of them
    nudged: set[str]  # by a slope
    is_data: bool  # whether the domain is the data's rows, which the user did not choose
    is_balanced: bool


@dataclass(frozen=True, eq=False)
class Following:
    """It prepares the points of a predictor."""

    linkage: Linkage
    rules: tuple[Rule, ...] = ()
    doubts: tuple[Rule, ...] = ()
    is_level: Callable[[pd.DataFrame], Bools] | None = None  # see `possible_settings`

    @classmethod
    def of(
        cls, predictor: Predictor, links: list[Link], asked: Asked, with_rules: bool
    ) -> "Following":
        covariates, by_target = predictor.covariates, asked.named | asked.nudged
        chosen = {*asked.domain.names, *asked.at, *by_target}
        linkage = Linkage.of(links, covariates, {*asked.domain.names, *asked.at, *asked.named})
        led = {link.follower for link in linkage.moving if link.leader in chosen}
        movable = {*covariates} - by_target - led - predictor.in_offsets
        driving = by_target | {*asked.at} if asked.is_data else by_target
        given = movable & {*asked.domain.names, *(asked.at if asked.nudged else ())}
        free = movable - chosen
        if len(covariates) < 2 or predictor.data.empty or not (with_rules and (free or driving)):
            return cls(linkage)
        columns, in_grid = Columns(predictor), () if asked.is_data else asked.domain.names
        rules = list(half_set(columns, asked.named - {*asked.varied, *asked.at, *in_grid}))
        given, free = (own - {rule.follower for rule in rules} for own in (given, free))
        rules += _of_given(columns, find_rules(columns, driving, (), given), asked)
        moving = {name for name in columns.names if columns.is_factor(name)}
        moving |= {link.follower for link in linkage.moving}
        moving |= set(filter(columns.has_two_values, columns.names if asked.is_balanced else ()))
        rules += find_rules(columns, chosen, moving, free)
        sure = {rule.follower: rule for rule in rules if rule.is_sure}
        return cls(
            replace(linkage, moving=[own for own in linkage.moving if own.follower not in sure]),
            tuple(sure.values()),
            tuple(rule for rule in rules if not rule.is_sure),
            possible_settings(columns, free) if asked.is_balanced else None,
        )

    @property
    def followers(self) -> set[str]:
        return {own.follower for own in self.rules} | {own.follower for own in self.linkage.moving}

    @property
    def notes(self) -> tuple[str, ...]:
        own = (
            f"In the data {rule.fact}, so {rule.follower} moves with {' and '.join(rule.leaders)}."
            for rule in self.rules
        )
        return (*self.linkage.notes, *own)

    def __call__(self, points: pd.DataFrame, move: Move | None = None) -> pd.DataFrame:
        points = _following(self.linkage.moved(points), self.rules)
        if move:
            points = _following(move(points), [rule for rule in self.rules if not rule.jumps])
        return self.linkage(points)

    def reported(self, held: Mapping[str, Any], named: Collection[str]) -> dict[str, Any]:
        """The covariates that are `held`. A follower is among them only if it stays put."""
        still = {name: value for name, value in held.items() if name not in self.followers}
        links = [(own.follower, [own.leader], own.implied) for own in self.linkage.moving]
        for name, leaders, values in links + [
            (r.follower, [*r.leaders], r.values) for r in self.rules
        ]:
            if all(leader in still and leader not in named for leader in leaders):
                still[name] = values(pd.DataFrame([still])).tolist()[0]
        return still

    def possible(self, points: pd.DataFrame) -> Bools:
        """For a balanced average: the points whose levels go together, as nested ones may not."""
        found = self.linkage.is_nested(points)
        return found & self.is_level(points) if self.is_level else found

    def warn_of_doubts(self, found: Estimand, again: Callable[["Following"], Estimand]) -> None:
        """Only a doubt that would change the target matters."""

        def matters(*rules: Rule) -> bool:
            try:
                with quietly():
                    other = again(replace(self, rules=rules, linkage=self.linkage.silent()))
            except ScoresError:
                return True
            pairs = (found.estimate, other.estimate), (found.columns, other.columns)
            return not all(_agree(*pair) for pair in pairs)

        for rule in self.rules:
            other = rule.otherwise
            if other and matters(*(other if own is rule else own for own in self.rules)):
                warn(
                    f"In the data {other.fact}, and the band has points in between. It takes the "
                    f"change to come as late as it can. {other.fix}, or keep to observed values."
                )
        for rule in {rule.fact: rule for rule in self.doubts}.values():
            alike = [own for own in self.doubts if own.fact == rule.fact]
            if matters(*alike, *self.rules):
                names = ", ".join(own.follower for own in alike if own.follower not in own.leaders)
                warn(
                    f"In the data {rule.fact}. But the band moves {' and '.join(rule.leaders)} "
                    f"without {names or 'each other'}, so it may be far off. {rule.fix}. If you "
                    "mean to hold the others fixed, set them with at=."
                )


def _agree(first: Any, second: Any) -> bool:
    """But for rounding, on the scale of each column."""
    return not np.any(np.abs(first - second) > 1e-6 * np.abs(np.nan_to_num(first)).max(axis=0))


def _following(points: pd.DataFrame, rules: Collection[Rule]) -> pd.DataFrame:
    for rule in rules:
        values = rule.values(points)
        if np.asarray(values).dtype.kind == "f" and not np.isfinite(values).all():
            if points[list(rule.leaders)].select_dtypes("number").notna().all(axis=None):
                raise ScoresError(
                    f"In the data {rule.fact}, and that is undefined at some points of the grid. "
                    f"Check the values of {' and '.join(rule.leaders)}."
                )
            continue
        points = with_setting(points, {rule.follower: values})
    return points


def _of_given(columns: Columns, rules: list[Rule], asked: Asked) -> list[Rule]:
    """A column that is given still follows the target, if its values show that it is meant to."""
    points, kept = with_setting(asked.domain.to_frame(), asked.at), []
    for rule in rules:
        name, is_own = rule.follower, asked.is_data and rule.follower not in asked.at
        if not is_own and rule.jumps:
            continue
        if not is_own and rule.is_sure:
            is_meant = {*rule.leaders} <= {*points} and np.allclose(
                rule.values(points), columns.at(points, name), 0, np.ptp(columns[name]) / 100
            )
            rule = replace(rule, is_sure=is_meant, fix=f"Leave {name} out of grid=")
        if rule.is_sure or name not in asked.at:
            kept.append(rule)
    return kept
