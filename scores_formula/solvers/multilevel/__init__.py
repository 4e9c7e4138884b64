"""Models with random effects, correlated errors, or a family with a parameter of its own.

As in lme4, each step can be called alone: `Effects` and `Model` state the problem, `criterion`
evaluates it, `search` optimises it, and `uncertainty` says how well the variances are known.
"""

from .criterion import Equations, Model
from .effects import Component, Effects, Grouping
from .fitting import solve
from .serial import Serial
from .solution import Solution

__all__ = ["Component", "Effects", "Equations", "Grouping", "Model", "Serial", "Solution", "solve"]
