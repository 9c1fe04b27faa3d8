from ...base.records import Floats
from .regulariser import Regulariser

class Descent:
    """Minimises a quadratic plus a penalty, one block at a time, with no factorisation."""

    def __init__(self, capacity: int, widest: int) -> None:
        """``widest`` is the size of the largest block."""

    def use(self, matrix: Floats, ridge: Floats | None, changed: bool) -> None:
        """Set the Hessian: the leading block of ``matrix``, or matrix·matrixᵀ + diag(ridge).

        Unless it has ``changed``, it may only have grown since the last call.
        """

    def minimise(
        self, penalty: Regulariser, x: Floats, gradient: Floats, allowed: Floats, most: int
    ) -> bool:
        """Move x until the residuals are ``allowed``. Return whether ``most`` sweeps sufficed.

        Groups that seem far from moving are passed over, so the caller must check the result.
        """

    def responses(self, penalty: Regulariser, x: Floats, jacobian: Floats) -> Floats:
        """As ``Face.responses``."""
