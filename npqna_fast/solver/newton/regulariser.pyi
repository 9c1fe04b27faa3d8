from typing import Any

from ...base.records import Floats

class Regulariser:
    """The separable part of each objective, on blocks of consecutive coordinates.

    A coordinate has bounds, and slopes −left and right on the two sides of its centre. A block
    adds a multiple of its 2-norm; its centres are then 0, and its bounds 0 or infinite.
    """

    offsets: Any
    """Where each block begins, and the last ends."""
    slopes: Floats
    """The size of each coordinate's subgradients in the mix."""

    def __init__(
        self,
        starts: Any,
        centre: Floats,
        lower: Floats,
        upper: Floats,
        left: Floats,
        right: Floats,
        norms: Floats,
    ) -> None:
        """``left`` and ``right`` are (m, n), and ``norms`` is (m, blocks)."""

    def mix(self, weights: Floats) -> None:
        """Choose the weighted sum that the minimisers work on."""

    def add(self, x: Floats, values: Floats, jacobian: Floats | None) -> None:
        """Add each objective's value, and its gradient where it has one."""

    def judge(
        self,
        weights: Floats,
        x: Floats,
        jacobian: Floats,
        roots: Floats,
        sizes: Floats,
        accuracy: float,
    ) -> tuple[Floats, Floats, Floats, float, float]:
        """Mix the penalty, and measure how far x is from minimising it plus the smooth parts.

        A residual may be ``accuracy`` times the slopes that cancel in it, plus a floor times the
        root of its curvature. ``roots`` has those of each objective, and ``sizes`` of their values.

        Returns:
            The smooth gradient, the residuals, what is allowed, the floor, and the worst ratio.
        """

    def proximal(self, steps: Floats, v: Floats) -> Floats:
        """Return the mix's proximal point. Each block takes the step of its first coordinate."""

    def bends(self, x: Floats) -> tuple[Floats, Floats]:
        """Return b and u, such that a block's Hessian is b·(I − uuᵀ). If it is held, b is ∞."""

    def extrapolated(self, x: Floats, earlier: Floats, share: float) -> Floats:
        """Move on by a share of the step from ``earlier`` to x, as far as the kinks and bounds.

        Coordinates that ``earlier`` lacks were 0.
        """

    def count_idle(self, x: Floats) -> int:
        """Count the blocks that are 0."""

    def free(self, x: Floats) -> Any:
        """Mark the coordinates along which the mix is smooth."""
