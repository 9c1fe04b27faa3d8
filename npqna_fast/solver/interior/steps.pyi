from collections.abc import Callable
from typing import Any

from ...base.matrix import Matrix
from ...base.records import Floats

class StackedRows:
    """K: the ``kinked`` coordinates, the rows of ``general``, then signed coordinates."""

    def __init__(self, kinked: Any, general: Matrix, bounded: Any, signs: Floats) -> None: ...
    def times(self, y: Floats) -> Floats: ...

class PrimalDual:
    """A point of the program of program.py. It moves the arrays that it was given."""

    pi: Floats
    """The equalities' multipliers."""
    unmet: Floats
    """Each inequality's value less its slack."""
    unequal: Floats
    hinges: Floats
    """Cs."""
    gap: float
    curvatures: Floats
    """D on the general rows. ``diagonal`` has it on the coordinates."""
    diagonal: Floats
    border: Floats
    corner: Floats

    def __init__(
        self,
        rows: StackedRows,
        data: tuple[Floats, ...],
        point: tuple[Floats, Floats, Floats, Floats],
        t: float,
    ) -> None:
        """``data`` is offset, C, shared, E, level and each inequality's share of the gap on the
        central path. ``point`` is y, s, w and z."""

    def measure(self, G: Floats, J: Floats) -> None:
        """Find the gap and the residuals, given G and its Jacobian at y."""

    def errors(self) -> tuple[Floats, float]:
        """Return the Lagrangian's gradient in y, and what the other residuals add to the gap."""

    def linearise(self) -> None:
        """Write the parts of Newton's matrix [[H + KᵀDK, borderᵀ], [border, corner]]."""

    def step(
        self,
        solve: Callable[[Floats], Floats],
        least_gap: float,
        together: bool,
        shorten: Callable[[Floats, float], float],
    ) -> bool:
        """Predict, correct and move. With ``together``, primal and dual steps are equally long.

        ``shorten`` then gets the direction, which begins with y's, and may lower that length.
        """

def equilibrate(M: Floats, iterate: PrimalDual, ridge: float) -> tuple[Floats, Floats]:
    """Return Newton's matrix with its rows and columns scaled, and the scales.

    M's lower triangle is that of H plus the general rows' part.
    """
