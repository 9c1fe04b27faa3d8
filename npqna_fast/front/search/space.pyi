from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...base.records import Floats

class Space:
    n: int
    def __init__(
        self, lower: Floats, upper: Floats, allowed: Sequence[ArrayLike | None] | None, seed: int
    ) -> None: ...
    def unclaimed(self, points: Floats) -> NDArray[np.bool_]:
        """Move discrete variables to allowed values, in place. Claim and mark the new rows."""
    def sample(self, count: int) -> Floats:
        """Return a Latin hypercube, which is not claimed."""
    def shares(self, count: int, evenness: int) -> Floats:
        """Draw numbers that add up to 1, from the Dirichlet distribution with this parameter."""
