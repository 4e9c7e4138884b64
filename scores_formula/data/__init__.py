"""Users' tables, whatever library made them, read into a few plain column types."""

from .columns import Column, clean_column, in_own_zone, read_column, read_weights
from .labels import read_labels
from .tables import as_frame, has_column, raw_column, require_columns, with_names
from .text import alphabetical, recode, require_few_levels, trim

__all__ = [
    "Column",
    "alphabetical",
    "as_frame",
    "clean_column",
    "has_column",
    "in_own_zone",
    "raw_column",
    "read_column",
    "read_labels",
    "read_weights",
    "recode",
    "require_columns",
    "require_few_levels",
    "trim",
    "with_names",
]
