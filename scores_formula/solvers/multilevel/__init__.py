"""One model and one solver for GLMs, GAMs, random effects, serial errors and curves.

As in lme4, each step can be called alone: `Effects` and `Model` state the problem, `elimination`
solves it, `criterion` evaluates it, `search` optimises it, and `uncertainty` says how well the
variances are known. Rows that are too many to hold are `streamed` into the same steps.
"""

from .effects import Effects
from .fitting import solve
from .grouping import Component, Grouping
from .mode import penalised_fit
from .model import Equations, Model
from .posterior import Posterior
from .serial import Serial
from .solution import Solution
from .streamed import Likelihood, ScoreFit, Spare, fit_scores

__all__ = [
    "Component",
    "Effects",
    "Equations",
    "Grouping",
    "Likelihood",
    "Model",
    "Posterior",
    "ScoreFit",
    "Serial",
    "Solution",
    "Spare",
    "fit_scores",
    "penalised_fit",
    "solve",
]
