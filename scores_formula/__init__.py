"""Simultaneous confidence bands and regions from an R formula."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import migration
from .errors import ScoresError, ScoresWarning

if TYPE_CHECKING:
    from . import compat, datasets, simulate
    from .api import fit_fosr, fit_model, fit_scb
    from .data.epochs import from_mne
    from .data.images import from_images
    from .data.r_files import read_r
    from .data.table_files import read_table
    from .data.wide import from_wide
    from .models.base import Fit
    from .models.curves import FunctionalFit, fpca
    from .models.external import scb_from_model
    from .plot import plot_cs
    from .regions import Regions
    from .results.anova import Anova
    from .results.band import Band, load_band, scb_to_cs
    from .results.prediction import PredictionBand
    from .targets import area, difference, effect_size, pairwise, ratio, slope, window

__version__ = "0.3.0"

__all__ = [
    "Anova", "Band", "Fit", "FunctionalFit", "PredictionBand", "Regions", "ScoresError",
    "ScoresWarning", "area", "compat", "datasets", "difference", "effect_size", "fit_fosr",
    "fit_model", "fit_scb", "fpca", "from_images", "from_mne", "from_wide", "load_band", "pairwise",
    "plot_cs", "ratio", "read_r", "read_table", "scb_from_model", "scb_to_cs", "simulate", "slope",
    "window",
]  # fmt: skip

# A name is imported when it is first used, since scipy and statsmodels take a second to load.
_HOMES = {
    "api": ("fit_fosr", "fit_model", "fit_scb"),
    "data.epochs": ("from_mne",),
    "data.images": ("from_images",),
    "data.r_files": ("read_r",),
    "data.table_files": ("read_table",),
    "data.wide": ("from_wide",),
    "models.base": ("Fit",),
    "models.curves": ("FunctionalFit", "fpca"),
    "models.external": ("scb_from_model",),
    "plot": ("plot_cs",),
    "regions": ("Regions",),
    "results.anova": ("Anova",),
    "results.band": ("Band", "load_band", "scb_to_cs"),
    "results.prediction": ("PredictionBand",),
    "targets": ("area", "difference", "effect_size", "pairwise", "ratio", "slope", "window"),
}
migration.install()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names), None)
    module = import_module(f".{home or name}", __name__)
    return globals().setdefault(name, getattr(module, name) if home else module)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
