"""Teaching the statsmodels or pygam object at `band.model` its formula.

Those libraries match a frame's columns by position. The object keeps its type, and its methods
that predict are replaced on the instance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data import as_frame, require_columns, with_names

_PREDICTING = ("predict", "get_prediction", "predict_mu", "confidence_intervals")


def predict_by_name(model: Any, fit: Any, columns: Sequence[str]) -> Any:
    """`fit._model_rows(frame)` gives the library's matrix, named `columns`, and the offset."""
    vars(model)["_fit"] = fit
    for name in _PREDICTING:
        if hasattr(model, name):
            vars(model)[name] = _ByName(model, name, tuple(columns))
    if hasattr(model, "_exclude"):
        vars(model)["summary"] = partial(print, fit)  # pygam's own needs the tests that it lacks
        model._exclude += (*_PREDICTING, "summary")  # from its parameters
    return model


@dataclass(frozen=True, eq=False, repr=False)
class _ByName:
    model: Any
    method: str
    columns: tuple[str, ...]

    def __call__(self, rows: Any = None, *args: Any, **options: Any) -> Any:
        rows, fit = options.pop("exog", options.pop("X", rows)), self.model._fit
        owner = getattr(self.model, "_results", self.model)
        own = getattr(type(owner), self.method)
        if isinstance(rows, pd.Series) and rows.index.isin([*fit._columns(), *self.columns]).any():
            rows = pd.DataFrame([rows.to_dict()], [rows.name])  # one row of a frame
        if not (isinstance(rows, Mapping) or hasattr(rows, "columns")):
            return own(owner, rows, *args, **options)
        frame, needed = as_frame(rows, "The new rows"), fit._columns()
        frame = with_names(frame, needed)
        index = rows.index if isinstance(rows, pd.DataFrame) else frame.index
        names = list(map(str, frame.columns))
        if {*names} == {*self.columns} and ("(Intercept)" in names or not {*needed} <= {*names}):
            return own(owner, frame[list(self.columns)].set_axis(index), *args, **options)
        if not {*needed} <= {*names} and self._is_matrix(names):
            return own(owner, rows, *args, **options)
        require_columns(frame, needed, "The new rows")
        matrix, offset = fit._model_rows(frame)
        if owner is not self.model:
            options = {"offset": offset, **options} if offset.any() else options
            return own(owner, pd.DataFrame(matrix, index), *args, **options)
        means = own(owner, matrix, *args, **options)
        if offset.any():
            means = owner.link.mu((owner.link.link(means, None).T + offset).T, None)
        return np.asarray(means)

    def _is_matrix(self, names: list[str]) -> bool:
        """Whether a frame is the library's own matrix: no column of the data is out of place."""
        formula = self.model._fit._sample.design.formula
        data = {*formula.variables, *formula.response_variables}
        return len(names) == len(self.columns) and all(
            given == own or given not in data
            for given, own in zip(names, self.columns, strict=True)
        )
