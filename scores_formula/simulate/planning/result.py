"""The table that `power` gives."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...printing import Printed

if TYPE_CHECKING:
    import plotnine


def summarise(results: list[Any]) -> dict[str, float]:
    """Of one size's studies. One that failed is a message, and has found nothing."""
    fitted = np.array([own for own in results if not isinstance(own, str)], float).reshape(-1, 4)
    count, failed = len(results), len(results) - len(fitted)
    row: dict[str, float] = {}
    for name, values in zip(
        ("power", "found"), np.pad(fitted.T[:2], ((0, 0), (0, failed))), strict=True
    ):
        row |= {name: values.mean(), f"{name}_error": values.std() / np.sqrt(count)}
    # A median, since a band may be unbounded. Its rank has a binomial error.
    ranks = 0.5 + np.array([-0.5, 0, 0.5]) / np.sqrt(max(len(fitted), 1))
    widths = fitted[:, 2] if len(fitted) else [np.nan]
    low, width, high = map(float, np.quantile(widths, ranks, method="nearest"))
    row |= {"width": width, "width_error": (high - low) / 2}
    return row | {"studies": count, "failed": failed, "warned": int(fitted[:, 3].sum())}


@dataclass(frozen=True, eq=False, repr=False)
class Power(Printed):
    """The result of `power`.

    Attributes
    ----------
    effect : array shaped like the band
        The target's true values in the simulated studies.
    label : str
        The target, in words.
    """

    _table: pd.DataFrame
    effect: Floats
    label: str
    _finding: str
    _pilot_size: int
    _is_estimate: bool

    def to_frame(self) -> pd.DataFrame:
        """A row for each `n`, and each number of `trials` if those were given.

        `power` is the chance of any finding. `found` is the mean share of the true region that
        the inner set finds, and is NaN if that region is empty. `width` is the median of the
        bands' mean widths; for a one-sided band, from the estimate to its limit. Each has a Monte
        Carlo `_error`. Of the `studies`, some may have `failed` or `warned`.
        """
        return self._table.copy()

    def plot(self) -> "plotnine.ggplot":
        """The three measures against the number of subjects, with two Monte Carlo errors."""
        from ...plot.power import plot_power

        return plot_power(self._table, f"Planning for the {self.label}")

    def __repr__(self) -> str:
        table = self._table
        shown = table.filter(["n", "trials"])
        for name, form in (
            ("power", "{:.1%} ± {:.1%}"),
            ("found", "{:.1%} ± {:.1%}"),
            ("width", "{:.3g} ± {:.2g}"),
        ):
            if table[name].notna().any():
                shown[name] = list(map(form.format, table[name], table[f"{name}_error"]))
        shown = shown.join(table[[name for name in ("failed", "warned") if table[name].any()]])
        notes = (
            f"power is the chance that {self._finding} anywhere, and found is the share of the "
            f"true region where it does. ± is the Monte Carlo error of {table.studies[0]:,} "
            f"studies. It leaves out the error of having only {self._pilot_size:,} subjects in "
            "the pilot."
        ) + " The effect is the pilot's estimate, which is optimistic." * self._is_estimate
        return f"Power for {self.label}\n{shown.to_string(index=False)}\n{textwrap.fill(notes, 88)}"
