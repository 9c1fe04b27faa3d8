from typing import Any

from numpy.typing import NDArray

from ...base.records import Floats

class Excess:
    """Limits on the columns of a table: sign·(column − limit) is at most 0, or equal to 0."""

    def __init__(
        self,
        width: int,
        source: NDArray[Any],
        sign: Floats,
        limit: Floats,
        equality: NDArray[Any],
        allowed: Floats,
    ) -> None: ...
    def totals(self, values: Floats, sizes: Floats | None, rounding: float) -> Floats:
        """Add up each row's excesses, as shares of their sizes.

        One within ``allowed``, and the share ``rounding`` of its size, counts as none.
        """

class RowExcess:
    """Limits on linear rows. An excess within the share ``rounding`` of a row's terms is none."""

    def __init__(self, rows: Any, lower: Floats, upper: Floats, rounding: float) -> None: ...
    def add_to(self, totals: Floats, points: Floats) -> None:
        """Add each point's excesses, as shares of one more than the rows' terms."""
