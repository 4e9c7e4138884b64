"""A band's pickle: the content of its file, and apart from that, what a file cannot hold.

Each further part is a pickle of its own, so the band opens with its numbers whatever they lack.
"""

import pickle
from dataclasses import replace
from typing import Any

from ..errors import warn
from .calls import FORMAT_VERSION, UNOPENED, StoredFit, late, require_known_format
from .pointwise import Recipe
from .storage import band_content, band_fields

State = dict[str, Any]


def band_state(band: Any) -> State:
    about, scale = band._provenance, band._scale
    fit = _packed((about.fit, about.model))
    return {
        "format": FORMAT_VERSION,
        "content": band_content(band),
        # A file has unusual levels only as text, and a user's link only as a table.
        "originals": _packed((band._domain.axes, band.at, scale and scale.link)),
        "recipe": band._recipe and vars(band._recipe),
        "fit": about.unopened or (FORMAT_VERSION, fit),
    }


def _packed(parts: tuple[Any, ...]) -> Any:
    """What only cloudpickle can take stays as it is."""
    try:
        return pickle.dumps(parts, protocol=4)
    except Exception:  # a user's own objects may refuse in any way
        return parts


def _unpacked(packed: Any) -> Any:
    return pickle.loads(packed) if isinstance(packed, bytes) else packed


def read_state(state: State) -> State:
    """The fields of a `Band`, with those of its provenance as a dict."""
    require_known_format(state["format"])
    if state["format"] < 3:
        fields, fit = late("migration.bands:old_band")(state)
    else:
        fields, fit = _own_fields(state["content"], state["originals"]), state["fit"]
        fields["_recipe"] = state["recipe"] and Recipe(**state["recipe"])
    return fields | {"_provenance": _with_fit(fields["_provenance"], *fit)}


def _own_fields(content: tuple[State, State], originals: Any) -> State:
    record, arrays = content
    try:
        axes, at, link = _unpacked(originals)
    except Exception:  # a user's class is missing, or this pandas cannot read that one's frames
        return band_fields(record, arrays)
    fields = band_fields(record | {"at": []}, arrays, axes)
    return fields | {"_at": at, "_scale": fields["_scale"] and replace(fields["_scale"], link=link)}


def _with_fit(about: State, version: int, packed: Any) -> State:
    notes = tuple(note for note in about["notes"] if not note.startswith(UNOPENED))
    unpack = _unpacked if version > 2 else late("migration.bands:unpack")
    try:
        fit, model = unpack(packed)
        fault = vars(fit)["_call"].fault if type(fit) is StoredFit else ""
    except Exception as error:  # it runs the code of a user's formula, or of any library
        fault = type(error).__name__
    if not fault:
        return about | {"notes": notes, "fit": fit, "model": model}
    note = f"{UNOPENED} ({fault}), so band.model and band.fit are None."
    warn(f"{note} The band itself is intact. For the model, fit it again.")
    return about | {"notes": (*notes, note), "unopened": (version, packed)}
