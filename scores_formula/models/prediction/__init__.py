"""What a fit's own subjects say about new ones. `Fit` imports this, so it imports no model."""

from .method import PredictsSubjects

__all__ = ["PredictsSubjects"]
