"""Opening the pickles of formats 1 and 2, which hold every object that went into a fit.

Those objects open as mere attributes (`stand_ins`). The call and the data are recovered from them
(`fits`), and today's code makes the fit again when it is first used.
"""

from .stand_ins import install

__all__ = ["install"]
