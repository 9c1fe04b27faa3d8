"""Resume from a checkpoint only if the user's functions still give the values that it holds.

A digest cannot see data inside a library's objects, a file or machine code, but values can. They
are compared at the stored solutions, and at a few probes, because solutions often lie where a
change has no effect, such as at zero. The functions run on the workers, as they do for a solve.
"""

from __future__ import annotations

import hashlib
import math
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.records import Floats
from ..base.result_arrays import Rows
from ..base.status import Status
from ..base.warn import warn
from ..model.region import inner_point
from .job import Job
from .signals import Interruptions
from .workers import WorkerDied, Workers

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..storage.checkpoint import Checkpoint, Identity

_PROBES = 2
# Stored points are dealt into this many tasks. Each evaluates one, and more while it has time.
_TASKS = 8
_TASK_SECONDS = 0.03
# This share of the stored points is drawn for them, within these limits.
_SHARE, _POINTS, _MOST_BYTES = 0.25, (32, 1024), 1 << 24
# The endings whose stored values are those of their stored point.
_EVALUATED = (Status.CONVERGED, Status.MAX_ITER, Status.STALLED)
# Another machine may round otherwise. Values that agree to this share are the same.
_SAME = 1e-12
# So are those within _MARGIN times the scatter of the function over _REPEATS points that differ
# only by the share _JITTER. That scatter shows cancellation, single precision and randomness.
_MARGIN, _REPEATS, _JITTER = 16, 6, 1e-15


def resume(
    log: Checkpoint,
    identity: Identity,
    rows: Rows,
    workers: Workers,
    given: Floats | None,
    *,
    frugal: bool = False,
) -> NDArray[np.bool_]:
    """Fill ``rows`` from the checkpoint and begin logging. Return a mask of the rows filled.

    ``given`` holds the user's own starts, if any. ``frugal`` compares only the probes, if the
    file has any.
    """
    restored = log.restore(identity, rows)
    if workers.job.program.user_terms:
        x, fun = _stored_points(rows, restored)
        x = x[:0] if frugal and log.probes else x
        if len(x) and not _compare(log, workers, x, fun, _evaluate(workers, x)):
            warn(
                "the functions fail at every point tried from the checkpoint, so a change in "
                "their data cannot be ruled out"
            )
        identity = {**identity, "probes": _probe(log, workers, given)}
    log.begin(identity)
    return restored


def _stored_points(rows: Rows, restored: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    index = np.flatnonzero(restored)
    index = index[np.isin(rows["status"][index], _EVALUATED)]
    most = int(np.clip(len(index) * _SHARE, *_POINTS))
    most = max(_TASKS, min(most, _MOST_BYTES // rows["x"][0].nbytes))
    index = np.random.default_rng(0).choice(index, min(most, len(index)), replace=False)
    return rows["x"][index], rows["fun"][index]


def _probe(log: Checkpoint, workers: Workers, given: Floats | None) -> dict[str, Any]:
    """Compare the values at the probes with those on file, and return them for new records."""
    program, random = workers.job.program, np.random.default_rng(0)
    if given is None:
        points = inner_point(program.region, random.uniform(0.1, 0.9, (_PROBES, program.n)))
    else:  # the functions may be defined only near the user's starts
        some = given[:: -(-len(given) // _TASKS)]
        points = (random.dirichlet(np.ones(len(some)), _PROBES)[:, :, None] * some).sum(axis=1)
    points = workers.job.solver.project(np.ascontiguousarray(points))
    name = hashlib.sha256(points.tobytes()).hexdigest()[:16]
    values = _evaluate(workers, points)
    for earlier in log.probes:
        if earlier["points"] == name:
            _compare(log, workers, points, np.array(earlier["values"], float), values)
    known = [np.full(program.m, np.nan) if row is None else row for row in values]
    return {
        "points": name,
        "values": [[v if math.isfinite(v) else None for v in row.tolist()] for row in known],
    }


def _compare(
    log: Checkpoint, workers: Workers, points: Floats, stored: Floats, values: list[Floats | None]
) -> bool:
    """Refuse the checkpoint if a value has changed. Return whether any could be compared."""
    tried = [i for i, row in enumerate(values) if row is not None]
    if not tried:
        return False
    points, stored, now = points[tried], stored[tried], np.array([values[i] for i in tried])
    with np.errstate(all="ignore"):
        gaps = np.where(np.isfinite(now), np.abs(now - stored), np.inf)
        gaps[~np.isfinite(stored) | (gaps <= _SAME * np.abs(stored))] = 0
    for j in np.flatnonzero(gaps.any(axis=0)):
        i = gaps[:, j].argmax()
        if not gaps[i, j] <= _MARGIN * _scatter(workers, points[i], int(j)):
            program = workers.job.program
            new, old = program.naming.flip(np.array([now[i], stored[i]]))[:, j]
            raise log.refusal(
                f"the problem has changed, as {program.names[j]!r} is now {new:.15g} "
                f"at a point where it was {old:.15g}"
            )
    return True


def _scatter(workers: Workers, point: Floats, j: int) -> float:
    """How much objective j may differ between evaluations at this point."""
    region = workers.job.program.region
    shifts = np.random.default_rng(0).uniform(-_JITTER, _JITTER, (_REPEATS, len(point)))
    near = np.clip(point * (1 + shifts), region.lower, region.upper)
    values = np.array([row[j] for row in _evaluate(workers, near) if row is not None])
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    # Jitter is too fine to move a float32, but a value with so few digits gives it away. One with
    # fewer still, such as 2.5, is exact.
    rounded = (single == values).all() and (single.view(np.uint32) & 0xFF).any()
    return float(np.ptp(values) + (np.spacing(np.abs(single)).max() if rounded else 0))


def _evaluate(workers: Workers, points: Floats) -> list[Floats | None]:
    """F at each point, or ``None`` where it failed or there was no time."""
    values: list[Floats | None] = [None] * len(points)
    tasks = [points[first::_TASKS] for first in range(min(_TASKS, len(points)))]
    with suppress(WorkerDied):
        for first, found in enumerate(workers.map(_evaluate_some, tasks)):
            values[first : len(found) * _TASKS : _TASKS] = found
    return values


def _evaluate_some(job: Job, points: Floats) -> list[Floats | None]:
    values: list[Floats | None] = []
    deadline = time.perf_counter() + _TASK_SECONDS
    for point in points:
        interruptions = Interruptions()
        try:
            with np.errstate(all="ignore"):
                values.append(job.program.values(point.copy(), job.program.m))
        except (Exception, SystemExit) as error:
            if interruptions.include(error):
                raise
            values.append(None)
        if time.perf_counter() > deadline:
            break
    return values
