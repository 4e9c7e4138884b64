"""Serving the released names that the package no longer has, even to a plain `pickle.load`."""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .released import INERT, MOVED

PACKAGE = __name__.partition(".")[0]
_MODULES = {*INERT, *MOVED}
_FOLDERS = {name[:at] for name in _MODULES for at, mark in enumerate(name) if mark == "."}
Text = str


class Inert:
    """An old object's attributes, with none of its code."""


class InertFit:
    def __setstate__(self, state: dict[str, Any]) -> None:
        import_module(".fits", __package__).reopen_old(self, state)


def stand_in(module: str, name: str) -> Any:
    if address := MOVED.get(module, {}).get(name):
        home, _, today = address.partition(":")
        return getattr(import_module(f"{PACKAGE}.{home}"), today)
    if name not in INERT.get(module, "").split():
        raise AttributeError(f"module '{PACKAGE}.{module}' has no attribute {name!r}")
    return InertFit if module.startswith("models.") and name.endswith("Fit") else Inert


class _Finder:
    """It adds the stand-ins to today's module of each released name, or else to an empty one."""

    def find_spec(self, name: str, *arguments: Any) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != PACKAGE or module not in _MODULES | _FOLDERS:
            return None
        others = (f for f in sys.meta_path if type(f).__module__ != __name__)
        found = (finder.find_spec(name, *arguments) for finder in others)
        spec = next(filter(None, found), ModuleSpec(name, None, is_package=module in _FOLDERS))
        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, own: Any) -> None:
        self.own = own

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        loader: Any = self.own or self  # which runs the module's code
        module, name, spec.loader = ModuleType(spec.name), spec.name.partition(".")[2], loader
        if name in _MODULES:
            vars(module)["__getattr__"] = partial(stand_in, name)
        if name in _FOLDERS and spec.submodule_search_locations is None:
            module.__path__ = []  # a folder that is now one file must still seem to hold modules
        return module

    def exec_module(self, module: ModuleType) -> None:
        if self.own:  # on a reload
            self.own.exec_module(module)


def install() -> None:
    sys.meta_path.insert(0, _Finder())  # type: ignore[arg-type]
