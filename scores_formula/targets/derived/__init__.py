"""Columns of the data that were computed from others, as a square, a step or a dummy is."""

from .columns import Columns, Rule
from .dummies import half_set, possible_settings
from .search import find_rules

__all__ = ["Columns", "Rule", "find_rules", "half_set", "possible_settings"]
