"""Covariates that the data tie to another, as a factor's ordered twin or a level's 0/1 column."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, permutations

import numpy as np
import pandas as pd

from ..arrays import Bools, parents
from ..data.domain import in_words
from ..errors import warn
from ..formula import Covariate
from .predictor import Predictor


@dataclass(frozen=True, eq=False)
class Link:
    """In the data, each value of `leader` has just one of `follower`."""

    leader: str
    follower: str
    values: pd.Series  # the follower's, indexed by the leader's

    def implied(self, points: pd.DataFrame) -> pd.Series:
        """NaN where the leader has a value that the data lack."""
        given = points[self.leader].astype(object)
        if (
            all(part.dtype.kind == "f" for part in (self.values, self.values.index))
            and len(self.values) == 2
        ):
            (x0, y0), (x1, y1) = self.values.items()
            return y0 + (pd.to_numeric(given, errors="coerce") - x0) * (y1 - y0) / (x1 - x0)
        return given.map(self.values.to_dict())

    def clashes(self, points: pd.DataFrame) -> Bools:
        """Where both have values that occur, but never together."""
        implied, given = self.implied(points), points[self.follower].astype(object)
        return (implied.isin(self.values) & given.isin(self.values) & (implied != given)).to_numpy()


def is_discrete(covariate: Covariate, column: pd.Series) -> bool:
    if covariate.levels is not None or isinstance(covariate.low, pd.Timestamp):
        return len(covariate.levels or ()) > 1
    ends, values = (covariate.low, covariate.high), column.to_numpy()
    return ends[0] != ends[1] and all(np.isin(part, ends).all() for part in (values[:50], values))


def find_links(predictor: Predictor) -> list[Link]:
    covariates, rows = predictor.covariates, predictor.data
    if len(covariates) < 2:
        return []
    columns = {name: rows[name] for name in covariates if name in rows}
    names = [name for name, own in columns.items() if is_discrete(covariates[name], own)]
    # A factor may also decide a number, such as each arm's dose.
    most = max((len(covariates[name].levels or ()) for name in names), default=0)
    numbers = [
        name
        for name, column in columns.items()
        if name not in names and (own := covariates[name]).levels is None and own.low != own.high
        if all(part.nunique() <= most for part in (column.iloc[: 50 + most], column))
    ]
    # An exposure stays put, or a difference of rates would become one of counts.
    pairs = [
        (leader, follower)
        for leader, follower in permutations(names + numbers, 2)
        if leader not in numbers and follower not in predictor.in_offsets
    ]
    for step in len(rows) // 1000 + 1, 1:  # a few rows rule out most pairs
        codes = {
            name: pd.factorize(columns[name].iloc[::step], use_na_sentinel=False)[0]
            for name in {*chain(*pairs)}
        }
        pairs = [pair for pair in pairs if parents(codes[pair[0]], codes[pair[1]]) is not None]
    links = []
    for leader, follower in pairs:
        first = np.unique(codes[leader], return_index=True)[1]
        values = (columns[name].iloc[first].tolist() for name in (follower, leader))
        links.append(Link(leader, follower, pd.Series(*values)))
    return links


@dataclass(frozen=True, eq=False)
class Linkage:
    """Moves the followers with their leaders, and warns of settings that no row has."""

    links: list[Link]
    moving: list[Link]
    nesting: list[Link]  # an inner factor that nothing sets leads an outer one that is set
    warned: set[frozenset[str]] = field(default_factory=set)

    @classmethod
    def of(
        cls, links: list[Link], covariates: Mapping[str, Covariate], chosen: Collection[str]
    ) -> "Linkage":
        """`chosen` are the covariates that the user sets. A factor leads at its reference too."""
        moving: dict[str, Link] = {}
        for link in sorted(links, key=lambda link: (link.leader not in chosen, -len(link.values))):
            leads = link.leader in chosen or covariates[link.leader].levels is not None
            is_free = link.follower not in {*chosen, *(other.leader for other in moving.values())}
            if leads and is_free and link.leader not in moving:
                moving.setdefault(link.follower, link)
        nesting = [
            link
            for link in links
            if link.follower in chosen and link.leader not in {*chosen, *moving}
            if covariates[link.follower].levels is not None or link.values.nunique() == 2
        ]
        return cls(links, list(moving.values()), nesting)

    def silent(self) -> "Linkage":
        return replace(self, links=[])

    def is_nested(self, points: pd.DataFrame) -> Bools:
        """Whether each point's inner levels lie within its outer ones."""
        return ~np.any([np.zeros(len(points), bool), *(k.clashes(points) for k in self.nesting)], 0)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(
            f"In the data {link.leader} decides {link.follower}, so {link.follower} moves with it."
            for link in self.moving
        )

    def moved(self, points: pd.DataFrame) -> pd.DataFrame:
        points = points.copy(deep=False)
        for link in self.moving:
            implied = link.implied(points)
            if implied.notna().all():
                points[link.follower] = implied.infer_objects()
        return points

    def __call__(self, points: pd.DataFrame) -> pd.DataFrame:
        points = self.moved(points)
        for link in self.links:
            pair = frozenset((link.leader, link.follower))
            if pair not in self.warned and (clash := link.clashes(points)).any():
                self.warned.add(pair)
                row = points[clash].iloc[0]
                within = f" For the mean within each {link.follower}, use average='balanced'."
                warn(
                    f"No row has {link.leader} = {in_words(row[link.leader])} with "
                    f"{link.follower} = {in_words(row[link.follower])}: in the data the first "
                    f"determines the second. Set only {link.leader}, and the other follows."
                    + within
                    * (link in self.nesting)
                )
        return points
