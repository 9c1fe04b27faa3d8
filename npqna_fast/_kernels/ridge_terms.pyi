from .model import Floats
from .term import Kernel

LANES: int
MAX_VARIABLES: int

class RidgeKernel(Kernel):
    """Its arrays are described in csrc/ridges.h. Its factor must be 1."""

    def __init__(
        self, m: int, counts: tuple[int, ...], rows: Floats, linear: Floats, steepness: Floats
    ) -> None: ...
