# distutils: sources = csrc/ridges.c
"""The kernel that evaluates the simple terms of several objectives at once."""

cimport cython

from .term cimport Kernel, rounding


cdef extern from "ridges.h" nogil:
    enum:
        NQ_LANES
        NQ_RIDGE_VARIABLES

    ctypedef struct nq_ridges:
        int n, m, squares, quartics, kinks
        const double* rows
        const double* linear
        const double* steepness
        double precision
        double* u

    void nq_ridges_value(const nq_ridges* r, const double* x, double* value, double* noise)
    void nq_ridges_gradient(const nq_ridges* r, double* gradient)
    void nq_ridges_hessian(const nq_ridges* r, double* hessian)


LANES = NQ_LANES
MAX_VARIABLES = NQ_RIDGE_VARIABLES


@cython.final
cdef class RidgeKernel(Kernel):
    cdef nq_ridges ridges

    def __init__(self, int m, counts, rows, linear, steepness):
        cdef nq_ridges* r = &self.ridges
        r.n, r.m = len(linear) - 1, m
        r.squares, r.quartics, r.kinks = counts
        if not (0 < r.n <= NQ_RIDGE_VARIABLES and 0 < m <= NQ_LANES):
            raise ValueError("too many variables or objectives to evaluate side by side")
        r.rows = self.floats(rows, (r.squares + r.quartics + r.kinks) * (r.n + 3) * NQ_LANES)
        r.linear = self.floats(linear, (r.n + 1) * NQ_LANES)
        r.steepness = self.floats(steepness, (r.n + 1) * NQ_LANES)
        r.precision = rounding(len(rows))
        r.u = self.doubles((r.squares + r.quartics) * NQ_LANES)
        self.n, self.rows, self.smooth = r.n, m, True

    cdef int add_value(self, const double* x, double* value) except -1 nogil:
        nq_ridges_value(&self.ridges, x, value, self.value_noise)
        return 0

    cdef int add_gradient(self, const double* x, double* gradient) except -1 nogil:
        nq_ridges_gradient(&self.ridges, gradient)
        return 0

    cdef int add_hessian(self, const double* x, double* hessian) except -1 nogil:
        nq_ridges_hessian(&self.ridges, hessian)
        return 0
