"""What solvers and fronts may know of a ``Problem``."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.records import ConstantHessian, Floats, Region
from ..terms.base import Immutable, Sum
from ..terms.conic import ConeProgram, Conic
from ..terms.proximal.terms import Prox
from ..terms.user.callables import VectorizedFunction
from ..terms.user.terms import Convex, Smooth
from .compiled import Model
from .compiler import Compiler
from .constraint_table import LIMIT_MARGIN, Arrangement
from .discrete import Discrete
from .linear.cardinality import Cardinality, excess_of
from .linear.limits import Excess, RowExcess
from .naming import Naming

# A constraint holds if it is off by only this share of its size. A linear one holds within the
# second share of its terms, which is what a projection achieves.
_ROUNDING, _PROJECTED = 1e-12, 1e-10


class ProgramTraits(NamedTuple):
    """What decides which methods suit a program."""

    calls_functions: bool  # it holds functions of the user's own
    differenced: bool  # one of them has no derivative
    vectorized: bool  # each of them takes many points at once
    smooth: bool  # no term has a kink
    constrained: bool  # by more than its bounds
    combinatorial: bool  # it has discrete variables or a cardinality
    equalities: bool  # some of its constraints are
    continuous: bool  # some variable that is not discrete can move


class Program(Immutable):
    """A problem with a flat x, and with every objective minimised. It is frozen.

    Attributes:
        objectives: The m objectives, with the maximised ones negated.
        region: The bounds and the linear constraints.
        constraints: The others, and any limits on the objectives.
        discrete: The variables that take whole numbers or listed values, if any.
        naming: The user's names and signs, for results and messages.
        start: The start that a modelling library gave, if any.
        cache: Whatever solvers keep between calls. It is not pickled.
    """

    n: int
    m: int
    lower: Floats
    upper: Floats
    names: tuple[str, ...]
    objectives: tuple[Sum, ...]
    region: Region
    constraints: Arrangement
    discrete: Discrete | None
    naming: Naming
    start: Floats | None
    _declared_convex: bool | None
    _curvatures: dict[int, ConstantHessian | None]

    def __init__(
        self,
        objectives: tuple[Sum, ...],
        region: Region,
        constraints: Arrangement,
        discrete: Discrete | None,
        naming: Naming,
        convex: bool | None,
        curvatures: dict[int, ConstantHessian | None],
        start: Floats | None = None,
    ) -> None:
        """``convex`` is the user's word. ``curvatures`` holds the Hessians found so far."""
        self._set(
            n=len(region.lower),
            m=len(objectives),
            lower=region.lower,
            upper=region.upper,
            names=naming.objectives,
            objectives=objectives,
            region=region,
            constraints=constraints,
            discrete=discrete,
            naming=naming,
            start=start,
            _declared_convex=convex,
            _curvatures=curvatures,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, tuple(self._arguments().values())

    @cached_property
    def cache(self) -> dict[Any, Any]:
        return {}

    @property
    def variables(self) -> tuple[str, ...]:
        return self.naming.variable_names(self.n)

    @property
    def cardinality(self) -> Cardinality | None:
        return self.constraints.cardinality

    @cached_property
    def rows(self) -> tuple[Sum, ...]:
        """The objectives, then the functions of the nonlinear constraints."""
        return self.objectives + self.constraints.functions

    @cached_property
    def user_terms(self) -> list[Smooth | Convex | Prox]:
        """The terms that hold functions of the user's own."""
        atoms = (atom for row in self.rows for _, atom in row.parts)
        return [atom for atom in atoms if isinstance(atom, Smooth | Convex | Prox)]

    @cached_property
    def cones(self) -> ConeProgram | None:
        """What stands for the objectives and the nonlinear constraints, if CVXPY compiled them."""
        return next((a._program for _, a in self.objectives[0].parts if isinstance(a, Conic)), None)

    @cached_property
    def black_boxes(self) -> list[object]:
        """The user's functions that have no derivative."""
        smooth = (atom for atom in self.user_terms if isinstance(atom, Smooth))
        return [atom._fun.source for atom in smooth if atom._grad is None]

    @cached_property
    def traits(self) -> ProgramTraits:
        return ProgramTraits(
            calls_functions=bool(self.user_terms),
            differenced=bool(self.black_boxes),
            vectorized=all(isinstance(atom._fun, VectorizedFunction) for atom in self.user_terms),
            smooth=all(atom._smooth for row in self.rows for _, atom in row.parts),
            constrained=bool(
                self.constraints.entries or len(self.region.row_lower) or self.cardinality
            ),
            combinatorial=self.discrete is not None or self.cardinality is not None,
            equalities=any(entry.equality for entry in self.constraints.entries)
            or bool((self.region.row_lower == self.region.row_upper).any()),
            continuous=self.discrete is None
            or bool(np.delete(self.lower < self.upper, self.discrete.columns).any()),
        )

    @cached_property
    def convex(self) -> bool | None:
        """Whether it is convex; None if that is not known."""
        if self.traits.combinatorial:
            return False
        if self._declared_convex is not None:
            return self._declared_convex
        verdicts = self.compiler.verdicts()
        return False if False in verdicts else None if None in verdicts else True

    def in_order(self, points: Any, label: str) -> Any:
        """Put labelled points in the order of the variables. Anything else passes through."""
        if points is None or (type(points) is np.ndarray and points.dtype.kind == "f"):
            return points
        return self.naming.flat(points, self.n, label)

    def values(self, x: Floats, rows: int | None = None) -> Floats:
        """Return ``rows``, or the first so many, at a point or at rows of points.

        Discrete variables are first rounded to allowed values.
        """
        points = np.ascontiguousarray(x, float)
        if self.discrete is not None:
            points = self.discrete.rounded(points.reshape(-1, self.n)).reshape(points.shape)
        return self.unrounded(points, len(self.rows) if rows is None else rows)

    def unrounded(self, points: Floats, rows: int) -> Floats:
        """Return the first ``rows`` at C-contiguous points, just as they are."""
        if rows < len(self.rows) and self.constraints.is_within_objectives:
            return self.unrounded(points, len(self.rows))[..., :rows].copy()
        # Taking it out of the cache keeps its scratch from other threads and nested calls.
        evaluator = self._cache.pop(rows, None) or self.compiler.evaluator(rows)
        values = evaluator.evaluate(points.reshape(-1, self.n))
        self._cache[rows] = evaluator
        return values[0] if points.ndim == 1 else values

    def violations(self, values: Floats) -> Floats:
        """Return how far each row of ``values`` is from meeting each nonlinear constraint."""
        return self.constraints.violations(values, self._columns)

    @cached_property
    def _columns(self) -> tuple[Any, ...]:
        return self.constraints.columns()

    def usual_violations(self, values: Floats) -> Floats:
        """Return the median by which each nonlinear constraint is broken in these rows, or 1."""
        with np.errstate(all="ignore"):
            broken = [np.sort(c[(c > 0) & (c < np.inf)]) for c in self.violations(values).T]
            middles = [(c[len(c) // 2] + c[~(len(c) // 2)]) / 2 if len(c) else 1.0 for c in broken]
        return np.array(middles)

    def violation(self, x: Floats, values: Floats, sizes: Floats | None = None) -> Floats:
        """Return how far each row of x, with its ``values``, is from feasible. It is 0 if it is.

        It adds up the constraints' violations beyond rounding, each as a share of its size.
        """
        if self.discrete is not None and (len(self.region.row_lower) or self.cardinality):
            x = self.discrete.rounded(x)  # where the values were taken
        return self.violation_as_given(x, values, sizes)

    def violation_as_given(self, x: Floats, values: Floats, sizes: Floats | None) -> Floats:
        """The same, for points whose discrete variables have allowed values already."""
        region, discrete = self.region, self.discrete
        # Values that cannot move cannot mend a rounding error.
        total = self._excess.totals(values, sizes, 0.0 if discrete is None else _ROUNDING)
        if len(region.row_lower):
            self._row_excess.add_to(total, x)
        return np.asarray(total + excess_of(self.cardinality, x)) if self.cardinality else total

    @cached_property
    def _row_excess(self) -> RowExcess:
        return RowExcess(self.region.rows, self.region.row_lower, self.region.row_upper, _PROJECTED)

    @cached_property
    def _excess(self) -> Excess:
        source, sign, limit, equality, *_ = self._columns
        # A solver aims a little inside a limit on an objective, which other points need not do.
        allowed = np.abs(limit) * (_ROUNDING + LIMIT_MARGIN * (source < self.m))
        return Excess(len(self.rows), source, sign, limit, equality, allowed)

    def limited(self, upper: Floats) -> Program:
        """Return the program with upper limits on its objectives."""
        return self._with(constraints=self.constraints.with_limits(upper))

    @cached_property
    def relaxed(self) -> Program:
        """The program in which discrete variables are real, and any number may be nonzero."""
        return self._with(discrete=None, constraints=self.constraints.relaxed(self.m))

    def held(self, values: Floats) -> Region:
        """Return the region with the discrete variables fixed at these values."""
        assert self.discrete is not None
        return self.discrete.held(self.region, values)

    @cached_property
    def compiler(self) -> Compiler:
        return Compiler(self.m, self.rows, self.constraints, self.region, self._curvatures)

    def model(self, region: Region | None = None) -> Model:
        """Return the form that Algorithm 1 reads. ``region`` may narrow the bounds."""
        return self.compiler.model(region)

    def _arguments(self) -> dict[str, Any]:
        return {
            "objectives": self.objectives,
            "region": self.region,
            "constraints": self.constraints,
            "discrete": self.discrete,
            "naming": self.naming,
            "convex": self._declared_convex,
            "curvatures": self._curvatures,
            "start": self.start,
        }

    def _with(self, **changes: Any) -> Program:
        return Program(**self._arguments() | changes)
