# distutils: sources = csrc/linalg/dense.c
"""Works on the leading blocks of symmetric matrices. triangles.pyi describes the functions."""

from ...base.blas cimport load_blas
from ...base.dense cimport nq_axpy, nq_combine, nq_zero

import numpy as np

cdef enum:
    TILE = 16  # the rows that are mirrored together, so that whole cache lines are written


def add_gram(double[:, ::1] H, const double[:, ::1] rows, double factor):
    cdef int n = rows.shape[1], count = rows.shape[0], stride = H.shape[1]
    cdef double one = 1
    if not n <= min(H.shape[0], H.shape[1]):
        raise ValueError("the rows do not fit the matrix")
    if n and count:
        load_blas().dsyrk("U", "N", &n, &count, &factor, &rows[0, 0], &n, &one, &H[0, 0], &stride)


def mix(weights, matrices, double[:, ::1] out):
    cdef Py_ssize_t i, k, tile, first, last, n = out.shape[0]
    cdef const double[:, ::1] matrix
    cdef double weight
    for tile in range((n + TILE - 1) // TILE):
        first, last = tile * TILE, min(tile * TILE + TILE, n)
        for i in range(first, last):
            nq_zero(i + 1, &out[i, 0])
        for weight, matrix in zip(weights, matrices):
            for i in range(first, last):
                nq_axpy(i + 1, weight, &matrix[i, 0], &out[i, 0])
        for k in range(last):
            for i in range(max(first, k + 1), last):
                out[k, i] = out[i, k]


def times(const double[:, ::1] H, const double[::1] x):
    cdef int n = x.shape[0]
    if not n <= min(H.shape[0], H.shape[1]):
        raise ValueError("the vector does not fit the matrix")
    result = np.zeros(n)
    cdef double[::1] out = result
    nq_combine(n, n, 1, &H[0, 0], H.shape[1], &x[0], &out[0])
    return result
