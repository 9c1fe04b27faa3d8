import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats

class Hull:
    def __init__(self, points: Floats) -> None: ...
    def depths(self, ys: Floats) -> Floats: ...
    def deeper(
        self, ys: Floats, bounds: Floats, level: float, enough: float, most: int
    ) -> tuple[NDArray[np.intp], Floats, NDArray[np.intp], Floats]: ...
