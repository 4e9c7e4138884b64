"""Opening the pickles of earlier releases with a plain `pickle.load`.

A pickle names the module and class of every object in it. The modules of format 1 that have since
moved are served here as stand-ins, whose classes turn into today's as their state is set.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

State = dict[str, Any]
_PACKAGE = __name__.rpartition(".")[0]

# Format 1's modules, and where their contents are now. None marks a folder of modules.
_MOVED = {
    "band": "results.band",
    "domain": "data.domain",
    "least_squares": "solvers.least_squares",
    "levels": "regions.levels",
    "links": "families.scale",
    "models.additive.layout": "models.additive.terms",
    "models.functional": None,
    "models.functional.components": "models.curves.components",
    "models.functional.curves": "models.curves.sorting",
    "models.functional.estimation": "models.curves.estimation",
    "models.functional.flats": "models.curves.exact_times",
    "models.functional.mean": "models.curves.mean",
    "models.functional.result": "models.curves.fit",
    "models.functional.sample": "models.curves.sample",
    "models.functional.structure": "models.curves.structure",
    "models.spatial": None,
    "models.spatial.cells": "models.fields.cells",
    "models.spatial.execution": "models.fields.execution",
    "models.spatial.fitting": "models.fields.fitting",
    "models.spatial.results": "models.fields.fit",
    "models.spatial.structures": "models.fields.structures",
    "smooths.mixed": "solvers.scores.reml",
    "smooths.reml": "solvers.reml",
    "targets.question": "targets.request",
}
_RENAMED = {
    "Source": "Provenance",
    "Estimates": "CurveEstimates",
    "Flats": "ExactTimes",
    "MixedFit": "ScoreFit",
    "Structure": "MeanStructure",
}
_ELSEWHERE = {
    "Difference": "targets.differences",
    "Pairwise": "targets.differences",
    "Slope": "targets.slopes",
}


def _fields(dropped: tuple[str, ...] = (), **renamed: str) -> Callable[[State], State]:
    return lambda state: {renamed.get(k, k): v for k, v in state.items() if k not in dropped}


def _provenance(state: State) -> State:
    """Fits to curves and fields were their own model, and still are."""
    is_fit = isinstance(state["model"], import_module(".models.base", _PACKAGE).Fit)
    return {**state, "fit": state["model"], "model": None} if is_fit else {**state, "fit": None}


def _field_fit(state: State) -> State:
    """It kept its maps and data, and not its formula."""
    about = import_module(".results.band", _PACKAGE).Provenance(state["description"])
    return {**state, "_design": None, "_totals": None, "_about": about}


def _curve_sample(state: State) -> State:
    """Its only random terms were FPCA by subject and by visit, and the subjects' own columns."""
    arrange = import_module(".models.curves.random_terms", _PACKAGE).arrange_terms
    terms = arrange(state["curves"], [], state["own_effects"], bool(state["truncation"]), True)
    return _fields(("own_effects",), flats="exact")(state) | {"terms": terms}


def _curve_estimates(state: State) -> State:
    """The scores of the subjects' components and of their own columns were one table."""
    mixed, components = state["mixed"].__dict__, state["components"]
    subject, visit = mixed.pop("subject_scores"), mixed.pop("visit_scores")
    count = len(components[0].values) if components else 0
    mixed["scores"] = [subject[:, :count]] * bool(components)
    mixed["scores"] += [subject[:, count:]] * (subject.shape[1] > count)
    mixed["scores"] += [visit] * (len(components) > 1)
    return state


_UPGRADES: dict[str, Callable[[State], State]] = {
    "Band": _fields(_source="_provenance"),
    "Source": _provenance,
    "Penalties": _fields(pins="ridge"),
    "Flats": _fields(is_flat="is_exact"),
    "CurveSample": _curve_sample,
    "Estimates": _curve_estimates,
    "CellModel": _fields(dropped=("targets",)),
    "FieldFit": _field_fit,
    "Maps": _fields(dropped=("se", "support")),
}


def _stand_in(module: str, name: str) -> Any:
    home = _ELSEWHERE.get(name) or _MOVED[module]
    if home is None or name.startswith("__"):
        raise AttributeError(name)
    today = getattr(import_module(f".{home}", _PACKAGE), _RENAMED.get(name, name))
    if name not in _UPGRADES:
        return today

    def set_state(self: Any, state: State) -> None:
        object.__setattr__(self, "__class__", today)
        getattr(self, "__setstate__", vars(self).update)(_UPGRADES[name](state))

    return type(name, (today,), {"__setstate__": set_state})


class _OldModules:
    """The finder and the loader of the stand-ins."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        if package != _PACKAGE or module not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=_MOVED[module] is None)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        vars(module)["__getattr__"] = lambda name: _stand_in(old, name)


def install() -> None:
    """Python asks this finder only for modules that it finds nowhere else."""
    sys.meta_path.append(_OldModules())  # type: ignore[arg-type]
