"""Moves the origin to the data, since an interior point is accurate only beside the size of x."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from ...base import arrays
from ...base.records import Floats
from ..data.allowance import check_time
from ..data.form import ConvexData
from ..data.task import Minimax, Optimum
from .screening import Screening

# The origin moves if that shrinks the rows' offsets by this factor.
_FAR = 100.0
# The fit need only come within the data's own spread, which may be a millionth of its level.
_ACCURACY, _MOST_ITERATIONS = 1e-9, 200


def fit_rows(form: ConvexData) -> tuple[Floats, bool] | None:
    """Return the point that best meets all kinks, targets and equalities, by least squares, and
    whether it is far from 0. Returns None if no term has an offset."""
    blocks: list[tuple[Any, Floats]] = [(hinges.A, hinges.offset) for hinges in form.hinges]
    blocks += [
        (loss.A, loss.targets) for loss in form.losses if loss.targets.any() or not loss.size
    ]
    for _, (_, offset, left, right) in form.kinks:
        blocks.append((sparse.diags_array(left + right).tocsr(), (left + right) * offset))
    if not any(target.any() for _, target in blocks):
        return None
    region = form.region
    if (equal := region.row_lower == region.row_upper).any():
        blocks.append((region.rows[equal], region.row_lower[equal]))
    # Each block has units of its own, which show beside the blocks before it.
    columns, factors = np.zeros(form.n), []
    for A, _ in blocks:
        norms = arrays.norms(A, 0)
        both = (columns > 0) & (norms > 0)
        factors.append(float(np.median(columns[both] / norms[both])) if both.any() else 1.0)
        columns = np.hypot(columns, factors[-1] * norms)
    columns[columns == 0] = np.inf
    parts = [(A, factor) for (A, _), factor in zip(blocks, factors, strict=True)]
    targets = np.concatenate([f * target for (_, target), f in zip(blocks, factors, strict=True)])
    cuts = np.cumsum([A.shape[0] for A, _ in parts])[:-1]

    def times(u: Floats) -> Floats:
        check_time()
        return np.concatenate([factor * (A @ (u / columns)) for A, factor in parts])

    def transposed_times(r: Floats) -> Floats:
        pieces = zip(parts, np.split(r, cuts), strict=True)
        return np.sum([factor * (piece @ A) for (A, factor), piece in pieces], axis=0) / columns

    rows = LinearOperator((len(targets), form.n), times, transposed_times, dtype=float)
    u, _, _, left_over, *_ = lsmr(rows, targets, 0, _ACCURACY, _ACCURACY, 0, _MOST_ITERATIONS)
    return u / columns, bool(_FAR * left_over < np.linalg.norm(targets))


class Centred:
    """``Screening`` on the same problem with x measured from ``origin``."""

    def __init__(self, form: ConvexData, origin: Floats, tol: float, *, dense: bool) -> None:
        self._origin, self._region = origin, form.region
        self._method = Screening(form.shifted(origin), tol, dense=dense)
        self._exact = [*form.region[:2], *(kinks.offset for _, kinks in form.kinks)]

    def forget(self) -> None:
        """Tasks are always independent."""

    def solve(self, task: Minimax, start: Floats, *, exact: bool) -> Optimum | None:
        answer = self._method.solve(task, start - self._origin, exact=exact)
        if answer is None:
            return None
        x = self._origin + answer.x
        for places in self._exact:  # bounds and kinks, which rounding must not move
            np.copyto(x, places, where=answer.x == places - self._origin)
        return answer._replace(x=x.clip(self._region.lower, self._region.upper))
