from ....base.records import Floats
from ..regulariser import Regulariser

class Face:
    """Minimises a quadratic plus a penalty, keeping a Cholesky factor on the free coordinates."""

    def __init__(self, capacity: int) -> None: ...
    def use(self, matrix: Floats, ridge: Floats | None, changed: bool) -> None:
        """Set the Hessian, which is the leading block of ``matrix``. There is no ridge.

        Unless it has ``changed``, it may only have grown since the last call, and the factor stays.
        """

    def minimise(
        self, penalty: Regulariser, x: Floats, gradient: Floats, allowed: Floats, most: int
    ) -> bool:
        """Move x and its gradient until the residuals are ``allowed``.

        Return whether ``most`` steps by conjugate gradients sufficed.
        """

    def responses(self, penalty: Regulariser, x: Floats, jacobian: Floats) -> Floats:
        """Return J·M⁻¹·Jᵀ, for the Hessian M of the whole function on the free coordinates."""
