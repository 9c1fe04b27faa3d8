"""Why no point of a front was found."""

from __future__ import annotations

import numpy as np

from ...base.records import Floats
from ...base.status import Status, describe
from ...model.linear.conflicts import conflict_in
from ..context import Context
from ..geometry.points import Points


class NoFront(ValueError, RuntimeError):
    """No feasible point with finite values was found, or no solve converged."""


def why(status: int) -> str:
    """Why a solve ended. A front has no callback, so only its limits stop one."""
    return "a solve used up its evaluations" if status == Status.STOPPED else describe(status)


def of_solves(context: Context, found: Points) -> NoFront:
    """Explain why none of these solves gave a point."""
    status = int(np.bincount(found.status).argmax())
    if len(stuck := found.x[found.status == Status.INFEASIBLE.value]):
        nearest = stuck[np.nan_to_num(context.violation(stuck), nan=np.inf).argmin()]
        return at_best(context, nearest, f"each of {len(found):,} solves")
    if status == Status.NOT_FINITE:
        spoiled = ~np.isfinite(context.rows_at(np.nan_to_num(found.x[:1]))[0])
        culprit = int(spoiled.argmax()) if spoiled.any() else -1
        reason = context.program.naming.explain(status, culprit, 0)
        return NoFront(f"found no point of the front: at every start, {reason}. Pass x0")
    return NoFront(f"found no point of the front: {why(status)}")


def at_best(context: Context, x: Floats, who: str) -> NoFront:
    """Explain what is wrong at the most promising point that was tried."""
    status, reason = context.explain(x)
    if status == Status.NOT_FINITE:
        return NoFront(f"found no point of the front: wherever it was tried, {reason}")
    if status == Status.INFEASIBLE and (conflict := conflict_in(context.program)) is not None:
        return NoFront(conflict)
    reason = reason if status == Status.INFEASIBLE else why(Status.INFEASIBLE)
    reason = reason.replace(" nearby:", ", and at best")
    return NoFront(f"the problem seems infeasible: {who} {reason}")
