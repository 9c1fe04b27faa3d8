import numpy as np
from numpy.typing import NDArray

from .model import Floats

def farthest(
    points: Floats, known: Floats, count: int, radius: float
) -> tuple[NDArray[np.intp], Floats]: ...
