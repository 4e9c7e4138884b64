"""Penalised smooths: mgcv's bases, their terms, and smoothing parameters by REML."""
