from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ..kernel import Kernel

class SparseKernel:
    n: int
    rows: int
    jacobian_starts: NDArray[np.intc]
    jacobian_columns: NDArray[np.intc]
    hessian_rows: NDArray[np.intc]
    hessian_columns: NDArray[np.intc]
    def prepare(self, order: int) -> None: ...
    def expand(
        self, point: Floats, weights: Floats | None = None
    ) -> tuple[Floats, Floats, Any]: ...

class TapesKernel(SparseKernel):
    def __init__(self, n: int, tapes: Any, runs: NDArray[np.intc]) -> None: ...

class CalledKernel(SparseKernel):
    def __init__(self, n: int, rows: int, function: Any) -> None: ...

class DenseRows(Kernel):
    def __init__(self, inner: SparseKernel) -> None: ...
