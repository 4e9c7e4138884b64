"""What the user must hear about the cells after they are fitted."""

import numpy as np

from ...arrays import Floats, Ints
from ...data.domain import Domain
from ...data.labelled import place
from ...errors import ScoresError, warn
from ...inference import REPLICATE, Units
from ...inference.checks import serial_correlation
from ...inference.units import functions, warn_if_uncorrected, warn_of_few
from ...options import Sampling
from .cells import CellModel, Status, fewest_replicates
from .fitting import Maps

SHORT_DF = 6
COLLAPSED = -4  # a free parameter at which a group's mean has lost 98% of its standard deviation

_FAULTS = {
    Status.INFINITE: "The outcome is infinite at {}. Fix those values, or mask the location.",
    Status.BAD_WEIGHTS: "weights are negative or infinite at {}.",
    Status.BAD_COVARIANCE: "covariance is not symmetric and positive definite at {}. Check it for "
    "missing values, and that no replicate is a combination of the others.",
    Status.NO_PARAMETERS: "corpar is missing at {}. Give it a value, or mask the location.",
}


def check_fits(maps: Maps, undefined: int, model: CellModel, domain: Domain) -> list[str]:
    """Raise for faults in the data, warn of what is doubtful, and return notes for the printout."""
    notes = []
    fitted = maps.status == Status.FITTED
    for status, message in _FAULTS.items():
        if len(cells := np.flatnonzero(maps.status == status)):
            more = f" and {len(cells) - 1:,} more locations" * (len(cells) > 1)
            raise ScoresError(message.format(place(domain, cells[0]) + more))
    reasons = {
        Status.EMPTY: "empty",
        Status.CONSTANT: "constant or fitted exactly",
        Status.SHORT: f"too short (under {fewest_replicates(model)} replicates)",
        Status.SINGULAR: "where a term is constant or aliased in the observed replicates",
    }
    counts = {words: int((maps.status == status).sum()) for status, words in reasons.items()}
    left_out = ", ".join(f"{count:,} {words}" for words, count in counts.items() if count)
    if not fitted.any():
        raise ScoresError(f"No location can be fitted: {left_out or 'mask leaves them all out'}.")
    if undefined:
        warn(
            f"{model.response} is undefined for {undefined:,} values, which are treated as missing."
        )
    if left_out:
        first = place(domain, int(np.isin(maps.status, list(reasons)).argmax()))
        total = sum(counts.values())
        notes.append(f"{total:,} location{'s' * (total > 1)} left out: {left_out}.")
        warn(f"{notes[-1]} The first is {first}. Mask them to silence this.")
    if model.estimated and (flat := fitted & np.isnan(maps.free[:, 0])).any():
        notes.append(f"The correlation cannot be estimated at {flat.sum():,} locations, and is 0.")
        warn(
            f"{notes[-1]} It is not identifiable, as with corCompSymm in one group, or in "
            "groups that are terms of the formula. Levels and differences between those groups "
            "then have too narrow a band. Give groups=, or fix the correlation with corpar=."
        )
    if model.structure and model.structure.collapses and (low := maps.free[:, 0] < COLLAPSED).any():
        warn(
            f"The correlation is estimated at its lower limit at {low.sum():,} locations, first "
            f"{place(domain, int(low.argmax()))}. There the mean of the largest group is "
            "treated as exact and standard errors can be near 0, which makes the default band very "
            "wide elsewhere. Fix the correlation with corpar=, for instance at "
            "np.nanmean(band.model.rho)."
        )
    _warn_if_short(maps, model, domain)
    return notes


def check_serial(neighbours: Floats, maps: Maps, replicate: object) -> None:
    """For independent errors. Cells are correlated, so each pair of replicates counts once."""
    count = maps.count.sum() * len(neighbours) / (len(neighbours) + 1)
    if found := serial_correlation(neighbours, count):
        warn(
            f"The residuals are autocorrelated along {replicate} ({found:.2f} between neighbours), "
            "so the band may be far too narrow. Add correlation='corAR1', or a trend."
        )


def check_replicates(apart: Floats, df: Ints, targets: Domain, sampling: Sampling) -> None:
    """For a band: from the fitted cells' `(q, cells)` counts of `standing_apart`, and their df."""
    typical = np.quantile(apart, 0.5, axis=1, method="higher")
    for setting, points in functions(targets, typical > 0):
        if np.mean(typical[points] > 0) >= 0.5:
            warn_of_few(REPLICATE, int(typical[points].max()), setting)
            return
    if sampling.method == "multiplier":
        counts = np.full(len(apart), np.median(df) + 1)
        warn_if_uncorrected(Units(REPLICATE, int(df.max())), counts, targets)


def _warn_if_short(maps: Maps, model: CellModel, domain: Domain) -> None:
    df, fitted = maps.count - model.design.shape[1], maps.status == Status.FITTED
    short = fitted & (df < SHORT_DF)
    if model.estimated:
        harm = "With an estimated correlation the band may undercover. Add replicates, fix corpar="
    else:
        harm = "They widen the band everywhere. Add replicates"
        short &= df < np.median(df[fitted])
    if short.any():
        first = int(short.argmax())
        warn(
            f"Too few replicates at {short.sum():,} locations: {place(domain, first)} has "
            f"{maps.count[first]}, which leave {df[first]} degrees of freedom. {harm}, simplify "
            "the model or mask those locations."
        )
