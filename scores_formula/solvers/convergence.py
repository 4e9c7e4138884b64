"""When a search that has stopped short matters, and how the user hears of it."""

from ..errors import warn

# In standard errors. A search that ends with a shorter step is about as good as one that went on.
LONG_STEP = 1.0


def warn_unconverged(what: str, fix: str) -> None:
    warn(f"{what} did not converge, so the numbers may be wrong. {fix}")
