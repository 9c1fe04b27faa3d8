cimport cython

from ....base.buffers cimport Buffers
from ..constants cimport ANDERSON_DEPTH


@cython.final
cdef class AndersonMixer(Buffers):
    cdef int n, size      # of a step, and of a result
    cdef int seen
    cdef double* steps    # (ANDERSON_DEPTH + 1, n): differences, and then the latest
    cdef double* results  # (ANDERSON_DEPTH + 1, size)
    cdef double gram[ANDERSON_DEPTH * ANDERSON_DEPTH]

    # Take in a step and the result that it led to. Returns whether ``out`` is an extrapolation.
    cdef bint extrapolate(self, const double* step, const double* result,
                          double* out) noexcept nogil
    cdef void record(self, double* table, Py_ssize_t size, int slot,
                     const double* now) noexcept nogil
