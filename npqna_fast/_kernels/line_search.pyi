from .iterate import Iterate
from .options import Options
from .projection import Projector

class LineSearch:
    def __init__(self, point: Iterate, region: Projector, options: Options) -> None: ...
