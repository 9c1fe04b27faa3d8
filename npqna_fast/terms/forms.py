"""The standard parts that terms are made of, for solvers that use more than values and slopes.

Each term supplies its own ``StandardForm``, so that no solver needs to know the classes of terms.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.labels import Indices
from ..base.records import Floats, Kinks

if TYPE_CHECKING:
    from .smooth.kernels import LossKernel


class Square(NamedTuple):
    """The function ½·scale·xᵀQx, which need not be convex. Q is symmetric, and dense or CSR."""

    scale: float
    Q: Any


@dataclass(eq=False)
class Loss:
    """``scale`` times a sum of smooth convex losses, one of each entry of Ax − targets."""

    scale: float
    A: Any
    targets: Floats
    weight: Floats  # a bound on each row's curvature, with the scale
    constant: bool  # whether that is the curvature everywhere, as for least squares
    spread: float  # the residual that is usual where Ax meets the targets: 0 for a regression
    diagonal: Floats  # a bound on that of the Hessian in x
    norms: Floats  # of the columns of A
    new_kernel: Callable[[], LossKernel]

    @cached_property
    def _kernel(self) -> LossKernel:
        return self.new_kernel()

    @cached_property
    def size(self) -> float:
        """The weighted length of the residuals that are usual at x = 0."""
        return float(np.sqrt(self.weight @ (self.targets**2 + self.spread**2)))

    def expand(self, u: Floats) -> tuple[float, Floats]:
        """Return the value at u = Ax, and its derivatives in u."""
        return self._kernel.expand(u - self.targets, self.scale)

    def curvatures(self, u: Floats) -> Floats:
        """Return the second derivatives in u."""
        return self.weight if self.constant else self._kernel.bends(u - self.targets, self.scale)


class Tail(NamedTuple):
    """``scale`` times the least over v of v + Σ sharesᵢ·max(0, (Ax + b)ᵢ − v).

    That is the largest mean of Ax + b in which no entry weighs more than its share.
    """

    A: Any
    b: Floats
    shares: Floats
    scale: float


class SupportFunction(NamedTuple):
    """``scale`` times the maximum of xᵀz over Az ≤ b."""

    A: Any
    b: Floats
    scale: float


class Norms(NamedTuple):
    """Σ weight_g·‖u_g‖₂ for u = matrix·x − offset, where ``groups`` has each entry's g.

    ``matrix`` is ``None`` for the identity.
    """

    matrix: Any
    offset: Floats
    groups: Indices
    weight: Floats


class StandardForm(NamedTuple):
    """A function as the sum of these parts. All are convex, but for ``squares`` and ``rest``.

    ``linear`` is (n,), and may be ``None`` in the form of a single term. ``rest`` has the
    multiples of terms that have no such form.
    """

    constant: float = 0.0
    linear: Any = None
    squares: tuple[Square, ...] = ()
    losses: tuple[Loss, ...] = ()
    kinks: tuple[Kinks, ...] = ()
    tails: tuple[Tail, ...] = ()
    supports: tuple[SupportFunction, ...] = ()
    norms: tuple[Norms, ...] = ()
    rest: tuple[tuple[float, Any], ...] = ()

    @property
    def is_polyhedral(self) -> bool:
        return not (self.squares or self.losses or self.norms or self.rest)

    @property
    def is_affine(self) -> bool:
        return self.is_polyhedral and not (self.kinks or self.tails or self.supports)


def added(forms: Iterable[StandardForm], constant: float, n: int) -> StandardForm:
    """Return the form of a constant plus these functions."""
    linear = np.zeros(n)
    lists: list[list[Any]] = [[] for _ in StandardForm._fields[2:]]
    for form in forms:
        constant += form.constant
        if form.linear is not None:
            linear += form.linear
        for parts, own in zip(lists, form[2:], strict=True):
            parts.extend(own)
    return StandardForm(constant, linear, *map(tuple, lists))
