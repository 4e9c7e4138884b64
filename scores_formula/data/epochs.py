"""MNE's Epochs and Evoked objects as one Dataset of epochs by channels by time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import ScoresError, import_extra, listing, require_names, suggestion, warn
from ..progress import tracked
from .tables import as_variables

if TYPE_CHECKING:
    import xarray

_DIMS = ("epoch", "channel", "time")


@dataclass(frozen=True, eq=False)
class _Recording:
    subject: Any
    source: Any  # Epochs with the bad ones dropped, or Evoked
    conditions: list[Any]  # one for each epoch

    @property
    def types(self) -> dict[str, str]:
        return dict(zip(self.source.ch_names, self.source.get_channel_types(), strict=True))


def from_mne(
    subjects: Mapping[Any, Any],
    *,
    picks: str | Sequence[str] | None = None,
    units: str | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Gather MNE's Epochs or Evoked objects into a Dataset for `fit_scb`.

    Parameters
    ----------
    subjects : dict
        For each subject an Epochs or Evoked object, a list of them, or a dict of them by condition.
    picks : str or list of str
        The names or types of the channels to keep, such as "eeg". The default is all. They stay in
        the objects' own order.
    units : str
        Such as "uV" or "fT". The default is the SI unit that MNE holds, which for EEG is volts.
    progress : bool
        As in `fit_scb`.

    Returns
    -------
    xarray.Dataset
        `value` has the dimensions `epoch`, `channel` and `time` (in seconds), and is NaN where a
        subject's channel is bad or absent. Along `epoch` lie `id`, `trial` (from 0 within each
        subject), `condition` and the metadata. The unit is `attrs["units"]`.
    """
    mne = import_extra("mne", "from_mne")
    import xarray

    if not isinstance(subjects, Mapping) or not subjects:
        raise ScoresError(
            "from_mne takes a dict with an entry for each subject, as in {'s01': epochs}."
        )
    parts = [part for name, own in subjects.items() for part in _recordings(mne, name, own)]
    times, channels = _shared_times(parts), _channels(parts, picks)
    unit, factor = _unit(mne, parts, channels, units)
    variables = as_variables(_describe(parts), "epoch", taken=("value", *_DIMS))

    ends = np.cumsum([0, *(len(part.conditions) for part in parts)])
    values = np.empty((ends[-1], len(channels), len(times)))
    spans = tracked(map(slice, ends, ends[1:]), ends[-1], "reading epochs", progress)
    for span, part in zip(spans, parts, strict=True):
        _copy(part, channels, factor, values[span])
    return xarray.Dataset(
        {"value": (_DIMS, values, {"units": unit}), **variables},
        {"epoch": range(ends[-1]), "channel": channels, "time": ("time", times, {"units": "s"})},
        {"units": unit},
    )


def _recordings(mne: Any, subject: Any, given: Any) -> Iterator[_Recording]:
    several = given if isinstance(given, list | tuple) else [given]
    named = list(given.items()) if isinstance(given, Mapping) else [(None, v) for v in several]
    if not named:
        raise ScoresError(f"Subject {subject!r} has no data. Leave it out.")
    for condition, source in named:
        if isinstance(source, mne.BaseEpochs):
            if not source.preload:  # reading drops epochs, in place
                source = source.copy().drop_bad(verbose="error")
            events = {code: name for name, code in source.event_id.items()}
            names = [events[code] for code in source.events[:, 2]]
        elif isinstance(source, mne.Evoked):
            if source.kind != "average":
                raise ScoresError(
                    f"The Evoked {source.comment!r} of subject {subject!r} holds a {source.kind}, "
                    "not an average. Leave it out."
                )
            names = [source.comment or None]
        else:
            raise ScoresError(
                f"Subject {subject!r} has a {type(source).__name__}. Give Epochs or Evoked "
                "objects, as from mne.Epochs(raw, events) or mne.read_epochs(path)."
            )
        if not names:
            raise ScoresError(f"All epochs of subject {subject!r} were dropped. Leave it out.")
        yield _Recording(subject, source, names if condition is None else [condition] * len(names))


def _shared_times(parts: list[_Recording]) -> Any:
    def in_words(part: _Recording) -> str:
        own = part.source.times
        return f"{part.subject!r} has {len(own):,} from {own[0]:g} to {own[-1]:g} s"

    times = np.array(parts[0].source.times)
    rounding = 0.01 / parts[0].source.info["sfreq"]  # files hold times in single precision
    for part in parts:
        if len(part.source.times) != len(times) or abs(part.source.times - times).max() > rounding:
            raise ScoresError(
                f"The subjects' times differ: {in_words(parts[0])}, and {in_words(part)}. Make "
                "them the same with MNE's resample() and crop()."
            )
    return times


def _channels(parts: list[_Recording], picks: Any) -> list[str]:
    """In the order of the object that has most, and then any others."""
    fullest = sorted(parts, key=lambda part: -len(part.source.ch_names))
    pairs = list(dict.fromkeys(pair for part in fullest for pair in part.types.items()))
    known = list(dict.fromkeys([kind for _, kind in pairs] + [name for name, _ in pairs]))
    for pick in (wanted := require_names("picks", picks)):
        if pick not in known:
            raise ScoresError(
                f"picks: no channel has the name or type {pick!r}. {suggestion(pick, known)}"
            )
    return list(dict.fromkeys(pair[0] for pair in pairs if not wanted or set(pair) & set(wanted)))


def _unit(mne: Any, parts: list[_Recording], channels: list[str], units: Any) -> tuple[str, float]:
    """The unit's name, and the factor that takes MNE's values to it."""
    kinds = [kind for part in parts for name, kind in part.types.items() if name in channels]
    held = {kind: mne.defaults.DEFAULTS["si_units"].get(kind, "no unit") for kind in kinds}
    usual = max(held, key=kinds.count)
    if len(set(held.values())) > 1:
        found = ", ".join(f"{kind} ({unit})" for kind, unit in held.items())
        raise ScoresError(
            f"The channels have different units: {found}. Keep one type, as with picks={usual!r}."
        )
    if units is None:
        return held[usual], 1.0
    one = mne.EvokedArray(np.ones((1, 1)), mne.create_info(1, 1.0, usual), verbose="error")
    try:
        return units, one.get_data(units=str(units)).item()
    except (ValueError, LookupError):
        raise ScoresError(
            f"units={units!r} does not suit {usual} channels, which MNE holds in {held[usual]}. "
            "Give that with a prefix, as in 'uV', 'fT' or 'fT/cm', or leave units= out."
        ) from None


def _describe(parts: list[_Recording]) -> pd.DataFrame:
    """A row per epoch. The user's own `trial` and `condition` are what a formula would mean."""
    ids = pd.Series([part.subject for part in parts for _ in part.conditions])
    conditions = [name for part in parts for name in part.conditions]
    tables = [
        pd.DataFrame(index=range(len(part.conditions))) if own is None else own
        for part in parts
        for own in [getattr(part.source, "metadata", None)]
    ]
    metadata = pd.concat(tables, ignore_index=True)
    for part, table in zip(parts, tables, strict=True):
        if lacking := [name for name in metadata if name not in table]:
            warn(
                f"The metadata of subject {part.subject!r} lack {listing(lacking)}, which others "
                "have. A model that uses them drops that subject's epochs."
            )
    if "id" in metadata and metadata["id"].tolist() == ids.tolist():
        metadata = metadata.drop(columns="id")
    ours = {"id": ids, "trial": ids.groupby(ids, sort=False).cumcount(), "condition": conditions}
    if "condition" in metadata:
        ours["event"] = ours.pop("condition")
    ours = {name: own for name, own in ours.items() if name == "id" or name not in metadata}
    return pd.concat([pd.DataFrame(ours), metadata], axis=1)


def _copy(part: _Recording, channels: list[str], factor: float, out: Any) -> None:
    """One channel at a time, since picking several would copy them first."""
    source = part.source
    is_epochs = hasattr(source, "events")
    data = source.get_data(copy=False, verbose="error") if is_epochs else source.data[None]
    if np.iscomplexobj(data):
        raise ScoresError(
            f"The data of subject {part.subject!r} are complex. Take their amplitude, as with "
            "apply_hilbert(envelope=True)."
        )
    good = {name: at for at, name in enumerate(source.ch_names) if name not in source.info["bads"]}
    for at, name in enumerate(channels):
        out[:, at] = factor * data[:, good[name]] if name in good else np.nan
