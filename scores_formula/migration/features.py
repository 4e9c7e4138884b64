"""What an old pygam model needs to predict. It keeps no data, so it cannot be fitted again."""

import numpy as np

from ..arrays import Floats


class Integrals:
    weights: Floats  # (T, k)

    def __call__(self, curves: Floats) -> Floats:
        return curves @ self.weights


def with_ones(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), x])
