"""How far apart points must be, and an order in which to visit them."""

from .tables import tour as tour

# Points closer than this, in normalised objectives, may differ only by the solver's tolerance.
_DISTINCT = 1e-5


def distinct(count: int) -> float:
    """The least distance between two of ``count`` points on a front."""
    return min(_DISTINCT, 0.1 / count)
