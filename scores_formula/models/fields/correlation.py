"""Reading `correlation=`, `corpar=`, `groups=` and `covariance=`."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import read_labels, require_columns
from ...data.labelled import place, read_map
from ...errors import ScoresError, listing, require_within, suggestion, warn
from .distances import BY_DISTANCE
from .replicates import as_times, called, in_text, is_ordered
from .structures import AR1, ARMA, CAR1, CompSymm, CorrelationStructure
from .table import Table, by_replicate, labels_along

KINDS: dict[str, Any] = {
    "corAR1": AR1,
    "corCAR1": CAR1,
    "corCompSymm": CompSymm,
    "corARMA": ARMA,
    **BY_DISTANCE,
}
MAX_ARMA_ORDER = 6
MAX_DENSE_SIZE = 500_000  # replicates squared, times parameters

_CALL = re.compile(r"\s*(?:nlme::)?(\w+)\s*(?:\(.*\)\s*)?", re.DOTALL)
_COMMA = re.compile(r",(?![^()]*\))")
_NAME = r"\s*(?:`([^`]+)`|([\w.]+))\s*"
_FORM = re.compile(rf"(?:form\s*=\s*)?~{_NAME}(?:\|{_NAME})?(?=[,)])")


@dataclass(frozen=True)
class Correlation:
    """A call such as `corARMA(p=1, q=1)`."""

    kind: str
    orders: tuple[int, ...]  # (p, q) for corARMA
    value: list[float] | None
    fixed: bool
    time: str | None = None  # the columns of its form, as in ~ time | groups
    groups: str | None = None

    @property
    def label(self) -> str:
        return self.kind + ("(p={}, q={})".format(*self.orders) if self.orders else "")

    def parameters(self, corpar: Any) -> tuple[Any, bool]:
        """Those given in the call or as `corpar=`, and whether they are fixed or only a start."""
        if corpar is not None and self.value is not None:
            raise ScoresError("Both correlation= and corpar= give the parameters. Keep one.")
        if corpar is None and self.fixed and self.value is None:
            raise ScoresError("fixed=TRUE needs a value, as in 'corAR1(0.3, fixed=TRUE)'.")
        return (self.value, self.fixed) if corpar is None else (corpar, True)


def _is_respelt(name: str) -> bool:
    """Whether only its case or prefix differs from a known name. Any other is another model."""
    return any(name.lower() in (kind.lower(), kind.lower()[3:]) for kind in KINDS)


def _take_form(text: str) -> tuple[str, str | None, str | None]:
    """A call's arguments with a plain form in place of its own, and that one's time and groups."""
    time = groups = None
    if form := _FORM.search(text):
        time, groups = form[1] or (None if form[2] == "1" else form[2]), form[3] or form[4]
        text = text.replace(form[0], "form=~1")
    elif "~" in text:
        raise ScoresError(
            f"Cannot read the form of correlation={text!r:.100}. It names one column for the time "
            "and perhaps one for the groups, as in 'corCAR1(form = ~ t | g)'."
        )
    return text.partition("(")[2].rpartition(")")[0], time, groups


def parse_correlation(text: Any) -> Correlation:
    """Read one of nlme's constructors. Nothing is evaluated."""
    call = _CALL.fullmatch(text) if isinstance(text, str) and len(text) < 500 else None
    if call is None or call[1] not in KINDS:
        raise ScoresError(
            f"correlation must be text that names one of {listing(KINDS, 12)}, or None for "
            f"independent errors; got {text!r:.100}. "
            + (suggestion(call[1], KINDS) if call and _is_respelt(call[1]) else "")
        )
    kind, (rest, time, groups) = call[1], _take_form(text)
    own = ["p", "q"] * (kind == "corARMA") + ["nugget", "metric"] * (kind in BY_DISTANCE)
    order = ["value", "form", *own, "fixed"]
    parts = [part.rpartition("=") for part in _COMMA.split(rest) if part.strip()]
    given = {name.strip(): value.strip() for name, sign, value in parts if sign}
    unnamed = [value.strip() for _, sign, value in parts if not sign]
    given |= zip([name for name in order if name not in given], unnamed, strict=False)
    if "nugget" in own and given.get("nugget", "F").lower() not in ("f", "false"):
        raise ScoresError(
            f"{kind} is fitted without a nugget. For noise on top of a decaying correlation, use "
            "'corARMA(p=1, q=1)'."
        )
    try:
        is_known = set(given) <= set(order) and given.get("form", "~1") == "~1"
        if len(given) != len(parts) or not is_known:
            raise ValueError
        orders = tuple(int(given.get(name, "0").rstrip("L")) for name in "pq" if name in order)
        fixed = ["false", "f", "true", "t"].index(given.get("fixed", "F").lower()) > 1
        numbers = re.sub(r"^c\((.*)\)$", r"\1", given.get("value", "")).split(",")
        value = [float(number) for number in numbers] if "value" in given else None
    except ValueError:
        raise ScoresError(
            f"Cannot read correlation={text!r}. {kind} takes {listing(order)}, as in "
            "'corAR1(0.3, fixed=TRUE)' or 'corARMA(c(0.5, 0.2), p=1, q=1, fixed=TRUE)'."
        ) from None
    if orders and (min(orders) < 0 or not 1 <= sum(orders) <= MAX_ARMA_ORDER):
        raise ScoresError(
            f"corARMA needs its orders, as in 'corARMA(p=1, q=1)', with p + q from 1 to "
            f"{MAX_ARMA_ORDER}; got {text!r}."
        )
    return Correlation(kind, orders, value, fixed, time, groups)


def read_groups(groups: Any, table: Table) -> Ints:
    """Each replicate's group, numbered as they appear in time, or -1 where it is missing."""
    n = len(table.replicates)
    if groups is None:
        return np.zeros(n, int)
    if isinstance(groups, str):
        require_columns(table.covariates, [groups], "groups")
        first, varying = table.common_rows([groups])
        if varying:
            raise ScoresError(
                f"groups {groups!r} differs between locations for the same "
                f"{called(table.replicates)}. It must sort the replicates into the same groups "
                "everywhere; locations are always fitted separately."
            )
        codes = read_labels(table.covariates.iloc[first], groups)[0]
    elif np.shape(groups) == (n,):
        codes = pd.factorize(pd.Series(np.asarray(groups)))[0]
        order = by_replicate(labels_along(groups, 0), table.replicates, "groups")
        codes = codes[table.given if order is None else order]
    else:
        raise ScoresError(
            f"groups must be a column's name, or one label for each of the {n} replicates; "
            f"it has shape {np.shape(groups)}."
        )
    return pd.factorize(np.where(codes < 0, np.nan, codes))[0]


def make_structure(
    correlation: Correlation, group: Ints, replicates: pd.Index
) -> tuple[CorrelationStructure, list[str]]:
    """The structure for replicates sorted by `group`, and notes on how their times were read."""
    name, kind = called(replicates), KINDS[correlation.kind]
    if correlation.time or correlation.groups:
        raise ScoresError(
            f"Leave form= out of {correlation.kind}: replicate= orders the series, and groups= "
            "takes the place of '| group'. For real distances in time, use 'corCAR1'."
        )
    within = np.diff(group) == 0
    if not within.any():
        raise ScoresError("Every group has one replicate, so there is no correlation to fit.")
    times, ordered = as_times(replicates), kind is CompSymm or is_ordered(replicates)
    if issubclass(kind, CAR1):
        if times is None:
            raise ScoresError(
                f"{correlation.kind} needs distances in time, so replicate {name!r} must hold "
                "numbers or dates. Convert it, or use 'corAR1', which needs only their order."
            )
        structure = kind(group, times)
        if not structure.carries_forward:
            _require_short(len(group), 1, correlation)
        unit = "rho is the correlation at one day apart." if kind is CAR1 else "range is in days."
        return structure, [unit] * (replicates.dtype.kind not in "iuf")
    notes = []
    if kind is not CompSymm and times is not None:
        steps = np.where(within, np.diff(times), np.nan)
        if np.nanmax(steps) > 1.5 * np.nanmin(steps):
            before, after = map(in_text, replicates[np.nanargmax(steps) :][:2])
            notes.append(
                f"{name} is unevenly spaced, and {correlation.kind} counts steps in the series: "
                f"{before} and {after} are neighbours. corCAR1 uses real distances."
            )
    elif kind is not CompSymm:
        shown = map(in_text, replicates) if replicates.nlevels > 1 else replicates
        order = f"The series runs in the order {name} = {listing(shown, 4)}."
        notes.append(order)
        if not ordered:
            warn(f"{order} To set another, use numbers, dates or an ordered categorical.")
    position = np.arange(len(group), dtype=float) - np.searchsorted(group, group)
    if correlation.orders in ((), (1, 0)):
        return (AR1 if kind is ARMA else kind)(group, position), notes
    _require_short(len(group), sum(correlation.orders), correlation)
    return ARMA(group, position, *correlation.orders), notes


def _require_short(replicates: int, parameters: int, correlation: Correlation) -> None:
    limit = int(np.sqrt(MAX_DENSE_SIZE / parameters))
    require_within(replicates, limit, f"replicates for {correlation.label}", "Use 'corAR1'.")


def fixed_values(
    correlation: Correlation, corpar: Any, structure: CorrelationStructure, table: Table
) -> Floats | None:
    """The `(cells or 1, d)` values that the user has fixed. A starting value is only checked."""
    given, is_fixed = correlation.parameters(corpar)
    if given is None:
        return None
    natural, d = read_map(given, table.domain, "corpar"), len(structure.names)
    shapes = [(d,), (*table.domain.shape, d), *[table.domain.shape] * (d == 1)]
    if natural.shape not in shapes:
        raise ScoresError(
            f"{correlation.label} has the parameters {listing(structure.names)}, so corpar needs "
            f"shape {shapes[0]}, or {shapes[-1]} to vary by location; got shape {natural.shape}."
        )
    natural = natural.reshape(-1, d)
    values = structure.from_natural(natural)
    bad = np.isnan(values).any(axis=1)
    if len(values) > 1:  # a map may be blank where there are no data; fitting checks that
        bad &= table.keep & ~np.isnan(natural).all(axis=1)
    if bad.any():
        where = f" at {place(table.domain, int(bad.argmax()))}" if len(values) > 1 else ""
        raise ScoresError(
            f"The parameters of {correlation.label} (corpar) must be {structure.allowed}; got "
            f"{listing(natural[bad.argmax()])}{where}."
        )
    return values if is_fixed else None


def read_covariance(covariance: Any, table: Table) -> Floats:
    """`(cells or 1, n, n)` matrices, in the order of the replicates."""
    n, given = len(table.replicates), covariance
    if hasattr(given, "dims"):  # the locations go first, wherever they stand
        names = [name for name in table.domain.names if name in given.coords or name in given.dims]
        given = covariance = given.transpose(
            *dict.fromkeys(d for c in names for d in given[c].dims), ...
        )
    if np.ndim(given) == 2:
        covariance = np.asarray(given)
    matrices = read_map(covariance, table.domain, "covariance")
    if matrices.shape not in ((n, n), (*table.domain.shape, n, n)):
        raise ScoresError(
            f"covariance must have shape {(n, n)} for the {n} replicates, or "
            f"{(*table.domain.shape, n, n)} for one per location; got shape {matrices.shape}."
        )
    found = (
        by_replicate(labels_along(given, at), table.replicates, "covariance") for at in (-2, -1)
    )
    # The matrix is symmetric, so one axis's labels serve the other too.
    orders = [order for order in found if order is not None] or [table.given]
    rows, columns = orders[0], orders[-1]
    return matrices.reshape(-1, n, n)[:, rows[:, None], columns]
