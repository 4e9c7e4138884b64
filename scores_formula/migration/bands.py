"""An old band's fields, which are kept as they are."""

import pickle
from io import BytesIO
from typing import Any

from ..results.calls import StoredFit
from ..results.pointwise import Recipe
from .released import INERT
from .stand_ins import PACKAGE, stand_in


class _IntoStandIns(pickle.Unpickler):
    """Where we do the loading, not even a class that has kept its name takes part."""

    def find_class(self, module: str, name: str) -> Any:
        own = module.removeprefix(f"{PACKAGE}.")
        if own != module and name in INERT.get(own, "").split():
            return stand_in(own, name)
        return super().find_class(module, name)


def unpack(packed: Any) -> Any:
    return _IntoStandIns(BytesIO(packed)).load() if isinstance(packed, bytes) else packed


def old_band(state: dict[str, Any]) -> tuple[dict[str, Any], tuple[int, Any]]:
    """The fields, and the format of the fit and model with those two, which may be packed."""
    fields = dict(state)
    version = fields.pop("format")
    about = dict(vars(fields.pop("_source" if version == 1 else "_provenance")))
    fit, model = about.pop("fit", None), about.pop("model")
    if type(model) is StoredFit:  # in format 1, curves and fields were their own model
        fit, model = model, None
    if recipe := fields.get("_recipe"):
        fields["_recipe"] = _recipe(**vars(recipe))
    packed = fields.pop("_packed_fit", (fit, model))
    return fields | {"_provenance": about}, (version, packed)


def _recipe(packed: bytes, points: Any) -> Recipe | None:
    try:
        request, sampling = unpack(packed)
        return Recipe.of(request, sampling, points)
    except Exception:  # a user's own target, which is missing here
        return None
