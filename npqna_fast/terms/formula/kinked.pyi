import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ..kernel import Kernel
from .tape import TapeKernel

class KinkedKernel(Kernel):
    def __init__(
        self,
        below: TapeKernel,
        leaves: NDArray[np.intc],
        starts: NDArray[np.intc],
        sources: NDArray[np.intc],
        steps: NDArray[np.void],
        operands: NDArray[np.void],
        weights: Floats,
        constant: float,
    ) -> None:
        """The arguments are those of a KinkedTape in kinks.py."""
