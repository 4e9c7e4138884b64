"""What the user must hear about the cells after they are fitted."""

import numpy as np

from ...domain import Domain
from ...errors import ScoresError, warn
from .cells import CellModel, Status, fewest_replicates
from .fitting import FirstPass
from .table import place

MIN_SUPPORT = 8

_FAULTS = {
    Status.INFINITE: "The outcome is infinite at {}. Mend those values, or mask the location.",
    Status.BAD_WEIGHTS: "weights are negative or infinite at {}.",
    Status.BAD_COVARIANCE: "covariance is not symmetric and positive definite at {}. Check it for "
    "missing values, and that no replicate is a combination of the others.",
    Status.NO_PARAMETERS: "corpar is missing at {}. Give it a value, or mask the location.",
}


def check_fits(found: FirstPass, model: CellModel, domain: Domain) -> list[str]:
    """Raise for faults in the data, warn of what is doubtful, and return notes for the printout."""
    maps, notes = found.maps, []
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
    if found.undefined:
        warn(
            f"{model.formula.response_label} is undefined for {found.undefined:,} values, which "
            "are treated as missing."
        )
    if left_out:
        first = place(domain, int(np.isin(maps.status, list(reasons)).argmax()))
        total = sum(counts.values())
        notes.append(f"{total:,} location{'s' * (total > 1)} left out: {left_out}.")
        warn(f"{notes[-1]} The first is {first}. Mask them to silence this.")
    if model.estimated and (flat := fitted & np.isnan(maps.free[:, 0])).any():
        notes.append(f"The correlation cannot be estimated at {flat.sum():,} locations, and is 0.")
        warn(
            f"{notes[-1]} The data say nothing of it, as with corCompSymm in one group, or in "
            "groups that are terms of the formula. Levels and differences between those groups "
            "then have too narrow a band. Give groups=, or fix the correlation with corpar=."
        )
    if (few := maps.support < MIN_SUPPORT - 1e-6).any():
        worst = int(np.nanargmin(maps.support))
        warn(
            f"Too few replicates are behind the target at {few.sum():,} of {fitted.sum():,} "
            f"locations: in effect {maps.support[worst]:.1f} at {place(domain, worst)}. Below "
            f"{MIN_SUPPORT}, the band may cover less often than stated, or be very wide "
            "everywhere. Add replicates, simplify the model or mask those locations."
        )
    return notes
