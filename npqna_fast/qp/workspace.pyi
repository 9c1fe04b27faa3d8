from ..base.records import Floats
from ..terms.objectives import Objectives
from .plan import QpPlan
from .rows import QpRows

class Workspace:
    rows: QpRows
    plan: QpPlan
    def __init__(self, rows: QpRows, plan: QpPlan, objectives: Objectives | None) -> None: ...
    def hessian(self) -> tuple[float, Floats | None, Floats | None, Floats | None]: ...
