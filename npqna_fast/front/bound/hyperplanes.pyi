import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats

def mixed_supports(
    normals: Floats, near: NDArray[np.intp], weights: Floats, supports: Floats
) -> Floats: ...
