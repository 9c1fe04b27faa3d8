from .engine import Engine
from .iterate import Iterate

class Subproblem:
    def __init__(self, point: Iterate, engine: Engine, accuracy: float) -> None: ...
