"""FPCA by itself: the function-on-scalar model with only a mean."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...data import as_frame, require_columns
from ...data.snapshots import frame_snapshot, snapshot
from ...data.tables import only_variables
from ...data.wide import from_wide
from ...errors import ScoresError, recording, require_names
from ...formula import parse_formula
from ...options import refuse
from ...results.calls import with_call
from ...threads import on_one_thread
from .components import read_truncation
from .fit import FunctionalFit, fit_sample
from .sample import read_curve_sample


@on_one_thread
@recording()
def fpca(
    data: Any,
    outcome: Any = None,
    *,
    domain: str | None = None,
    id: str | None = None,
    visit: str | Sequence[str] | None = None,
    times: Any = None,
    pve: float | None = None,
    npc: int | tuple[int, int] | None = None,
    knots: int | None = None,
) -> FunctionalFit:
    """Smoothed functional principal components of dense, sparse or repeated curves.

    Complete curves use FACE (Xiao, Zipunnikov, Ruppert and Crainiceanu 2016). Otherwise the
    covariance is smoothed from the observed pairs (Yao, Müller and Wang 2005), on two levels if
    there are visits (Di, Crainiceanu, Caffo and Punjabi 2009). Scores are conditional expectations.

    Parameters
    ----------
    data : matrix or frame
        A matrix with a row per curve and NaN for gaps, or a long frame.
    outcome, domain, id, visit : str
        For a long frame, its columns; `visit` may be several. After a matrix, the times may come
        second.
    times : sequence
        For a matrix, the time of each column.
    pve : float
        Keep the components that explain this proportion of the variance. The default is 0.99.
    npc : int or (int, int)
        Keep this many components instead; two numbers for subjects and visits.
    knots : int
        The number of intervals of the covariance's P-splines. The default is at most 15.

    Returns
    -------
    FunctionalFit
        With `eigenfunctions`, `eigenvalues`, `scores` and `fitted_curves`. The mean is the one
        column of `coefficients`.

    Examples
    --------
    >>> import numpy as np
    >>> rng, t = np.random.default_rng(0), np.linspace(0, 1, 30)
    >>> curves = np.outer(rng.normal(0, 2, 400), np.sqrt(2) * np.sin(np.pi * t))
    >>> fit = fpca(curves + rng.normal(0, 0.1, curves.shape), times=t)
    >>> fit.eigenvalues.round(), fit.eigenfunctions.shape, fit.scores.shape
    (array([4.]), (30, 1), (400, 1))
    """
    truncation = read_truncation(npc, pve, knots)
    if not isinstance(outcome, str):
        refuse(
            "a matrix of curves", {"domain": domain, "id": id, "visit": visit}, "Name the outcome."
        )
        data, outcome, domain, id = from_wide(data, outcome, times=times), "y", "t", "id"
    elif times is not None or domain is None or id is None:
        raise ScoresError("For a long frame, name its columns with domain= and id=, not times=.")
    visits = require_names("visit", visit)
    names = [outcome, domain, id, *visits]
    frame = as_frame(only_variables(data, names))
    require_columns(frame, names, "fpca")
    if len(set(names)) < len(names):
        raise ScoresError("outcome, domain, id and visit must be different columns.")
    quoted = outcome.replace("\\", "\\\\").replace("`", "\\`")
    formula = parse_formula(
        f"{outcome if outcome.isidentifier() else f'`{quoted}`'} ~ 1", frame.columns
    )
    sample = read_curve_sample(
        formula, frame, domain=domain, id=id, visit=visits, weights=None, period=None
    )
    return with_call(
        fit_sample(replace(sample, truncation=truncation), mixed_model=True), "fpca",
        data=frame_snapshot(frame, names), outcome=outcome, domain=domain, id=id,
        visit=list(visits) or None, pve=pve, npc=snapshot(npc), knots=knots,
    )  # fmt: skip
