from typing import Any

from ....base.records import Floats
from ..regulariser import Regulariser
from .spikes import Spikes

class Descent:
    """Minimises a quadratic plus a penalty, one block at a time, with no factorisation."""

    def __init__(self, capacity: int, widest: int, finder: Spikes) -> None:
        """``widest`` is the size of the largest block."""

    def use(self, matrix: Any, ridge: Floats | None, changed: bool) -> None:
        """Set the Hessian: the leading block of ``matrix``, or matrix·matrixᵀ + diag(ridge).

        With a ridge it may be CSR. Unless it has ``changed``, the matrix may only have grown.
        """

    def minimise(
        self, penalty: Regulariser, x: Floats, gradient: Floats, allowed: Floats, most: int
    ) -> bool:
        """Move x until the residuals are ``allowed``. Return whether ``most`` sweeps sufficed.

        If they did not, x is no worse than it was.
        """

    def responses(self, penalty: Regulariser, x: Floats, jacobian: Floats) -> Floats:
        """As ``Face.responses``."""
