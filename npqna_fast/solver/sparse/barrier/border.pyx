"""Carries the dense columns of a matrix through the factors of the rest."""

from libc.math cimport fabs, sqrt

from ....base.buffers cimport Buffers


def eliminate(lower, pivots, work, out):
    """Divide the rows of (I + lower)⁻¹·work by the roots of |pivots|, and leave ``work`` zero.

    Those with positive pivots fill ``out`` from the top, and the others from the bottom. Returns
    where the first end and the second begin. Rows of zeros are left out.
    """
    cdef Buffers held = Buffers()
    cdef Py_ssize_t order = work.shape[0], width = work.shape[1], top = 0, bottom = order, i, j, k
    cdef const int* starts = <const int*>held.borrow(
        lower.indptr.astype("intc", copy=False), order + 1, sizeof(int)
    )
    cdef const int* rows = <const int*>held.borrow(
        lower.indices.astype("intc", copy=False), starts[order], sizeof(int)
    )
    cdef const double* entries = held.floats(lower.data, starts[order])
    cdef const double* d = held.floats(pivots, order)
    cdef double* w = <double*>held.floats(work, order * width)
    cdef double* packed = <double*>held.floats(out, order * width)
    cdef double* own
    cdef double* other
    cdef double factor
    for i in range(order):
        own, j = w + i * width, 0
        while j < width and own[j] == 0:
            j += 1
        if j == width:
            continue
        for k in range(starts[i], starts[i + 1]):
            other, factor = w + rows[k] * width, entries[k]
            for j in range(width):
                other[j] -= factor * own[j]
        top, bottom = top + (d[i] > 0), bottom - (not d[i] > 0)
        other, factor = packed + (top - 1 if d[i] > 0 else bottom) * width, 1 / sqrt(fabs(d[i]))
        for j in range(width):
            other[j], own[j] = factor * own[j], 0
    return top, bottom
