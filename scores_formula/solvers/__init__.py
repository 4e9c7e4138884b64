"""Fitting on plain arrays: least squares, GLMs, REML and random effects."""
