"""Finding data whose maximum likelihood estimate is infinite.

Albert and Anderson (1984) give the condition, and Konis (2007) the linear programme.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit

from ..arrays import Floats, unit_rows
from ..errors import ScoresError, listing
from ..families import Family

# Separating rows lose a factor e of their weight in each step. Many more, and rounding hides them.
_NEWTON_STEPS = 15


def require_no_separation(
    matrix: Floats, outcome: Floats, weights: Floats, family: Family, names: Sequence[str]
) -> None:
    """Refuse data in which some combination of the columns predicts extreme outcomes perfectly.

    `matrix` has full column rank. Large but finite estimates pass.
    """
    matrix, outcome, binomial = matrix[weights > 0], outcome[weights > 0], family.is_proportion
    pull = family.at_boundary(outcome)
    if not pull.any() or not matrix.shape[1]:
        return
    basis, triangle = np.linalg.qr(matrix / np.linalg.norm(matrix, axis=0))
    if _newton_settles(basis, outcome if binomial else np.sign(outcome), binomial):
        return
    direction = _separating_direction(basis, triangle, pull)
    if direction is None:
        return
    large = np.abs(direction) > 1e-6 * np.abs(direction).max()
    blamed = [name for name, used in zip(names, large, strict=True) if used]
    blamed = [name for name in blamed if name != "(Intercept)"] or blamed
    fault = "predict the outcome perfectly" if binomial else "pick out only zeros"
    raise ScoresError(
        f"The data show separation: in some or all rows, the values of {listing(blamed)} {fault}, "
        "so the estimates are infinite. Remove that term, merge sparse levels, or add data."
    )


def _newton_settles(basis: Floats, outcome: Floats, binomial: bool) -> bool:
    """Whether a Newton step moves no linear predictor by 1, which proves the estimate finite.

    The residuals after such a step keep their signs and are orthogonal to the columns, so no
    direction can improve every row. Existence depends on neither the link nor the weights.
    """
    linear = np.zeros(len(outcome))
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            mean = expit(linear) if binomial else np.exp(linear)
            information = (basis.T * (mean * (1 - mean) if binomial else mean)) @ basis
            if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < 1e-12:
                return False
            step = basis @ np.linalg.solve(information, basis.T @ (outcome - mean))
            if np.abs(step).max() < 0.5:
                return True
            linear += step
    return False


def _separating_direction(basis: Floats, triangle: Floats, pull: Floats) -> Floats | None:
    """The sparsest coefficients that move some rows their own way and none the other way."""
    rows, _ = unit_rows(basis)
    free, pinned = rows[pull != 0] * pull[pull != 0, None], rows[pull == 0]
    # The unknowns are the direction in the basis, then bounds on its coefficients' sizes.
    count = len(triangle)
    to_columns = np.linalg.inv(triangle)
    to_columns /= np.abs(to_columns).max()
    sizes = np.block([[to_columns, -np.eye(count)], [-to_columns, -np.eye(count)]])
    padding = ((0, 0), (0, count))
    solution = linprog(
        np.repeat([0.0, 1.0], count),
        A_ub=np.vstack([np.pad(-free, padding), sizes]),
        b_ub=np.zeros(len(free) + 2 * count),
        A_eq=np.pad(np.vstack([pinned, free.sum(axis=0)]), padding),
        b_eq=np.append(np.zeros(len(pinned)), len(free)),
        bounds=(None, None),
    )
    return to_columns @ solution.x[:count] if solution.success else None
