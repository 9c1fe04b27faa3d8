from ....base.records import Floats

class Exhausted(Exception): ...

class TaskFunctions:
    evaluations: int
    jacobians: int
    task: Floats
    def allow(self, evaluations: int, deadline: float) -> None: ...
