import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats

def nondominated(values: Floats, trade: float = 0.0) -> NDArray[np.bool_]:
    """Mark the rows that no other dominates, and of equal rows the first.

    With ``trade``, that share of each row's sum is first added to each of its values.
    """

def best_rivals(values: Floats, rivals: Floats, least: float) -> NDArray[np.intp]:
    """Return the rival that dominates each row by the greatest sum above ``least``, or −1."""

def threats(values: Floats, front: Floats) -> NDArray[np.bool_]:
    """Mark the rows that are as good as a row of the front, or lower than all in some column.

    Further columns of the values are ignored. The memory grows with the square of the front's rows.
    """
