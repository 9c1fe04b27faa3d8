from .lines import Lines
from .model import Floats
from .objectives import Objectives
from .plan import Plan

class Workspace:
    lines: Lines
    plan: Plan
    def __init__(self, lines: Lines, plan: Plan, objectives: Objectives | None) -> None: ...
    def hessian(self) -> tuple[float, Floats | None, Floats | None, Floats | None]: ...
