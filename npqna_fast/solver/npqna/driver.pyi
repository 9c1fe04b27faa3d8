from typing import Any

from ...base.options import Options
from ...base.records import Floats
from ...model.compiled import Model
from ..contract import Batch, Limits, Observer, Solved

class Driver:
    """One workspace for one problem and set of options, with the methods of ``Solver``."""

    def __init__(self, model: Model, options: Options) -> None: ...
    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None: ...
    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None: ...
    def project(self, points: Floats) -> Floats: ...
    def minimize(self, x0: Floats, observer: Observer | None) -> tuple[Any, ...]: ...
    def units_at(self, x: Floats, limits: Limits) -> tuple[Floats | None, int]: ...
    def curvature_times(self, j: int, v: Floats) -> Floats:
        """Return B_j v for the current B_j."""

    @property
    def linear_solves(self) -> int:
        """Linear systems that the kernel has solved so far."""
