"""R's .rda, .RData and .rds files, as pandas and numpy objects."""

from .reader import read_r

__all__ = ["read_r"]
