from ....base.records import Floats
from ....terms.formula.tapes import Tapes

class Lagrangian:
    cost: float
    def __init__(self, n: int, tapes: Tapes, most: float = ...) -> None: ...
    def at(self, point: Floats, weights: Floats) -> Floats: ...
