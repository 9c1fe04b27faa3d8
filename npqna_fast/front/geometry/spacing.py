"""How far apart points must be, and an order in which to visit them."""

import numpy as np

from ...base.records import Floats
from .points import Indices

# Points closer than this, in normalised objectives, may differ only by the solver's tolerance.
_DISTINCT = 1e-5


def distinct(count: int) -> float:
    """The least distance between two of ``count`` points on a front."""
    return min(_DISTINCT, 0.1 / count)


def tour(values: Floats) -> Indices:
    """Order points so that each is near the one before: up one strip and down the next."""
    strips = (values[:, 0] * np.sqrt(len(values) / 2)).astype(np.intp)
    return np.lexsort(((values[:, 1] - values[:, -1]) * (1 - 2 * (strips % 2)), strips))
