import numpy as np
from numpy.typing import NDArray

from .model import Floats

def mixed_floors(
    normals: Floats, near: NDArray[np.intp], weights: Floats, floors: Floats
) -> Floats: ...
