"""Subjects' trials or visits over any domain, such as channel by time, or a volume.

The domain is cut into strips, which the engine for curves fits one at a time. They share the
subjects, and so the draws.
"""

from .fit import MultichannelFit, fit_multichannel

__all__ = ["MultichannelFit", "fit_multichannel"]
