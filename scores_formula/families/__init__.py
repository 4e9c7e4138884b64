"""Families: what a model assumes of its outcome. Importing a family's module registers it."""

from . import beta, continuous, counts  # noqa: F401
from .base import Family, read_family
from .scale import ResponseScale

__all__ = ["Family", "ResponseScale", "read_family"]
