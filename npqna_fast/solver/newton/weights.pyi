from ...base.records import Floats
from ..data.task import Minimax

class DualIterate:
    """The multipliers of one task's rows. The shared ones add up to 1.

    Attributes:
        weights: ``values @ mix``. Each change makes a new array.
    """

    weights: Floats

    def __init__(self, task: Minimax, tol: float, share: float) -> None:
        """A shared row may be off by ``share`` of the most that one has moved since the task
        before."""

    @property
    def values(self) -> Floats: ...
    @property
    def is_moving(self) -> bool:
        """Whether they have taken a step since a point was last in its place."""

    @property
    def have_overshot(self) -> bool:
        """Whether a step took them far past the dual's maximum, and they are not yet back."""

    def balance(self, steepness: Floats) -> None:
        """Make every row equally steep. That also gives the usual size of each."""

    def begin_at(self, found: Floats) -> None: ...
    def carry_on(self, weights: Floats, values: Floats, steepness: Floats) -> bool:
        """Begin nearest to the weights of the task before, at whose answer F has these values.

        Returns whether the new weights are a multiple of those.
        """

    def is_placed(self, values: Floats, jacobian: Floats, x: Floats) -> bool:
        """Whether the rows' levels at x meet complementarity. The next step is from those."""

    def achieved(self) -> float:
        """Return the levels' change over the last step, as a share of what its responses gave."""

    def independent(self, jacobian: Floats) -> Floats | None:
        """Return the gradients whose responses ``ascend`` needs, if there are any."""

    def ascend(self, responses: Floats | None, secant: float) -> float:
        """Take a Newton step on the dual, with the responses times ``secant``.

        Returns the largest factor by which the ratio of two weights changed, or NaN if all are 0.
        """
