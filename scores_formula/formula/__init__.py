"""R's formula language: from a formula and a data frame to R's model matrix."""

from .bars import RandomTerm
from .covariates import Covariate
from .design import Design, build_design, evaluate_outcome
from .expressions import Expression
from .parse import Formula, Special, parse_formula

__all__ = [
    "Covariate",
    "Design",
    "Expression",
    "Formula",
    "RandomTerm",
    "Special",
    "build_design",
    "evaluate_outcome",
    "parse_formula",
]
