import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats

class Archive:
    n: int
    m: int
    size: int
    rays: int
    feasible: bool
    volume: float
    depth: float
    def __init__(self, n: int, m: int, rays: int) -> None: ...
    def set_rays(self, rays: int) -> None:
        """Choose the elite again, from all rows, with this many rays."""
    def offer(self, x: Floats, f: Floats, violation: Floats) -> None:
        """Keep those of these points that are good. A violation of 0 is feasible."""
    def lowest(self, found: tuple[Floats, Floats, Floats], weights: Floats) -> int:
        """Return the row whose weighted sum of normalised values is least and finite, or −1."""
    def aimed_at(self, weights: Floats) -> int:
        """Return the row of the elite whose greatest weighted value, or its violation, is least."""
    def keep(self, rows: NDArray[np.intp]) -> None:
        """Drop all but these rows."""
    def rows(self) -> tuple[Floats, Floats, Floats]:
        """Return views of x, f and the violations. Some rows are dominated by later ones."""
    def elite_rows(self) -> NDArray[np.intp]: ...
    def ranges(self) -> tuple[Floats, Floats]:
        """Return the ideal point and the spans by which the objectives are normalised."""
