import numpy as np
from numpy.typing import NDArray

from .model import Floats

def farthest(
    points: Floats, known: Floats, count: int, radius: float
) -> tuple[NDArray[np.intp], Floats]: ...
def neediest(
    points: Floats, first: NDArray[np.intp], count: int, radius: float
) -> NDArray[np.intp]: ...
def extent(points: Floats) -> tuple[Floats, Floats]: ...
