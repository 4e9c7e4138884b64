"""From an old fit's attributes to the call that makes it."""

from typing import Any

from ..errors import ScoresError, quietly
from ..results.calls import Call, StoredFit
from .curves import curves_call
from .fields import field_call
from .regressions import mixed_call, regression_call, scalar_on_function_call
from .tables import Old


def _external_call(fit: Old) -> Call:
    model, *others = fit.state["_adapt"].args
    if not hasattr(model, "coef_"):
        return Call("statsmodels", {"results": model, "data": others[1]})
    notes = vars(fit._about)["notes"]
    return Call("pygam", {"gam": model, "names": others[0], "rows": others[1], "notes": notes})


# The first of these attributes that a fit has tells its kind.
_KINDS = {
    "_adapt": _external_call,
    "_estimates": curves_call,
    "_maps": field_call,
    "_specification": mixed_call,
    "_subjects": scalar_on_function_call,
    "_sample": regression_call,
}


def reopen_old(fit: Any, state: dict[str, Any]) -> None:
    """Make `fit` a stored one. It never raises, which would take its band down too."""
    try:
        with quietly():
            call = next(find for name, find in _KINDS.items() if name in state)(Old(state))
    except Exception as error:  # it runs the code of a user's formula
        fault = str(error) if type(error) is ScoresError else type(error).__name__
        call = Call("fit_model", {}, fault=fault)
    vars(fit)["_call"] = call
    object.__setattr__(fit, "__class__", StoredFit)
