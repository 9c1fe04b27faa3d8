from collections.abc import Sequence

from ...base.records import Floats

def add_gram(H: Floats, rows: Floats, factor: float) -> None:
    """Add factor·rowsᵀ·rows to the lower triangle of H's leading block."""

def mix(weights: Sequence[float], matrices: Sequence[Floats], out: Floats) -> None:
    """Set ``out`` to the weighted sum of symmetric matrices, from their leading lower triangles."""

def times(H: Floats, x: Floats) -> Floats:
    """Return the product with x of H, which must be whole. Zeros in x cost nothing."""
