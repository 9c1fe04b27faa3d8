"""Tells whether linear constraints can be met, and if not, which of them conflict."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...base.balancing import without_fixed
from ...base.highs.session import HighsSession
from ...base.records import Region
from ...base.status import Status
from ...qp import projection
from ..discrete import Discrete
from ..region import Limits
from .choices import whole_form

# From this many rows HiGHS is asked. A projection's time grows with their square or worse.
_MANY_ROWS = 100
# It gives up after so many pivots, which leaves the verdict to the first solve.
_MOST_PIVOTS = 2000
# The seconds spent on making a conflict smaller.
_SECONDS = 2.0
# The constraints that a message spells out.
_SHOWN = 8


class Conflict(ValueError):
    """No point meets some rows of a region."""

    rows: Sequence[int] = ()


def row_names(blocks: Sequence[Limits]) -> Callable[[int], str]:
    """Return what describes each row of the region that these blocks make."""

    def name(row: int) -> str:
        for block in blocks:
            if row < len(block.lower):
                break
            row -= len(block.lower)
        return f"row {row} of {block.label}" if len(block.lower) > 1 else block.label

    return name


def check_feasible(region: Region, name: Callable[[int], str]) -> None:
    """Raise ``Conflict`` if no point meets the bounds and the rows, which ``name`` describes."""
    if len(region.row_lower) >= _MANY_ROWS:
        session = HighsSession(region, presolve="off", simplex_iteration_limit=_MOST_PIVOTS)
        if session.minimise(np.zeros(len(region.lower))).status == Status.INFEASIBLE:
            raise conflict(region, None, name)
        return
    try:
        projection.check_feasible(without_fixed(region))
    except ValueError as error:
        found = conflict(region, None, name)
        raise (found if found.rows else error) from None


def conflict(region: Region, discrete: Discrete | None, name: Callable[[int], str]) -> Conflict:
    """Return the error for an infeasible region. It has no rows if HiGHS finds it feasible."""
    rows, whole = conflicting_rows(region, None), False
    if not rows and discrete is not None:
        rows, whole = conflicting_rows(region, discrete), True
    return described(rows, name, whole)


def described(rows: Sequence[int], name: Callable[[int], str], whole: bool = False) -> Conflict:
    names = list(dict.fromkeys(map(name, rows)))
    if len(names) > _SHOWN:
        names[_SHOWN - 1 :] = [f"{len(names) - _SHOWN + 1:,} more"]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    error = Conflict(
        "the constraints are infeasible: no point within the bounds"
        + " and with allowed values of the discrete variables" * whole
        + f" meets {listed or 'all linear constraints'}"
        + " together" * (len(names) > 1)
    )
    error.rows = rows
    return error


def conflicting_rows(region: Region, discrete: Discrete | None) -> list[int]:
    """Return rows that cannot all hold. Given the time, they could without any one of them.

    Blocks of rows are dropped while the rest stay infeasible, and the blocks are halved.
    """
    form, deadline = whole_form(region, discrete), time.time() + _SECONDS
    session, every = HighsSession(form.region, form.whole), np.arange(len(region.row_lower))

    def is_infeasible(rows: Any, deadline: float, **options: Any) -> bool:
        lower, upper = np.full(len(every), -np.inf), np.full(len(every), np.inf)
        lower[rows], upper[rows] = region.row_lower[rows], region.row_upper[rows]
        session.limit_rows(every, lower, upper)
        found = session.minimise(np.zeros(len(form.whole)), deadline, **options)
        return found.status == Status.INFEASIBLE

    # Presolve leaves no proof.
    if not is_infeasible(every, deadline, presolve="on" if session.has_whole else "off"):
        return []
    rows, proof = every, None if session.has_whole else session.conflict()
    if proof is not None and is_infeasible(proof, deadline):
        rows = proof
    size = len(rows)
    while size > 1 and time.time() < deadline:
        size, first = (size + 1) // 2, 0
        while first < len(rows) and time.time() < deadline:
            rest = np.delete(rows, slice(first, first + size))
            if len(rest) and is_infeasible(rest, deadline):
                rows = rest
            else:
                first += size
    return [int(row) for row in rows]
