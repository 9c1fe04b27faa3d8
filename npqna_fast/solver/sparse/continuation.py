"""Predicts each solution of a chain from those before it."""

from __future__ import annotations

import numpy as np

from ...base.records import Floats

# A prediction reaches at most this many times as far as the step before it.
_FARTHEST = 3.0
# The tasks must lie on a line, to this share of the step.
_ASIDE = 0.5


class Trail:
    """The primal and dual solutions of the latest tasks."""

    def __init__(self) -> None:
        self._solved: list[tuple[Floats, Floats]] = []

    def __len__(self) -> int:
        return len(self._solved)

    def clear(self) -> None:
        self._solved.clear()

    def add(self, task: Floats, state: Floats) -> None:
        self._solved = [*self._solved[-1:], (task, state.copy())]

    @property
    def last(self) -> Floats:
        return self._solved[-1][1]

    def predict(self, task: Floats, out: Floats) -> None:
        """Extend the secant through the last two solutions, if the task continues their line."""
        (before, older), (latest, state) = self._solved[0], self._solved[-1]
        behind, ahead, share = latest - before, task - latest, 0.0
        if length := behind @ behind:
            along = float(ahead @ behind / length)
            if along**2 * length >= (1 - _ASIDE**2) * (ahead @ ahead):
                share = min(max(along, -1.0), _FARTHEST)
        np.subtract(state, older, out=out)
        out *= share
        out += state


def task_vector(mix: Floats, references: Floats, sizes: Floats) -> Floats:
    """Return a task as a point. ``sizes`` has the usual weight of each objective.

    Raising all references alike changes no solution.
    """
    return np.append(mix / sizes, references - references.sum() / len(references))
