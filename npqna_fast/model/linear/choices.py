"""Writes each ``Choice`` with whole numbers, which is all that a mixed-integer solver knows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats, Region
from ..discrete import Discrete


class WholeForm(NamedTuple):
    """A region over z = (x, b), in which each choice's own column is fixed at its least value.

    The b add the rest: one b counts the steps of an evenly spaced list, and any other list has a
    b for each further value, of which at most one is 1. The given rows come first.

    Attributes:
        whole: Marks the whole numbers in z.
        values: The sparse matrix that turns z into x.
        ranks: The one that turns z into the ranks of the discrete variables.
    """

    region: Region
    whole: NDArray[np.bool_]
    values: Any
    ranks: Any

    def point(self, x: Floats, ranks: Floats) -> Floats:
        """Return the z of an x whose discrete variables have these ranks."""
        n, (lower, upper, *_) = len(x), self.region
        z = np.concatenate([x.clip(lower[:n], upper[:n]), np.zeros(len(lower) - n)])
        steps = self.ranks[:, n:].tocoo()
        wanted = ranks[steps.row]
        z[n + steps.col] = np.where(upper[n + steps.col] > 1, wanted, wanted == steps.data)
        return z


def whole_form(region: Region, discrete: Discrete | None) -> WholeForm:
    from scipy import sparse

    n, rows = len(region.lower), sparse.csr_array(region.rows)
    whole, identity = np.zeros(n, bool), sparse.eye_array(n, format="csr")
    if discrete is None:
        return WholeForm(region._replace(rows=rows), whole, identity, identity[:0])
    listed = np.array([table is not None for table in discrete.tables])
    whole[discrete.columns[~listed]] = True
    own_ranks = sparse.diags_array(1.0 - listed) @ identity[discrete.columns]
    columns = [
        (i, *column) for i in np.flatnonzero(listed) for column in _columns(discrete.tables[i])
    ]
    if not columns:
        return WholeForm(region._replace(rows=rows), whole, identity, sparse.csr_array(own_ranks))
    owner, rise, rank, most = map(np.array, zip(*columns, strict=True))
    count, each = len(owner), np.arange(len(owner))
    rises = sparse.csr_array((rise, (discrete.columns[owner], each)), shape=(n, count))
    steps = sparse.csr_array((rank, (owner, each)), shape=(len(listed), count))
    picks = steps[np.flatnonzero(np.bincount(owner) > 1)].sign()
    upper = region.upper.copy()
    upper[discrete.columns[listed]] = region.lower[discrete.columns[listed]]
    extended = Region(
        np.concatenate([region.lower, np.zeros(count)]),
        np.concatenate([upper, most]),
        sparse.csr_array(sparse.block_array([[rows, rows @ rises], [None, picks]])),
        np.concatenate([region.row_lower, np.full(picks.shape[0], -np.inf)]),
        np.concatenate([region.row_upper, np.ones(picks.shape[0])]),
    )
    values, ranks = (sparse.hstack(parts) for parts in ([identity, rises], [own_ranks, steps]))
    whole = np.append(whole, np.ones(count, bool))
    return WholeForm(extended, whole, sparse.csr_array(values), sparse.csr_array(ranks))


def _columns(table: Any) -> list[tuple[float, float, float]]:
    """Return what each b adds to the value and to the rank, and its upper bound."""
    last, rises = len(table) - 1, table - table[0]
    if last and np.allclose(rises, rises[-1] / last * np.arange(last + 1), rtol=1e-14, atol=0):
        return [(rises[-1] / last, 1.0, float(last))]
    return [(rises[k], float(k), 1.0) for k in range(1, last + 1)]
