import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats

ROUNDING: float
"""The rounding error of an objective, relative to its value."""

def extent(points: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest value in each column. There must be a row."""

def ranges(
    points: Floats, noise: Floats | float, unit: Floats | float
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Return the fields of ``Scale.of``."""

def normalised(fun: Floats, ideal: Floats, span: Floats) -> Floats:
    """Return ``(fun - ideal) / span``."""

def chords_of(values: Floats, stride: int = 1) -> Floats:
    """Return the distance from each row to the one that is ``stride`` further on."""

def order_by(values: Floats, column: int) -> NDArray[np.intp]:
    """Return the rows in rising order of a column. Ties keep their order."""

def gathered(parts: list[Floats], rows: NDArray[np.intp]) -> Floats:
    """Return ``np.concatenate(parts)[rows]``, for rows in rising order, and copy no others."""

def lowest_rows(values: Floats, shares: Floats) -> NDArray[np.intp]:
    """For each column, return the row that is lowest with this share of its sum added."""

def tour(values: Floats) -> NDArray[np.intp]:
    """Order points so that each is near the one before: up one strip and down the next."""
