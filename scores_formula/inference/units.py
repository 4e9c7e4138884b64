"""Whether enough independent rows, clusters, subjects or replicates stand behind a target."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Bools, Floats, Ints, unit_rows
from ..data.domain import Domain, in_words, setting_in_words
from ..errors import ScoresError, warn
from ..regions.intervals import reading_order
from ..targets import Estimand
from .covariances import CR2, NEGLIGIBLE_SHARE, ClusterFit
from .few_units import ENOUGH_SIGNS, are_few

NO_DATA = "some group or value of a covariate has no data there"
MIN_CLUSTERS = 4
FEW_CLUSTERS = 10
FEW_SPARE_ROWS = 10
# A group this small, if it is the noisier, fails beside one that is over this many times its size.
TINY_GROUP, _IMBALANCE = 3, 2


@dataclass(frozen=True)
class Kind:
    noun: str
    headline: str  # with a place for the count
    fewest: float = ENOUGH_SIGNS  # effective units, for a method that does not allow for few


ROW = Kind("row", "Few rows are behind the target ({})", 4.5)
CLUSTER = Kind("cluster", "Few clusters are behind the target ({})")
SUBJECT = Kind("subject", "Too few subjects are behind the target ({})")
# The sites or items of a model for curves.
GROUP = Kind("group", "Too few groups of curves are behind the target ({})")
REPLICATE = Kind("replicate", "Too few replicates are behind the target ({})")


@dataclass(frozen=True, eq=False)
class Group:
    """The level of a covariate that has the fewest units, if it is small, as a sentence."""

    name: str = ""
    size: float = math.inf
    members: Ints | None = None  # its units' numbers

    def __str__(self) -> str:
        return f"The smallest group, {self.name}, has {self.size}. " if self.name else ""

    def if_behind(self, shares: Floats) -> "Group":
        """Itself, if its units have most of these `(units,)` shares of a variance, or else none."""
        is_behind = self.members is not None and 2 * shares[self.members].sum() > shares.sum()
        return self if is_behind else Group()


@dataclass(frozen=True, eq=False)
class Units:
    """What a model takes to be independent."""

    kind: Kind
    count: int
    id: str | None = None
    domain: str | None = None  # of curves
    smallest_group: Callable[[], Group] = Group

    def where(self, domain: Domain, chosen: Bools) -> str:
        """Some of a target's points, in words."""
        reading = reading_order(domain) if self.domain else None
        if reading is None or reading.along != self.domain:
            return f"{chosen.sum():,} of {len(chosen):,} points"
        stretches = [
            "".join(f"{in_words(value)} at " for value in setting)
            + " and ".join(
                f"{self.domain} {f'= {a}' if a == b else f'between {a} and {b}'}"
                for a, b in (map(in_words, piece) for piece in pieces[:3])
            )
            for setting, pieces in reading.pieces(chosen)
        ]
        return "; ".join(stretches[:4]) + "; and more" * (len(stretches) > 4)


def mask_lost(units: Units, estimand: Estimand, lost: Bools) -> Estimand:
    """With no estimate or gradient where it is `lost`: a warning, or if everywhere an error."""
    if lost.any():
        if estimand.if_lost and lost.all():
            raise ScoresError(f"The target cannot be estimated. {estimand.if_lost}")
        group = units.smallest_group()
        stray = str(group) * (group.size == 1)  # as a misspelt level is
        where = units.where(estimand.domain, lost)
        message = f"The target cannot be estimated for {where}: {NO_DATA}. {stray}Narrow grid="
        if lost.all():
            raise ScoresError(
                f"{message}, or drop that group. If a term repeats part of a smooth, as x does in "
                "x + s(x), remove it; if a smooth has too few distinct values, lower its k."
            )
        warn(f"{message} to silence this. The band is masked there.")
    lost = lost | np.isnan(estimand.estimate)
    return replace(
        estimand,
        estimate=np.where(lost, np.nan, estimand.estimate),
        gradient=np.where(lost[:, None], 0.0, estimand.gradient),
    )


def standing_apart(shares: Floats, is_pooled: bool = False) -> Ints:
    """How many units form a tiny group that decides a variance, or 0. Units are the last axis.

    Nothing can tell whether so few are noisier than the rest. If they are, the band is too narrow.
    A target that rests on them alone is safe, unless its variance `is_pooled` with the rest's.
    """
    padding = np.zeros((*shares.shape[:-1], TINY_GROUP + 1))
    ranked = -np.sort(-np.concatenate([shares, padding], axis=-1))[..., : TINY_GROUP + 1]
    own, after, margin = ranked[..., :-1], ranked[..., 1:], _IMBALANCE + 1e-6
    held = own.cumsum(axis=-1)
    rest = shares.sum(axis=-1, keepdims=True) - held
    is_apart = (held > margin * rest) & (own > margin**2 * after)
    is_apart &= is_pooled | (rest > NEGLIGIBLE_SHARE * held)
    return np.max(is_apart * np.arange(1, TINY_GROUP + 1), axis=-1)


def check_unbounded(
    units: Units, domain: Domain, is_unbounded: Bools, is_all: bool, behind: Callable[[], Group]
) -> None:
    """For points that rest on a unit or two. It is an error if no other point has a band."""
    if is_unbounded.any() and is_all:
        raise ScoresError(
            f"Too few {units.kind.noun}s: the target rests on a single one, whose variation "
            f"cannot be estimated. {behind()}Merge or drop that level."
        )
    if is_unbounded.any():
        warn(
            f"Too few {units.kind.noun}s, about one or two, determine the estimate for "
            f"{units.where(domain, is_unbounded)}. The band is unbounded there."
        )


def warn_if_few(
    units: Units, shares: Floats, seen: Floats, domain: Domain, is_pooled: bool
) -> None:
    """The warning of every method that allows for few units.

    `shares` are `(points, units)`: what each unit would add to each point's variance if all were
    equally noisy, and `seen` what it does add. A row of zeros marks an exact or masked point.
    `is_pooled` says that some of the variance, such as the smoothing bias, comes from all units.
    """
    shares, seen = (unit_rows(np.sqrt(own))[0] ** 2 for own in (shares, seen))
    few = shares.any(axis=1) & are_few(1 / np.sum(shares**2, axis=1).clip(1e-12))
    _warn_of_tiny_group(
        units, lambda at: (shares[at].sum(axis=0), seen[at].sum(axis=0)), few, domain, is_pooled
    )


def check_shares(
    units: Units, fit: ClusterFit, weights: Floats, domain: Domain, is_pooled: bool = False
) -> None:
    """`warn_if_few` for a fit, which need not hold every unit's share at every point."""
    points, length = unit_rows(weights @ fit.whitening.root)
    if fit.factor_starts:  # the group is of one factor, and its numbers mean nothing in another
        units = replace(units, smallest_group=Group)
    is_pooled |= fit.bias_rows is not None  # the bias is scaled by everyone's noise
    for own in fit.factors():
        few = (length > 0) & are_few(own.effective_clusters(points))
        _warn_of_tiny_group(units, partial(_shares_of, own, points), few, domain, is_pooled)


def _shares_of(fit: ClusterFit, points: Floats, at: Ints) -> tuple[Floats, Floats]:
    root = np.asarray(np.linalg.qr(points[at], mode="r"))
    return fit.shares(points[at]), np.sum((fit.scores(CR2) @ root.T) ** 2, axis=1)


def _warn_of_tiny_group(
    units: Units, summed: Callable[[Ints], tuple[Floats, Floats]], few: Bools, domain: Domain,
    is_pooled: bool,
) -> None:  # fmt: skip
    """Judge each function by its shares, designed and seen, `summed` where units are `few`."""
    for setting, at in functions(domain, few):
        shares, seen = summed(at[few[at]])
        if not (count := int(standing_apart(shares, is_pooled))):
            continue
        group, (rest, apart) = units.smallest_group(), np.split(np.argsort(shares), [-count])
        # A group may well have a variance of its own. Outlying values of a covariate must show one.
        noise = [seen[own].sum() / max(shares[own].sum(), 1e-300) for own in (rest, apart)]
        if group.size <= TINY_GROUP or noise[1] > noise[0]:
            warn_of_few(units.kind, count, setting, group.if_behind(shares))
            return


def warn_if_uncorrected(units: Units, effective: Floats, domain: Domain) -> None:
    """For a method that does not allow for few units. Effective counts are NaN where moot."""
    fewest = units.kind.fewest - 1e-6
    typical = [
        (float(np.nanmedian(effective[points])), setting)
        for setting, points in functions(domain, effective < fewest)
    ]
    least, setting = min(typical, default=(math.inf, ""))
    if units.kind is CLUSTER and units.count < min(FEW_CLUSTERS, least):
        least, setting = units.count, ""
    if least < fewest:
        count = min(round(least), math.ceil(fewest) - 1)
        fix = "The default method of fit_scb allows for few."
        warn(f"{_shortage(units.kind, count, setting)} {fix}")


def warn_of_few(kind: Kind, count: int, setting: str, group: Group | str = "") -> None:
    warn(
        f"{_shortage(kind, count, setting)} {group}Merge small groups, leave them out of the "
        f"target, or get more {kind.noun}s."
        + " If all rows have the same variance, use method='cma'."
        * (kind is ROW)
    )


def _shortage(kind: Kind, count: int, setting: str) -> str:
    cause = f"in effect {count}" + f" at {setting}" * bool(setting)
    return f"{kind.headline.format(cause)}, so coverage may be below the stated level."


def functions(domain: Domain, suspect: Bools) -> Iterator[tuple[str, Ints]]:
    """The points of each setting of the discrete coordinates that has a suspect one."""
    if not suspect.any():
        return
    by = domain.varying()[1] + domain.few_valued()
    if not by:
        yield "", np.arange(len(suspect))
        return
    for key, rows in domain.to_frame().groupby(by, observed=True):
        if suspect[rows.index].any():
            yield setting_in_words(dict(zip(by, key, strict=True))), rows.index.to_numpy()


def group_behind(units: Units, fit: ClusterFit, weights: Floats) -> Group:
    """The smallest group, if these rows of a target rest mostly on it."""
    if fit.factor_starts:
        return Group()
    return units.smallest_group().if_behind(fit.shares(unit_rows(weights @ fit.whitening.root)[0]))


def check_clusters(units: Units, fit: ClusterFit, weights: Floats, domain: Domain) -> None:
    """Refuse a target that rests on one cluster, and warn of a tiny group."""
    if units.count < MIN_CLUSTERS:
        raise ScoresError(
            f"Too few clusters: id={units.id!r} has {units.count}, and a band by cluster needs at "
            f"least {MIN_CLUSTERS}. To describe just these clusters, leave id= out and write "
            f"factor({units.id}) in the formula."
        )
    points = unit_rows(weights @ fit.whitening.root)[0]
    if (alone := fit.unseen_share(points) > NEGLIGIBLE_SHARE).any():
        raise ScoresError(
            f"Too few clusters: at {units.where(domain, alone)} the target rests on a single "
            f"{units.id!r}, so its error cannot be estimated. "
            f"{group_behind(units, fit, weights[alone])}Merge levels that occur in only one "
            "cluster, or choose a target that does not depend on them."
        )
    check_shares(units, fit, weights, domain)


def check_rows(fit: ClusterFit, weights: Floats, method: str, tolerated: float) -> None:
    """Resampling sees no error in a row with its own coefficient."""
    points, length = unit_rows(weights @ fit.whitening.root)
    share = fit.unseen_share(points[length > 0])
    cause = (
        "rows that the model fits exactly, such as a level with one row, and "
        f"method={method!r} cannot estimate their error. Merge such levels, or use method='cma'."
    )
    if len(share) and share.min() > tolerated:
        raise ScoresError(f"The target rests on {cause}")
    if (affected := np.sum(share > NEGLIGIBLE_SHARE)) > 0:
        warn(f"At {affected:,} of {len(weights):,} points the target rests on {cause}")


def check_groups(units: Units, fit: ClusterFit, estimand: Estimand) -> None:
    """Pooling the variance of rows hides that a tiny group's own cannot be judged."""
    if units.smallest_group().size <= TINY_GROUP:
        check_shares(units, fit, estimand.gradient, estimand.domain, is_pooled=True)


def warn_if_few_rows(rows: int, coefficients: int) -> None:
    if rows - coefficients < FEW_SPARE_ROWS:
        warn(
            f"{rows} rows are few to resample for {coefficients} coefficients, so coverage may be "
            "below the stated level. If the model is right, method='cma' needs fewer rows."
        )
