"""Tells whether linear constraints can be met, and if not, which of them conflict."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.balancing import compress, without_fixed
from ...base.highs.session import HighsSession
from ...base.records import Region
from ...base.status import Status
from ...qp import projection
from ..region import LinearLimits, inner_point

# From this many rows HiGHS is asked. A projection's time grows with their square or worse.
_MANY_ROWS = 100
# Past so many entries or pivots, the verdict is left to the first solve.
_MOST_ENTRIES, _MOST_PIVOTS = 50_000, 2000
# A sum is trusted to this share of its summands.
_MARGIN = 1e-9
# The seconds spent on making a conflict smaller.
_SECONDS = 2.0
# The constraints that a message spells out.
_SHOWN = 8


class Conflict(ValueError):
    """No point meets some rows of a region."""

    rows: Sequence[int] = ()


def row_names(titles: Sequence[tuple[str, int]]) -> Callable[[int], str]:
    """Return what describes each row, given the title and the length of each block of rows."""

    def name(row: int) -> str:
        blocks = iter(titles)
        while row >= (block := next(blocks))[1]:
            row -= block[1]
        return f"row {row} of {block[0]}" if block[1] > 1 else block[0]

    return name


def _holds_centre(region: Region) -> bool:
    with np.errstate(all="ignore"):
        levels = region.rows @ inner_point(region)
    return bool(((region.row_lower < levels) & (levels < region.row_upper)).all())


def _spans_its_row(region: Region) -> bool:
    """Whether there is one dense row, such as a budget, whose limits lie well within its range."""
    if len(region.row_lower) != 1 or not isinstance(region.rows, np.ndarray):
        return False
    used = region.rows[0] != 0
    with np.errstate(all="ignore"):
        ends = np.sort(region.rows[0, used] * np.array(region[:2])[:, used], axis=0)
        sizes = np.abs(ends).sum(axis=1, where=np.isfinite(ends))
        least, most = ends.sum(axis=1) + sizes * [_MARGIN, -_MARGIN]
    return bool(least < region.row_upper[0] and region.row_lower[0] < most)


def check_feasible(region: Region, blocks: Sequence[LinearLimits]) -> None:
    """Raise ``Conflict`` if no point meets the bounds and the rows, which these blocks make."""
    rows, fault = np.arange(len(region.row_lower)), None
    if len(rows) < _MANY_ROWS:
        if not len(rows) or _spans_its_row(region) or _holds_centre(region):
            return
        try:
            projection.check_feasible(without_fixed(region))
            return
        except ValueError as error:
            fault = error
    elif not _is_soon_infeasible(region):
        return
    found = conflicting_rows(region, False, rows)
    if found:
        raise described(found, row_names([(block.label, len(block.lower)) for block in blocks]))
    if fault is not None:
        raise fault


def _is_soon_infeasible(region: Region) -> bool:
    """A first look, in the user's units."""
    if len(compress(region.rows).entry) > _MOST_ENTRIES:
        return False
    session = HighsSession(
        region, scale=False, presolve="off", simplex_iteration_limit=_MOST_PIVOTS
    )
    return session.minimise(np.zeros(len(region.lower))).status == Status.INFEASIBLE


def described(rows: Sequence[int], name: Callable[[int], str], condition: str = "") -> Conflict:
    """Return the error for rows that conflict. ``condition`` is what else they have to do with."""
    names = list(dict.fromkeys(map(name, rows[: _SHOWN + 1])))
    if len(rows) > _SHOWN:
        names[_SHOWN - 1 :] = [f"{len(rows) - _SHOWN + 1:,} more"]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    error = Conflict(
        "the constraints are infeasible: no point within the bounds"
        + f" and with {condition}" * bool(condition)
        + f" meets {listed or 'all linear constraints'}"
        + " together" * (len(names) > 1)
    )
    error.rows = rows
    return error


def conflicting_rows(region: Region, whole: Any, suspects: NDArray[Any]) -> list[int]:
    """Return places in ``suspects`` of rows that cannot all hold, beside the region's other rows.

    Given the time, they could without any one of them: blocks are dropped while the rest stay
    infeasible, and the blocks are halved. There are none if HiGHS finds the region feasible.
    """
    session = HighsSession(region, whole)
    # The first linear program is let finish, however large it is.
    deadline = time.time() + _SECONDS if session.has_whole else math.inf
    limits = np.array([region.row_lower, region.row_upper])[:, suspects]

    def is_infeasible(places: Any, **options: Any) -> bool:
        lower, upper = kept = np.full_like(limits, [[-np.inf], [np.inf]])
        kept[:, places] = limits[:, places]
        session.limit_rows(suspects, lower, upper)
        found = session.minimise(np.zeros(len(region.lower)), deadline, **options)
        return found.status == Status.INFEASIBLE

    # Presolve leaves no proof.
    places = np.arange(len(suspects))
    if not is_infeasible(places, presolve="on" if session.has_whole else "off"):
        return []
    deadline = time.time() + _SECONDS
    if not session.has_whole and (proof := session.conflict()) is not None:
        fewer = np.flatnonzero(np.isin(suspects, proof))
        places = fewer if is_infeasible(fewer) else places
    size = len(places)
    while size > 1 and time.time() < deadline:
        size, first = (size + 1) // 2, 0
        while first < len(places) and time.time() < deadline:
            rest = np.delete(places, slice(first, first + size))
            if len(rest) and is_infeasible(rest):
                places = rest
            else:
                first += size
    return [int(place) for place in places]
