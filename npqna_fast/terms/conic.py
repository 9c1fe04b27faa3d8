"""Convex functions that are known by their values and by a cone program, as CVXPY gives them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..base.records import Floats, Region
from .base import Nonsmooth
from .kernel import Kernel
from .user.callables import Function
from .user.kernels import ConvexKernel


class ConeProgram(NamedTuple):
    """The points v = (x, t, u) with b − Av in a product of cones.

    Some u completes (x, t) exactly if x meets the constraints that are not linear, and each t_j is
    at least the minimised objective j. Checkpoints know a problem by these fields.

    Attributes:
        A: CSR.
        cones: In the order of the rows, the name of each in Clarabel and its arguments.
        duals: CSR. It maps the dual variables to the multipliers that results report.
    """

    A: Any
    b: Floats
    cones: tuple[tuple[str, tuple[Any, ...]], ...]
    duals: Any


class Conic(Nonsmooth):
    """An objective of a cone program, or the most by which a point breaks one of its constraints.

    It is NaN outside its domain. It has no slopes, so only Clarabel takes it.
    """

    _program: ConeProgram | None  # one term of each problem holds it
    _value: Callable[[Floats], float]
    _text: str

    _tag = "Conic"
    _fields = ("_program",)

    def __init__(
        self, value: Callable[[Floats], float], text: str, program: ConeProgram | None = None
    ) -> None:
        self._set(_value=value, _text=text, _program=program)

    def _kernel(self, region: Region) -> Kernel:
        n = len(region.lower)
        value = Function(self._value, self._text, scalar=True)
        slope = Function(self._refuse, self._text, scalar=False)
        return ConvexKernel(value.call(n, ()), slope.call(n, (n,)))

    def _refuse(self, x: Floats) -> None:
        raise ValueError(f"{self._text} has no derivatives: only Clarabel can solve with it")

    def __repr__(self) -> str:
        return self._text
