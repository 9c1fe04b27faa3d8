from ...base.records import Floats
from .archive import Archive
from .space import Space

class Scan:
    rediscovered: bool
    """Whether the combination of all the lines' best places had been evaluated before."""
    def __init__(self, space: Space, archive: Archive) -> None: ...
    def begin(
        self,
        base: tuple[Floats, Floats, Floats],
        weights: Floats,
        first_grid: int,
        most_grid: int,
        relaxed: bool,
    ) -> None:
        """``base`` is a row of x, f and violation. A ``relaxed`` scan ignores violations."""
    def ask(self, last: bool = False) -> Floats:
        """Return the next round's points, or none at the end. ``last`` combines what is known."""
    def tell(self, x: Floats, f: Floats, violation: Floats) -> None:
        """Take the values at the first rows of the latest ``ask``."""
