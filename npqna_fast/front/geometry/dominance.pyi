import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats

def nondominated(values: Floats, trade: float = 0.0) -> NDArray[np.bool_]:
    """Mark the rows that no other dominates, and of equal rows the first.

    With ``trade``, that share of each row's sum is first added to each of its values.
    """

def best_rivals(values: Floats, rivals: Floats, least: float) -> NDArray[np.intp]:
    """Return the rival that dominates each row by the greatest sum above ``least``, or −1."""
