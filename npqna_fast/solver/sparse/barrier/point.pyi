from ....base.records import Floats

class BarrierPoint:
    state: Floats
    evaluated: Floats
    residual: Floats
    multipliers: Floats
    gap: float
    excess: float
    def lasting_gap(self) -> float: ...
