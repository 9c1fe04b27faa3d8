from .workspace import Workspace

class Iterate:
    def __init__(self, work: Workspace, scaling: bool) -> None: ...
