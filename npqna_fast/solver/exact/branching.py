"""Convex programs with discrete variables or a cardinality, by branch and bound."""

from __future__ import annotations

import math

import numpy as np

from ...base.options import Options
from ...base.records import Floats
from ...model.constraint_table import LIMIT_MARGIN
from ...model.program import Program
from ..conic.choice import name_within
from ..contract import Batch, Limits, Solved, Traits
from .relaxation import Relaxations
from .rows import ExactSolver
from .swaps import Swaps
from .tree import Tree

# The relaxations that one search may solve, unless ``max_iter`` says otherwise.
MOST_NODES = 2000


class BranchAndBound(ExactSolver):
    """Algorithm 1 solves each node from its parent's solution, or Clarabel if there are cones."""

    def __init__(self, program: Program, options: Options) -> None:
        super().__init__(program, options)
        self._swaps = None if program.cardinality is None else Swaps(program)

    @property
    def traits(self) -> Traits:
        name = f"branch and bound on {name_within(self.program, self._options)}"
        return Traits(name, costly=True, prefers_sums=True, caps=True)

    def _solve_row(
        self, batch: Batch, row: int, start: Floats, deadline: float, limits: Limits, out: Solved
    ) -> None:
        relaxed, options = self.program.relaxed, self._options
        if batch.caps is not None and np.isfinite(caps := batch.caps[row]).any():
            relaxed = relaxed.limited(caps + LIMIT_MARGIN * np.abs(caps))
        mix, references = batch.mix[row], batch.references[row]
        relaxations = Relaxations(relaxed, options, mix, references, limits.each, deadline)
        gap = math.nan if batch.gaps is None else float(batch.gaps[row])
        tree = Tree(self.program, relaxations, gap, self._swaps)
        try:
            status = tree.search(
                start, MOST_NODES if options.max_iter is None else options.max_iter
            )
        except BaseException:
            out.rows["nfev"][row] = relaxations.evaluations
            raise
        counts = relaxations.solves, relaxations.evaluations
        if (best := tree.best) is None:
            nearest = tree.nearest
            if nearest is not None:
                out.rows["violation"][row], out.rows["culprit"][row] = nearest.breach
            self._write(out, row, status, start if nearest is None else nearest.x, None, *counts)
        else:
            proof = batch, best.weights, best.multipliers, tree.bound
            self._write(out, row, status, best.x, proof, *counts)
