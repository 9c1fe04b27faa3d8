"""What was run to build a front, why, and what it cost."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..model import notebook
from ..model.naming import printable

_HEADS = ("stage", "solver", "evaluations", "seconds", "reason")


class Step(NamedTuple):
    """One stage's run. ``solver`` is empty if it only evaluated points. Pickles hold it."""

    stage: str
    solver: str = ""
    reason: str = ""
    evaluations: int = 0
    seconds: float = 0.0


class Log(tuple[Step, ...]):
    """The steps in the order in which they ran. It prints as a table. Pickles hold it."""

    __slots__ = ()

    def __repr__(self) -> str:
        if not self:
            return "Log: no steps"
        rows = [_HEADS, *(tuple(map(printable, row)) for row in self._cells())]
        a, b, c, d, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
        return "\n".join(
            f"{stage:<{a}}  {solver:<{b}}  {count:>{c}}  {seconds:>{d}}  {reason}".rstrip()
            for stage, solver, count, seconds, reason in rows
        )

    def _repr_html_(self) -> str:
        return notebook.whole_table("Log", _HEADS, self._cells())

    def _cells(self) -> list[tuple[str, ...]]:
        return [
            (s.stage, s.solver, f"{s.evaluations:,}", f"{s.seconds:.3f}", s.reason) for s in self
        ]

    def _to_meta(self) -> list[dict[str, Any]]:
        return [_plain(step._asdict())._asdict() for step in self]

    @classmethod
    def _from_meta(cls, steps: Iterable[Mapping[str, Any]]) -> Log:
        return cls(map(_plain, steps))


def _plain(step: Mapping[str, Any]) -> Step:
    """Return a step in Python's own types, which JSON can hold."""
    stage, solver, reason = (str(step[key]) for key in ("stage", "solver", "reason"))
    return Step(stage, solver, reason, int(step["evaluations"]), float(step["seconds"]))
