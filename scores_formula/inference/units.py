"""Whether enough independent rows, clusters, subjects or replicates stand behind a target."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints, unit_rows
from ..data.domain import Domain, in_words, setting_in_words
from ..errors import ScoresError, warn
from ..regions.intervals import reading_order
from ..targets import Estimand
from .covariances import NEGLIGIBLE_SHARE, ClusterFit

MIN_CLUSTERS = 4
FEW_CLUSTERS = 10
FEW_SPARE_ROWS = 10
# A group this small is too small for a target that it helps to bring under that effective count.
TINY_GROUP, WITH_TINY_GROUP = 3, 6


@dataclass(frozen=True)
class Kind:
    """A function of the target is short of units if this `quantile` of its points has too few."""

    noun: str
    fewest: float
    quantile: float
    headline: str  # with a place for the effective count


ROW = Kind("row", 4.5, 0.5, "Few rows are behind the target (in effect {})")
# A group of three clusters warns, also beside a large one, and one of four does not.
CLUSTER = Kind("cluster", 3.99, 0.0, "Few clusters are behind the target (in effect {})")
SUBJECT = Kind("subject", 8, 0.5, "Too few subjects are behind the target (in effect {})")
# The sites or items of a model for curves.
GROUP = Kind("group", 8, 0.5, "Too few groups of curves are behind the target (in effect {})")
REPLICATE = Kind(
    "replicate", 6 - 1e-6, 0.5, "Too few replicates are behind the target (in effect {})"
)


@dataclass(frozen=True)
class Group:
    """The level of a covariate that has the fewest units, if it is small, as a sentence."""

    name: str = ""
    size: float = math.inf

    def __str__(self) -> str:
        return f"The smallest group, {self.name}, has {self.size}. " if self.name else ""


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


def warn_if_few(
    units: Units, effective: Floats, domain: Domain, *, only_groups: bool = False
) -> None:
    """Judge each function of a target by its points' effective counts, NaN where they are moot."""
    kind, least, setting = units.kind, np.inf, ""
    fewest = 0 if only_groups else kind.fewest
    if np.any(effective < WITH_TINY_GROUP) and units.smallest_group().size <= TINY_GROUP:
        fewest = max(fewest, WITH_TINY_GROUP)
    for name, points in _functions(domain, effective < fewest):
        counts = effective[points][~np.isnan(effective[points])]
        if (typical := float(np.quantile(counts, kind.quantile))) < least:
            least, setting = typical, name
    if least < fewest:
        cause = f"{min(round(least), math.ceil(fewest) - 1)}" + f" at {setting}" * bool(setting)
    elif kind is CLUSTER and units.count < FEW_CLUSTERS:
        cause = f"{units.count} in all"
    else:
        return
    warn(
        f"{kind.headline.format(cause)}, so coverage may be below the stated level. "
        f"{units.smallest_group()}Merge small groups, leave them out of the target, or get "
        f"more {kind.noun}s."
        + " If all rows have the same variance, use method='cma'."
        * (kind is ROW)
    )


def _functions(domain: Domain, suspect: Bools) -> Iterator[tuple[str, Ints]]:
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


def check_clusters(units: Units, fit: ClusterFit, weights: Floats, domain: Domain) -> float:
    """Refuse a target that rests on one cluster, warn of few, and give their least count."""
    if units.count < MIN_CLUSTERS:
        raise ScoresError(
            f"Too few clusters: id={units.id!r} has {units.count}, and a band by cluster needs at "
            f"least {MIN_CLUSTERS}. To describe just these clusters, leave id= out and write "
            f"factor({units.id}) in the formula."
        )
    points, length = unit_rows(weights @ fit.whitening.root)
    if (alone := fit.unseen_share(points) > NEGLIGIBLE_SHARE).any():
        raise ScoresError(
            f"Too few clusters: at {units.where(domain, alone)} the target rests on a single "
            f"{units.id!r}, so its error cannot be estimated. {units.smallest_group()}Merge levels "
            "that occur in only one cluster, or choose a target that does not depend on them."
        )
    effective = fit.effective_clusters(points)
    warn_if_few(units, np.where(length > 0, effective, np.nan), domain)
    return float(effective.min())


def check_rows(fit: ClusterFit, weights: Floats, method: str, tolerated: float) -> None:
    """Resampling sees no error in a row with its own coefficient, and little in few rows."""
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
    else:
        warn_if_few_rows(len(fit.rows), fit.rows.shape[2])


def check_groups(units: Units, fit: ClusterFit, estimand: Estimand) -> None:
    """Pooling the variance of rows hides that a tiny group's own cannot be judged."""
    if units.smallest_group().size <= TINY_GROUP:
        points, length = unit_rows(estimand.gradient @ fit.whitening.root)
        effective = np.where(length > 0, fit.effective_clusters(points), np.nan)
        warn_if_few(units, effective, estimand.domain, only_groups=True)


def warn_if_few_rows(rows: int, coefficients: int) -> None:
    if rows - coefficients < FEW_SPARE_ROWS:
        warn(
            f"{rows} rows are few to resample for {coefficients} coefficients, so coverage may be "
            "below the stated level. If the model is right, method='cma' needs fewer rows."
        )
