"""The stage that runs the designs which models of the known ones favour."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ...base.records import Floats
from ...model.program import Program
from ...model.sources.simulation import Simulation
from ..context import Context, Outcome
from ..work.budget import Spent
from .ledger import Ledger, Margins

if TYPE_CHECKING:
    from ...surrogate.proposer import Proposer

# A batch has so many designs, or a share of those known. Models are fitted once for each.
_BATCH, _GROWTH = 4, 8
# Workers idle during a fit, so for many of them the share doubles once so many designs are known.
_SETTLED = 64
# Beyond these sizes a model of a few hundred designs says little, and is slow.
MOST_VARIABLES, MOST_OBJECTIVES = 100, 8


def obstacle(program: Program, simulation: Simulation | None = None) -> str:
    """Why surrogates cannot serve, or nothing. Before a run, only the simulation can tell."""
    if not np.isfinite(program.upper - program.lower).all():
        return "every variable needs two bounds"
    written = simulation is not None and any("==" in text for text in simulation.on_outputs)
    if written or any(entry.equality for entry in program.constraints.entries):
        return "a model cannot meet an equality, unless it is linear in the variables"
    if program.n > MOST_VARIABLES or program.m > MOST_OBJECTIVES:
        return f"the limits are {MOST_VARIABLES} variables and {MOST_OBJECTIVES} objectives"
    return ""


def evaluate_all(context: Context, points: Floats) -> Floats:
    """Return the rows at all these points, and report the progress."""
    if len(rows := context.evaluate(points)) < len(points):
        raise Spent
    return rows


def proposer_for(ledger: Ledger, program: Program, seed: int) -> Proposer:
    """``program`` is the ledger's, with any limits on its objectives."""
    from ...surrogate.proposer import Proposer
    from ...surrogate.space import DesignSpace

    margins, space = Margins(program), DesignSpace(program, ledger.rules)
    return Proposer(space, lambda x, y: margins(ledger.rows(x, y)), ledger.groups, seed)


def batch_size(ledger: Ledger) -> int:
    """How many designs to run next. One, two and four workers get the same."""
    from ...surrogate.proposer import first_designs

    known = len(ledger)
    growth = _GROWTH // 2 if ledger.width > _BATCH and known >= _SETTLED else _GROWTH
    size = max(first_designs(ledger.program.n) - known, known // growth // _BATCH * _BATCH, 1)
    return -(-size // batch_step(ledger)) * batch_step(ledger)


def batch_step(ledger: Ledger) -> int:
    """Batches are multiples of this, so that every worker has as much to do."""
    return _BATCH if _BATCH % ledger.width == 0 else ledger.width


@dataclass(frozen=True)
class Surrogate:
    """It stops after the batch that brings its evaluations to ``runs``, or if no design is left."""

    runs: float
    given: Floats | None = None

    name: ClassVar[str] = "surrogate"

    def run(self, context: Context, count: int) -> Outcome:
        ledger, budget = context.ledger, context.budget
        assert ledger is not None
        proposer, until = (
            proposer_for(ledger, context.program, context.seed),
            budget.spent + self.runs,
        )
        if self.given is not None and ledger.rules is None:  # a lab has run them already
            evaluate_all(context, context.solver.project(self.given))
        while budget.spent < until and budget.left >= 1 and budget.seconds:
            designs = proposer.propose(
                ledger.x, ledger.y, int(min(batch_size(ledger), budget.left))
            )
            if not len(designs):
                break
            evaluate_all(context, designs)
        return Outcome(context.known.points())
