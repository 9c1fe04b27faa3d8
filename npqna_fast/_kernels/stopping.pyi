from .iterate import Iterate
from .projection import Projector

class Stopping:
    def __init__(self, point: Iterate, region: Projector, tol: float) -> None: ...
