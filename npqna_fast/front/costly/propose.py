"""``propose``: the next designs, for experiments and jobs that run outside Python."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.records import Floats
from ...base.warn import warn
from ...model.problem import Problem, declared_program
from ...model.program import Program
from ...model.sources.simulated import simulation_of
from ...parallel.thread_limit import one_blas_thread
from ...sampling.starts import check_seed
from .known import read_known
from .lab import Lab
from .ledger import Ledger
from .surrogate import obstacle, proposer_for

if TYPE_CHECKING:
    from ...sampling.starts import Seed

MAX_DESIGNS = 1000


def propose(
    problem: Problem, known: Any = None, count: int = 1, *, seed: Seed = 0
) -> list[dict[str, Any]]:
    """Return the designs that are most worth running next, without running any.

    The first few are spread over the bounds. Later ones come from models of the known runs. None
    has been run before, and all meet the constraints that depend on the variables alone.

    Args:
        problem: A problem with two bounds on each variable. A simulation's ``run`` may be None.
        known: The runs so far, as ``pareto_front`` takes them.
        count: How many designs, up to 1,000. Fewer return, with a warning, if no more exist.
        seed: The seed of all random choices.

    Examples:
        >>> problem = nq.Problem.from_simulation(None, {"heat": (20, 90)}, ["cost", "waste"])
        >>> runs = [{"heat": 30, "cost": 1.5, "waste": 9}, {"heat": 80, "cost": 4, "waste": 2}]
        >>> [sorted(design) for design in nq.propose(problem, runs, 2)]
        [['heat'], ['heat']]
    """
    program = declared_program(problem)
    designs = next_designs(program, known, count, check_seed(seed))
    return list(map((simulation_of(program) or program.naming).design, designs))


def next_designs(program: Program, known: Any, count: int, seed: int) -> Floats:
    """Return the same as rows of x."""
    if isinstance(count, bool) or not isinstance(count, Integral):
        raise TypeError(f"count must be a whole number, not {count!r}")
    if not 1 <= count <= MAX_DESIGNS:
        raise ValueError(f"count must be from 1 to {MAX_DESIGNS:,}, not {count}")
    simulation = simulation_of(program)
    ledger = Ledger(program) if simulation is None else Lab(program, simulation, None)
    ledger.learn(earlier := read_known(known, program, ledger.wanted))
    if hindrance := obstacle(ledger.program, simulation):
        raise ValueError(f"cannot propose designs: {hindrance}")
    with one_blas_thread:
        proposer = proposer_for(ledger, ledger.program, seed)
        designs = proposer.propose(ledger.x, ledger.y, int(count), earlier.pending)
    if len(designs) < count:
        warn(f"found only {len(designs):,} designs that are new and meet the constraints")
    return np.asarray(designs)
