"""Offers a ``SparseKernel`` as a piece of a smooth program."""

cimport cython

from ...base.buffers cimport Buffers
from ...terms.formula.sparse cimport SparseKernel

import numpy as np


@cython.final
cdef class KernelPiece(Buffers):
    cdef readonly tuple slopes, bends
    cdef readonly int rows
    cdef SparseKernel kernel
    cdef double scale
    cdef tuple results
    cdef double* out[3]

    def __init__(self, SparseKernel kernel not None, double scale):
        kernel.prepare(2)
        self.kernel, self.scale, self.rows = kernel, scale, kernel.rows
        rows = np.arange(kernel.rows).repeat(np.diff(kernel.jacobian_starts))
        self.slopes = rows, kernel.jacobian_columns
        self.bends = kernel.hessian_rows, kernel.hessian_columns
        self.results = np.zeros(kernel.rows), np.zeros(len(rows)), np.zeros(len(self.bends[0]))
        for k, array in enumerate(self.results):
            self.out[k] = <double*>self.floats(array, len(array))

    def values(self, x):
        cdef Buffers held = Buffers()
        self.kernel.values(held.floats(x[:self.kernel.n], self.kernel.n), self.out[0])
        return self.result(0)

    def jacobian(self, x):
        cdef Buffers held = Buffers()
        self.kernel.jacobian(held.floats(x[:self.kernel.n], self.kernel.n), self.out[1])
        return self.result(1)

    def hessian(self, x, weights):
        cdef Buffers held = Buffers()
        self.kernel.hessian(held.floats(x[:self.kernel.n], self.kernel.n),
                            held.floats(weights, self.kernel.rows), self.out[2])
        return self.result(2)

    cdef result(self, int k):
        return self.results[k] if self.scale == 1 else self.scale * self.results[k]
