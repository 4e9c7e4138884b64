"""Simultaneous confidence bands and regions from an R formula."""
