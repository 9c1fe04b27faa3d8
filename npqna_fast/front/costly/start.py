"""Sets a simulation's lab up, and makes the first runs, which show what the constraints are."""

from __future__ import annotations

import math
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from ...base.options import Options
from ...base.records import Floats
from ...model.program import Program
from ...model.region import inner_point
from ...model.sources.simulated import simulation_of
from ...parallel.workers import Workers
from ...solver.choose import choose
from ...storage.archive import Path
from ...storage.journal import Journal
from ..log import Step
from ..stages.failure import NoFront
from ..work.budget import Budget
from .lab import Lab
from .ledger import Ledger
from .surrogate import batch_size, batch_step, obstacle

# With no limit on evaluations, a simulation that has failed at so many designs is given up.
_HOPELESS = 200


def open_ledger(program: Program, workers: Workers, known: Any) -> Ledger | None:
    """Return the record of a front's evaluations, with the known ones, if it needs any."""
    simulation, calls = simulation_of(program), program.traits.calls_functions
    if known is None and not calls:
        return None
    ledger = Ledger(program) if simulation is None else Lab(program, simulation, workers)
    if known is not None:
        from .known import read_known

        ledger.learn(read_known(known, program, ledger.wanted))
    return ledger


def resume(
    stack: ExitStack,
    lab: Lab,
    path: Path,
    budget: Budget,
    seed: int,
    chosen: object,
    call: list[Any],
) -> int:
    """Open the checkpoint. Return the seed, which is the file's unless one was ``chosen``."""
    from ...storage.digests import data_digest

    journal = stack.enter_context(closing(Journal(path)))
    seed = journal.seed if chosen is None and journal.seed is not None else seed
    problem = data_digest(*lab.simulation.identity)
    receipts = journal.open(problem, [*lab.program.variables], seed)
    lab.resume(journal, receipts, data_digest(*call, seed, batch_step(lab), lab.x))
    budget.spent += lab.resumed
    return seed


def first_runs(
    lab: Lab, budget: Budget, given: Floats | None, seed: int, search: bool | None
) -> BaseException | None:
    """Run the given designs, and others until one succeeds.

    Any exception is returned, to be raised once there is a front to attach to it.
    """
    local = search is False or not budget.given or bool(obstacle(lab.program, lab.simulation))
    try:
        _run_until_sized(lab, budget, given, seed, local)
    except BaseException as fault:
        return fault
    return no_front(lab) if lab.formulas is None else None


def _run_until_sized(
    lab: Lab, budget: Budget, given: Floats | None, seed: int, local: bool
) -> None:
    from ...surrogate.space import DesignSpace

    space = DesignSpace(lab.program, lab.rules)
    if given is None and local and not lab.allowed(lab.x[np.isfinite(lab.y).all(axis=1)]).any():
        given = inner_point(lab.program.region)[None]
    designs, program = lab.x[:0], lab.program
    if given is not None:
        given = given.clip(program.lower, program.upper)
        given = given if program.discrete is None else program.discrete.rounded(given)
        if space.excess(given).any():
            given = choose(lab.simulation.domain, Options()).solver.project(given)
        designs = given[lab.allowed(given)]
    most = _HOPELESS if budget.limit == math.inf else math.inf
    while budget.left >= 1 and (budget.seconds or not len(lab)) and lab.calls < most:
        if not len(designs) and lab.formulas is None:
            random = np.random.default_rng([seed, len(lab), 0])
            designs = space.spread_out(lab.x, int(min(batch_size(lab), budget.left)), random)
        if not len(designs):
            break
        before = lab.calls
        try:
            lab.values(designs[: int(min(len(designs), budget.left))])
        finally:
            budget.spent += lab.calls - before
        designs = designs[:0]


def steps(lab: Ledger | None) -> list[Step]:
    """Return the log's entries for what was done before there was a context."""
    if not isinstance(lab, Lab):
        return []
    resumed = Step("checkpoint", "", "earlier calls have paid for these runs", lab.resumed)
    first = Step("first runs", "", "they show what the outputs are", lab.calls)
    return [step for step in (resumed, first) if step.evaluations]


def no_front(lab: Ledger | None) -> NoFront:
    """Explain why no run gave a point."""
    head = "found no point of the front"
    if not isinstance(lab, Lab):
        return NoFront(
            f"{head}: none of {len(lab or ()):,} evaluations gave a feasible point with finite "
            "values. Raise max_evals or max_time"
        )
    failures = lab.failures
    if not len(lab):
        return NoFront(f"{head}: no design was found that meets the constraints on the variables")
    causes = [f"{count:,} failed with {error}" for error, count in failures.most_common(2)]
    if infeasible := len(lab) - failures.total():
        causes.append(f"{infeasible:,} were infeasible")
    return NoFront(
        f"{head}: of {len(lab):,} runs, {'; '.join(causes)}. They are in this exception's "
        ".front.history, which known= takes"
    )
