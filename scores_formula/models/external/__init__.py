"""Bands for models that were fitted elsewhere: one small adapter for each kind."""

from .dispatch import scb_from_model

__all__ = ["scb_from_model"]
