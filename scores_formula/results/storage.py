"""The band file: a ZIP archive of one JSON record and some `.npy` arrays. See docs/bands.md.

Reading builds only the types that are named here, so a file cannot run code.
"""

import json
import os
import zipfile
import zlib
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..data.voxels import read_space
from ..errors import ScoresError, require_within
from .stored_values import Decoder, Encoder

FILE_FORMAT = "scores_formula band"
FILE_VERSION = 1
MAX_UNPACKED_BYTES = 8_000_000_000
_RECORD = "band.json"
_ARRAYS = ("estimate", "se", "lower", "upper", "_linear", "_maxima", "_pointwise_critical", "_rare")
_ARRAYS += ("_thin",)  # type: ignore[assignment]
_PLAIN = {"label": str, "side": str, "method": str | None, "critical": float | None}
_PLAIN["alpha"] = _PLAIN["critical"]
_ABOUT = {"description": str, "formula": str | None, "n_obs": int | None, "n_dropped": int}
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError)
_DAMAGE += (zipfile.BadZipFile, zlib.error, EOFError, OSError, MemoryError)  # type: ignore[assignment]


def band_content(band: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The file's record and its arrays."""
    encoder, about = Encoder(), band._provenance
    record = {
        "format": FILE_FORMAT,
        "version": FILE_VERSION,
        **{name: encoder.value(getattr(band, name)) for name in _PLAIN},
        **{name: encoder.value(getattr(about, name)) for name in _ABOUT},
        "notes": list(about.notes),
        "at": [[encoder.value(name), encoder.value(value)] for name, value in band.at.items()],
        "axes": [[encoder.column(c) for _, c in axis.items()] for axis in band._domain.axes],
        "link": band._scale and encoder.scale(band._scale, band._linear, band.se, band._maxima),
        "repeats": band._repeats,
        "within_one": band._within_one,
        "is_effect": band._is_effect,
        "is_slice": band._is_slice,
        "record": about.record,
        **({"space": about.space} if about.space else {}),
    }
    own = {name.lstrip("_"): getattr(band, name) for name in _ARRAYS}
    return record, {name: v for name, v in (own | encoder.arrays).items() if v is not None}


def write_band(band: Any, path: str | PathLike[str]) -> None:
    """Write beside `path` and then rename, so that a failure leaves any earlier file as it was."""
    record, arrays = band_content(band)
    target = Path(_checked(path)).resolve()
    unfinished = target.with_name(f".{uuid4().hex}.part")
    try:
        with unfinished.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(_RECORD, json.dumps(record, allow_nan=False, indent=1))
                for name, values in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, values, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            unfinished.chmod(target.stat().st_mode)
        os.replace(unfinished, target)
    except OSError as error:
        raise ScoresError(
            f"Cannot write the band to {path}: {error.strerror or error}. Name a file in a folder "
            "that exists and has room."
        ) from error
    finally:
        if unfinished.exists():
            unfinished.unlink()


def read_band(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of a `Band`, with those of its provenance as a dict."""
    try:
        content = Path(_checked(path)).read_bytes()
    except OSError as error:
        raise ScoresError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    foreign = ScoresError(
        f"{path} is not a file that band.save() wrote."
        + " It looks like a pickle: if you trust it, open it with pickle.load."
        * content.startswith(b"\x80")
    )
    if not content.startswith(b"PK"):
        raise foreign
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            require_within(size, MAX_UNPACKED_BYTES, f"bytes in {path}", "Is it a band?")
            record = json.loads(archive.read(_RECORD)) if _RECORD in archive.namelist() else None
            if not isinstance(record, dict) or record.get("format") != FILE_FORMAT:
                raise foreign
            if record["version"] > FILE_VERSION:
                raise ScoresError(
                    f"{path} has format version {record['version']}, from a newer scores_formula. "
                    "Upgrade to open it."
                )
            arrays = {
                name.removesuffix(".npy"): np.load(BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
                if name != _RECORD
            }
        return band_fields(record, arrays)
    except ScoresError:
        raise
    except _DAMAGE as error:
        raise ScoresError(
            f"{path} is damaged ({type(error).__name__}: {str(error)[:100]}). Restore it from a "
            "copy, or save the band again."
        ) from error


def _checked(path: object) -> str | PathLike[str]:
    if not isinstance(path, str | PathLike):
        raise ScoresError(f"path must name a file, not {type(path).__name__}.")
    return os.path.expanduser(path)


def band_fields(record: dict[str, Any], arrays: dict[str, Any], axes: Any = None) -> dict[str, Any]:
    """The reverse of `band_content`. `axes` take the place of the record's."""
    decoder = Decoder(arrays)
    plain = {name: decoder.value(record[name]) for name in _PLAIN | _ABOUT}
    if axes is None:
        axes = (pd.concat(map(decoder.column, axis), axis=1) for axis in record["axes"])
    domain, notes = Domain(tuple(axes)), tuple(record["notes"])
    wanted = [*_ARRAYS[:4], *["_linear"] * bool(record["link"])]
    wanted += ["_maxima"] * (plain["method"] is not None)
    wanted += [f"_{name}" for name in ("pointwise_critical", "rare", "thin") if name in arrays]
    own = {name: arrays[name.lstrip("_")] for name in wanted}
    for name, values in own.items():
        shape = (max(values.size, 1),) if name == "_maxima" else domain.shape
        if values.dtype.kind != ("b" if name == "_thin" else "f") or values.shape != shape:
            raise ValueError(f"{name} has the wrong shape or type")
    sound = all(isinstance(plain[name], kind) for name, kind in (_PLAIN | _ABOUT).items())  # type: ignore[arg-type]
    if not sound or plain["side"] not in ("two-sided", "lower", "upper"):
        raise ValueError("a field has the wrong type")
    about = {name: plain[name] for name in _ABOUT} | {"notes": tuple(map(str, notes))}
    about["record"] = _checked_record(record.get("record"))
    return {
        **own,
        **{name: plain[name] for name in _PLAIN},
        "_domain": domain,
        "_provenance": about
        | {"space": read_space(record["space"]) if "space" in record else None},
        "_at": {decoder.value(name): decoder.value(value) for name, value in record["at"]},
        "_scale": record["link"] and decoder.scale(record["link"]),
        "_repeats": bool(record.get("repeats")),
        "_within_one": bool(record.get("within_one")),
        "_is_effect": bool(record.get("is_effect")),
        "_is_slice": bool(record.get("is_slice")),
    }


def _checked_record(facts: Any) -> Any:
    """Files of 0.2.0 have none."""
    if facts is not None and not all(
        isinstance(text, str) for text in [facts["version"], *facts["warnings"]]
    ):
        raise ValueError("its record has the wrong type")
    return facts
