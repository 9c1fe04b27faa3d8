"""A problem as the solver reads it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.records import ConstantHessian, Floats, Kinks, Region
from ..terms.formula.tapes import Tapes
from ..terms.objectives import Objectives

Integers = NDArray[np.intc]


class ConstraintTable(NamedTuple):
    """The constraints sign·(F_source − limit) ≤ 0, or = 0, on the objectives' rows.

    Those that are linearised come first. The rest are mixed into the scalarised objectives.
    """

    source: Integers
    sign: Floats
    limit: Floats
    equality: Integers
    patterns: Sequence[Integers]  # the variables in each linearised one
    # Results have ``reported`` multipliers, in the user's order. Each linear constraint, and then
    # each of these, adds its own times ``sense`` at ``place``.
    reported: int
    place: Integers
    sense: Floats


class Model(NamedTuple):
    """All that one solver needs. Each g_j is the sum of its kinks and of its part h_j with cuts.

    The rows of ``objectives`` are the m objectives, then the functions of the mixed constraints,
    then those of the linearised ones.
    """

    m: int
    objectives: Objectives
    kinks: Sequence[Sequence[Kinks]]  # for each row but those of the linearised constraints
    region: Region
    constraints: ConstraintTable
    # Row j's Hessian if it is constant and positive semidefinite, else None. It may cost n² memory,
    # so the solver asks only when it keeps dense matrices.
    curvature: Callable[[int], ConstantHessian | None]
    affine: Sequence[bool]  # whether each f_j is affine, or absent
    diagonals: Sequence[Floats | None]  # the size of each Hessian's diagonal, where it is known
    formulas: Callable[[], Tapes | None]  # all the rows as one graph, if they are only formulas

    @property
    def most_scalarised(self) -> int:
        return self.m * (1 + len(self.constraints.source) - len(self.constraints.patterns))

    def has_constant_hessians(self) -> bool:
        return not self.constraints.patterns and all(
            flat or self.curvature(j) is not None for j, flat in enumerate(self.affine)
        )
