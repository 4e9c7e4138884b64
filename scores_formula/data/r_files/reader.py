"""Choosing an object from one of R's files."""

import os
from typing import Any

from rdata.parser import RObject

from ...errors import ScoresError, suggestion
from ..opening import readable
from .nodes import NotData, Type
from .objects import elements, read_object
from .parsing import DAMAGE, Contents, beyond_us, inventory, read_contents


def read_r(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    encoding: str | None = None,
    max_bytes: float = 1e9,
) -> Any:
    """Read data from a file that R's `save()` or `saveRDS()` wrote. Nothing in it is executed.

    Parameters
    ----------
    path : str or path
        An .rda, .RData or .rds file.
    name : str
        Which object, if the file holds several. "study$visits" is a part of a list.
    encoding : str
        For text that does not declare its own, as in files from before R 3.5 on Windows.
    max_bytes : float
        A file that unpacks to more than this is refused. Reading needs a few times as much memory.

    Returns
    -------
    pandas.DataFrame, dict or array
        A data frame or tibble keeps its factors, contrasts, logicals, dates, times, durations'
        units and missing values. A matrix column becomes several columns, which `from_wide` finds
        by the matrix's name. A list becomes a dict, or a list if it has no names. Vectors and
        arrays become numpy's, or pandas' and xarray's if they have names.
    """
    file = readable(path, encoding, max_bytes)
    if not (name is None or isinstance(name, str)):
        raise ScoresError(f"name must be the name of one object in the file, not {name!r:.100}.")
    contents = read_contents(file, max_bytes, encoding)
    try:
        return _read(contents, name, f"{file.name} holds {inventory(contents.objects)}.")
    except ScoresError:
        raise
    except DAMAGE as error:
        raise beyond_us(file, list(filter(None, contents.objects)), error) from error


def _read(contents: Contents, name: str | None, holds: str) -> Any:
    name, node = _choose(contents, name, holds)
    try:
        return read_object(node, contents.decoder)
    except NotData as error:
        where = (name + error.path).lstrip("$")
        fix = "Save a data frame in R" + (", or choose one with name=." if name else ".")
        if parts := _parts(contents, node):
            fix = f'Choose a part with name="{name}{"$" * bool(name)}...": {inventory(parts)}.'
        subject = repr(where) if where else "This"
        raise ScoresError(f"{subject} is {error.what}, not data. {holds} {fix}") from None


def _choose(contents: Contents, name: str | None, holds: str) -> tuple[str, RObject]:
    objects = contents.objects
    if name is None:
        # As for R's ls(), which leaves out the .Random.seed of a saved workspace.
        visible = [key for key in objects if not key.startswith(".")] or list(objects)
        if len(visible) != 1:
            raise ScoresError(holds + " Choose one with name=." * bool(visible))
        name = visible[0]
    if name in objects:
        return name, objects[name]
    if "" in objects:
        objects = _parts(contents, objects[""])
        holds += f" Its parts are {inventory(objects)}." * bool(objects)
        holds += " An .rds file does not name its object, so leave out name= to read it all."
    for step in name.split("$"):
        if step not in objects:
            hint = suggestion(step, objects) if objects else ""
            raise ScoresError(f"There is no object called {name!r}. {holds} {hint}".rstrip())
        node = objects[step]
        objects = _parts(contents, node)
    return name, node


def _parts(contents: Contents, node: RObject) -> dict[str, RObject]:
    return elements(node, contents.decoder) if node.info.type is Type.VEC else {}
