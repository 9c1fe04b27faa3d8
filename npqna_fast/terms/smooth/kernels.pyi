from ...base.matrix import Matrix
from ...base.records import Floats
from ..kernel import Kernel

class LinearKernel(Kernel):
    def __init__(self, c: Floats, constant: float) -> None: ...

class QuadraticKernel(Kernel):
    def __init__(self, Q: Matrix, diagonal: Floats, c: Floats, constant: float) -> None: ...

class LossKernel(Kernel):
    def __init__(self, A: Matrix, targets: Floats, column_norms: Floats) -> None: ...
    def expand(self, residuals: Floats, scale: float) -> tuple[float, Floats]:
        """Return a multiple of the losses at these Ax − targets, and its slopes in them."""
    def bends(self, residuals: Floats, scale: float) -> Floats:
        """Return its second derivatives."""

class LeastSquaresKernel(LossKernel): ...
class LogisticKernel(LossKernel): ...

class ClippedKernel(LossKernel):
    def __init__(
        self,
        A: Matrix,
        targets: Floats,
        column_norms: Floats,
        weight: Floats,
        lower: Floats,
        upper: Floats,
    ) -> None: ...
