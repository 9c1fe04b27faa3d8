from typing import Any

from ...base.labels import Indices
from ...base.records import Floats
from .regulariser import Regulariser

class Outside:
    """The blocks that are held at 0, and the gradients of the smooth parts in them."""

    marked: Any
    """Whether each block is outside. Its owner writes to it."""
    gradients: Floats
    """Of each objective, in the penalty's order."""
    residual: Floats
    """Each variable's least subgradient, if ``must_move`` has found it since ``begin``, or 0."""

    def __init__(
        self, penalty: Regulariser, order: Indices, linear: Floats, diagonals: Floats
    ) -> None:
        """``penalty`` has every variable, in this order. ``diagonals`` bound the Hessians'."""

    def begin(self) -> None:
        """Set the gradients to those of the linear terms."""

    def add(
        self, owner: int, gradient: Floats, norms: Floats | None = None, error: float = 0
    ) -> None:
        """Add to an objective's gradient, and ``error * norms`` to the bounds on its error."""

    def stays(self, weights: Floats) -> bool:
        """Whether 0 is optimal for this sum with any gradients that are within the errors."""

    def must_move(self, weights: Floats, accuracy: float, floor: float) -> bool:
        """Whether a residual is more than ``Regulariser.judge`` would allow."""

    def is_near(self, weights: Floats, margin: float) -> bool:
        """Whether a block would move if the gradients were greater by this share."""

    def ranked(self, weights: Floats, margin: float) -> Indices:
        """Return the blocks that would: those with a residual first, and then by gain."""
