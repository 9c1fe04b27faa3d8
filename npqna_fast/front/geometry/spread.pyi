import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats

def farthest(
    points: Floats, known: Floats, count: int, radius: float
) -> tuple[NDArray[np.intp], Floats]: ...
def relax(
    points: Floats, charges: Floats, chosen: NDArray[np.intp], fixed: int, reach: float, sweeps: int
) -> NDArray[np.intp]: ...
def neighbours(points: Floats, reach: float) -> NDArray[np.intp]: ...
