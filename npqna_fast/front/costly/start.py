"""Sets a simulation's lab up, and makes the first runs, which show what the constraints are."""

from __future__ import annotations

import math
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from ...base.records import Floats
from ...model.region import inner_point
from ...storage.archive import Path
from ...storage.journal import Journal
from ..stages.failure import NoFront
from ..work.budget import Budget
from .lab import Lab
from .ledger import Ledger
from .surrogate import batch_size

# With no limit on evaluations, a simulation that has failed at so many designs is given up.
_HOPELESS = 200


def resume(
    stack: ExitStack, lab: Lab, path: Path, budget: Budget, seed: int, chosen: bool, call: list[Any]
) -> int:
    """Open the checkpoint. Return the seed, which is the file's unless one was ``chosen``."""
    from ...storage.digests import data_digest

    journal = stack.enter_context(closing(Journal(path)))
    seed = seed if chosen or journal.seed is None else journal.seed
    problem = data_digest(*lab.simulation.identity)
    receipts = journal.open(problem, [*lab.program.variables], seed)
    sizes = [batch_size(lab), lab.width if 4 % lab.width else 1]
    budget.spent += lab.resume(journal, receipts, data_digest(*call, seed, *sizes, lab.x))
    return seed


def first_runs(lab: Lab, budget: Budget, given: Floats | None, seed: int, local: bool) -> None:
    """Run the given designs, and others until one succeeds. A ``local`` search needs only one."""
    from ...surrogate.space import DesignSpace

    space = DesignSpace(lab.program, lab.rules)
    if given is None and local and not lab.allowed(lab.x[np.isfinite(lab.y).all(axis=1)]).any():
        given = inner_point(lab.program.region)[None]
    designs = lab.x[:0] if given is None else space.projected(space.nearest(given))
    designs = designs[space.holds(designs)]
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
    if lab.formulas is None:
        raise no_front(lab)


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
