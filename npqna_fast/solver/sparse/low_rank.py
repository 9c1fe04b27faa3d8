"""Finds the factors behind a dense quadratic that is a diagonal plus a matrix of low rank.

The covariance of a factor model is one, and so is each diagonal block of a plan over many periods.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from ...base.labels import Indices
from ...base.records import Floats

# A smaller block is cheap enough as it is.
_LEAST_ORDER = 30
# The rank is sought in samples of at most so many rows, and must leave the second number spare.
_SAMPLE, _SPARE = 150, 2
# The factors must give every entry of the matrix, scaled to a unit diagonal, to this accuracy.
_EXACT = 1e-12


def split_low_rank(Q: Any) -> tuple[Any, Any]:
    """Return R and a CSR matrix B with Q = R + BᵀB. B has no rows unless that makes R sparser."""
    if isinstance(Q, np.ndarray) and Q[0].all() and _is_of_full_rank(Q):
        return Q, sparse.csr_array((0, len(Q)))
    n, rest = Q.shape[0], sparse.csr_array(Q)
    plain, roots, owners = np.zeros(n), [sparse.csr_array((0, n))], np.zeros(n, bool)
    if rest.nnz >= _LEAST_ORDER**2:
        labels = connected_components(rest, directed=False)[1]
        sizes, entries = np.bincount(labels), np.bincount(labels, np.diff(rest.indptr))
        for label in np.flatnonzero((sizes >= _LEAST_ORDER) & (2 * entries > sizes**2)):
            own = np.flatnonzero(labels == label)
            if (found := _factors(rest[own][:, own].toarray())) is not None:
                plain[own], root, owners[own] = found[0], sparse.coo_array(found[1]), True
                places = root.row, own[root.col]
                roots.append(sparse.csr_array((root.data, places), shape=(root.shape[0], n)))
    if owners.any():
        rest = sparse.csr_array(
            sparse.diags_array(1.0 * ~owners) @ rest + sparse.diags_array(plain)
        )
        rest.eliminate_zeros()
    return rest, sparse.csr_array(sparse.vstack(roots))


def _thirds(n: int) -> list[Indices]:
    return np.array_split(np.random.default_rng(0).permutation(n), 3)


def _is_of_full_rank(Q: Floats) -> bool:
    """Whether a sample shows at little cost that ``_factors`` would find none."""
    lengths = np.sqrt(Q.diagonal().clip(min=0))
    if len(Q) < _LEAST_ORDER or not lengths.all():
        return False
    rows, columns = (third[:_SAMPLE] for third in _thirds(len(Q))[:0:-1])
    S = Q[rows].take(columns, axis=1) / lengths[rows, None] / lengths[columns]
    return bool(lapack.dpstrf(S @ S.T, tol=_EXACT * len(Q))[2] > len(rows) - _SPARE)


def _factors(Q: Floats) -> tuple[Floats, Floats] | None:
    """Off its diagonal Q has the low rank, so two thirds of it give the other third's diagonal."""
    if not (Q.diagonal() > 0).all():
        return None
    n, lengths = len(Q), np.sqrt(Q.diagonal())
    S, low = Q / lengths / lengths[:, None], np.empty(n)
    thirds = _thirds(n)
    for k, own in enumerate(thirds):
        rows, columns = thirds[k - 1][:_SAMPLE], thirds[k - 2][:_SAMPLE]
        left, values, right = np.linalg.svd(S[np.ix_(rows, columns)], full_matrices=False)
        if (rank := np.count_nonzero(values > _EXACT * n)) > len(values) - _SPARE:
            return None
        one, other = S[np.ix_(own, columns)] @ right[:rank].T, S[np.ix_(own, rows)] @ left[:, :rank]
        low[own] = (one * other) @ (1 / values[:rank])
    np.fill_diagonal(S, low)
    upper, order, rank, _ = lapack.dpstrf(S, tol=_EXACT)
    root = np.zeros((rank, n))
    root[:, order - 1] = np.triu(upper[:rank])
    if low.max() > 1 + _EXACT or np.abs(root.T @ root - S).max() > _EXACT:
        return None
    return (1 - low).clip(min=0) * lengths**2, root * lengths
