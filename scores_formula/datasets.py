"""Real data from R packages, and small simulated sets that come with this one.

The real files are looked for in the folder that `SCORES_FORMULA_DATA` names, then in the
user's cache, and are otherwise downloaded to the cache. Every copy is checksummed.
"""

import hashlib
import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .errors import ScoresError, ignoring, require_choice

__all__ = [
    "load_climate", "load_eeg", "load_erp", "load_ipad", "load_looks", "load_pupil",
    "load_simulated",
]  # fmt: skip

_WORD_ONSET = 15_500  # ms into a trial of the looks


def load_pupil() -> pd.DataFrame:
    """The pupil's response to light in 125 people, some of whom had just used cannabis.

    Returns
    -------
    pandas.DataFrame
        A row per person (`id`) and time (`seconds`). The outcome is `percent_change`, and the
        covariates are `use`, `use_group`, `age`, `gender`, `bmi` and `alcohol`.

    References
    ----------
    From the R package SCoRES, under the MIT licence.
    """
    return _plain(_read("pupil"))


def load_ipad() -> pd.DataFrame:
    """Tests of 123 people, 40 minutes after smoking cannabis or resting.

    Returns
    -------
    pandas.DataFrame
        A row per person. Names start with `i_` for tablet tasks, `p_` for the pupil, `t_` for
        cannabinoids in the blood and `h_` for the heart.

    References
    ----------
    From the R package SCoRES, under the MIT licence.
    """
    return _plain(_read("ipad"))


def load_climate(*, as_list: bool = False) -> Any:
    """A climate model's summer temperatures over North America, in 1971-1999 and 2041-2069.

    Parameters
    ----------
    as_list : bool
        Give R's `climate_data` instead, for `compat.SCB_gls_geospatial`: a dict with `Z` (`x`, `y`
        and `obs`), `mask`, `X` and `correlation`.

    Returns
    -------
    xarray.Dataset
        `temp` in °C by `lon`, `lat` and `year`, and the mask `land`. `future` is 1 from 2041 on.
        `t_current` and `t_future` count years from the middle of their period, and are 0 outside.

    References
    ----------
    From the R package SCoRES, under the MIT licence. Sommerfeld, Sain and Schwartzman (2018)
    analysed them first.
    """
    import xarray

    raw = _read("climate_data")
    field = {name: np.array(raw["Z"][name], dtype=float) for name in ("x", "y", "obs")}
    mask, design = np.array(raw["mask"], dtype=float), np.array(raw["X"], dtype=float)
    if as_list:
        return {"Z": field, "mask": mask, "X": design, "correlation": raw["correlation"]}
    future, _, t_current, t_future = design.T
    year = np.where(future, 2055 + t_future, 1985 + t_current).astype(int)
    return xarray.Dataset(
        {
            "temp": (("lon", "lat", "year"), field["obs"], {"units": "°C"}),
            "land": (("lon", "lat"), mask == 1),
            "future": ("year", future.astype(int)),
            "t_current": ("year", t_current),
            "t_future": ("year", t_future),
        },
        {"lon": field["x"], "lat": field["y"], "year": year},
    )


def load_erp() -> pd.DataFrame:
    """Event-related potentials of 15 people, who each saw faces in eight conditions.

    Returns
    -------
    pandas.DataFrame
        A row per person (`id`), condition and time (`ms`, from the face's onset). The outcome is
        `voltage`, in µV and averaged over trials. The conditions cross `visibility` (how long the
        face was shown), `emotion` and `direction`, which keep R's order of levels but not its
        sum contrasts. `age` and `sex` describe the person.

    References
    ----------
    From the R package permuco (Frossard and Renaud), under the GPL, version 2 or later.
    """
    design, signal = (_read(f"attentionshifting_{part}") for part in ("design", "signal"))
    curves = _plain(design[["id", "age", "sex", "visibility", "emotion", "direction"]])
    for name in "id", "sex", "visibility", "emotion", "direction":
        curves[name] = pd.Categorical(curves[name], design[name].cat.categories.tolist())
    rows = curves.take(np.repeat(np.arange(len(curves)), signal.shape[1])).reset_index(drop=True)
    times = np.tile(signal.columns.astype(float), len(curves))
    return rows.assign(ms=times, voltage=signal.to_numpy(float).ravel())


def load_looks() -> pd.DataFrame:
    """Infants' looks at two pictures, an animal and an object, after one of them is named.

    Returns
    -------
    pandas.DataFrame
        A row per infant (`id`), trial (`item`) and bin of 100 ms that starts `ms` after the word.
        `named` is "animal" or "object". `at_animal` and `at_object` count the eye tracker's samples
        on each picture. Trials in which it lost more than a quarter of the samples are left out,
        and so are bins with no look at either picture.

    References
    ----------
    From the R package eyetrackingR (Dink and Ferguson), under the MIT licence.
    """
    raw = _read("word_recognition").rename(columns={"ParticipantName": "id", "Trial": "item"})
    raw = raw.assign(ms=raw["TimeFromTrialOnset"] - _WORD_ONSET).query("0 <= ms < 5500")
    raw = raw[raw.groupby(["id", "item"], observed=True)["TrackLoss"].transform("mean") <= 0.25]
    is_object = raw["item"].isin(["FamiliarBottle", "FamiliarSpoon"])
    samples = raw[["id", "item"]].assign(
        named=np.where(is_object, "object", "animal"),
        ms=raw["ms"] // 100 * 100,
        at_animal=raw["AOI"] == "Animate",
        at_object=raw["AOI"] == "Inanimate",
    )
    bins = samples.groupby(["id", "item", "named", "ms"], observed=True, as_index=False).sum()
    return _plain(bins.query("at_animal + at_object > 0"))


def load_eeg() -> pd.DataFrame:
    """The scalp EEG of 10 alcoholic people and 10 controls, for a second after they saw a picture.

    Returns
    -------
    pandas.DataFrame
        A row per person (`id`), `trial`, `channel` and time (`ms`). The outcome is `voltage`, in
        µV, and `group` is "control" or "alcoholic". Each person has five trials, but for one
        whose first trial stands twice in the source: that copy is left out.

    References
    ----------
    From the R package eegkitdata (Helwig), under the GPL, version 2 or later. The data were
    recorded in Henri Begleiter's laboratory, at the State University of New York.
    """
    raw = _read("eegdata").drop_duplicates(ignore_index=True)
    group = raw["group"].cat.reorder_categories(["c", "a"])
    return pd.DataFrame(
        {
            "id": raw["subject"],
            "group": group.cat.rename_categories(["control", "alcoholic"]),
            "trial": raw["trial"],
            "channel": raw["channel"],
            "ms": raw["time"] * 1000 / 256,
            "voltage": raw["voltage"],
        }
    )


def load_simulated(name: str) -> pd.DataFrame:
    """A small simulated set with a known truth. It needs no download.

    Parameters
    ----------
    name : {"dose", "glucose", "recovery", "greening", "lung", "dopamine", "cough", "sleep"}
        In that order: a regression; curves with visits and dropout; sparse curves; a field;
        repeated measures; trials within animals; curves of counts; a binary outcome in a survey.

    Examples
    --------
    >>> list(load_simulated("glucose"))
    ['id', 'arm', 'visit', 'minute', 'glucose']
    """
    require_choice("name", name, _register()["simulated"])
    return pd.read_csv(_own_file(f"{name}.csv"))


def _own_file(name: str) -> Path:
    """A file of data/, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).parent
    return (package / "_data" if (package / "_data").is_dir() else package.parent / "data") / name


def _register() -> dict[str, Any]:
    return tomllib.loads(_own_file("register.toml").read_text(encoding="utf-8"))


def _locate(name: str) -> Path:
    """A copy of one of the real files that has the right checksum."""
    with ignoring("IProgress not found"):  # it imports a bar for notebooks, which misses widgets
        import pooch

    register, file = _register(), f"{name}.rda"
    entry = register["downloaded"][name]
    source = os.environ.get("SCORES_FORMULA_URL") or register["sources"][entry["source"]]
    checksum, url = entry["sha256"], f"{source.rstrip('/')}/{file}"
    folder = os.environ.get("SCORES_FORMULA_DATA")
    if folder and (path := Path(folder).expanduser() / file).is_file():
        if hashlib.sha256(path.read_bytes()).hexdigest() != checksum:
            raise ScoresError(
                f"{path} is damaged or is another version: its SHA-256 checksum is not "
                f"{checksum}. Replace it with {url}, or unset SCORES_FORMULA_DATA."
            )
        return path
    cache = Path(os.environ.get("SCORES_FORMULA_CACHE") or pooch.os_cache("scores_formula"))
    cache = cache.expanduser()
    try:
        return Path(pooch.retrieve(url, f"sha256:{checksum}", file, cache))
    except OSError as error:  # which the errors of requests derive from
        cause = f"could not be downloaded ({type(error).__name__})"
    except ValueError:
        cause = "arrived with the wrong checksum, and was discarded"
    raise ScoresError(
        f"{file} {cause}. Get it from {url} and put it in {cache}, or in "
        + (f"{folder}, which " if folder else "a folder that ")
        + "the environment variable SCORES_FORMULA_DATA names."
    )


def _read(name: str) -> Any:
    from .data.r_files import read_r

    return read_r(_locate(name), name)


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """Numpy's numbers and pandas' usual text, with rows counted from 0."""
    return pd.DataFrame({str(name): column.tolist() for name, column in frame.items()})
