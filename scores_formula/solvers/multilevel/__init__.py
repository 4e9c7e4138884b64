"""One model and one solver for GLMs, GAMs, random effects and serial errors that fit in memory.

As in lme4, each step can be called alone: `Effects` and `Model` state the problem, `criterion`
evaluates it, `search` optimises it, and `uncertainty` says how well the variances are known.
"""

from .effects import Component, Effects, Grouping
from .fitting import solve
from .mode import penalised_fit
from .model import Equations, Model
from .posterior import Posterior
from .serial import Serial
from .solution import Solution

__all__ = [
    "Component",
    "Effects",
    "Equations",
    "Grouping",
    "Model",
    "Posterior",
    "Serial",
    "Solution",
    "penalised_fit",
    "solve",
]
