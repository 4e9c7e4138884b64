"""R's formula language: from a formula and a data frame to R's model matrix."""

from scores_formula.formula.covariates import Covariate
from scores_formula.formula.design import Design, build_design, evaluate_outcome
from scores_formula.formula.expressions import Expression
from scores_formula.formula.parse import Formula, Special, parse_formula

__all__ = [
    "Covariate",
    "Design",
    "Expression",
    "Formula",
    "Special",
    "build_design",
    "evaluate_outcome",
    "parse_formula",
]
