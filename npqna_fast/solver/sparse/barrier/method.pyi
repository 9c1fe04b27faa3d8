from collections.abc import Callable
from typing import Any

from ....base.records import Floats
from .functions import TaskFunctions
from .point import BarrierPoint

class BarrierMethod:
    functions: TaskFunctions
    point: BarrierPoint
    kkt: Any
    search: Any
    iterations: int
    observer: Callable[[], bool] | None
    def __init__(self, layout: Any, convex: bool, tol: float, most_iterations: int) -> None: ...
    def set_task(
        self, mix: Floats, references: Floats, gap_share: float, most_gap: float
    ) -> None: ...
    def survey(self, x: Floats, inside: bool) -> tuple[Floats, list[float]]: ...
    def solve_from(self, x: Floats, near: bool) -> int: ...
    def solve_predicted(self, caution: float, boldly: bool) -> int: ...
