from ...base.records import Floats
from ..data.task import Minimax

class Levels:
    """How far a point is from solving a task, row by row.

    Attributes:
        levels: ``mix @ F − reference``.
        sizes: The sizes of what was added up in them.
    """

    levels: Floats
    sizes: Floats

    def __init__(self, task: Minimax, values: Floats, jacobian: Floats, x: Floats) -> None: ...
    def mismatch(
        self, multipliers: Floats, tol: float, share: float, before: Floats | None
    ) -> float:
        """Return by how many times the allowed amount the levels break complementarity.

        A shared row may be off by ``share`` of the most that one has moved since ``before``.
        """

    def ascend(
        self, multipliers: Floats, usual: Floats, responses: Floats, factor: float
    ) -> Floats:
        """Maximise levels·δ − ½δᵀ·responses·δ, changing no multiplier by more than ``factor``.

        The shared multipliers keep their sum. Returns the new ones.
        """
