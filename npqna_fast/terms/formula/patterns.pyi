from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

class Pushes(NamedTuple):
    pushes: NDArray[np.intc]
    size: int
    slots: NDArray[np.intc]
    partners: NDArray[np.intc]

class Edges:
    def __init__(
        self, first: int, steps: NDArray[np.void], starts: NDArray[np.intc], slots: NDArray[np.intc]
    ) -> None: ...
    def jacobian(self) -> Pushes: ...
    def hessian(self) -> Pushes: ...
