cimport cython

from ..base.buffers cimport Buffers


cdef enum:
    MOST_DEPTH = 10


@cython.final
cdef class AndersonMixer(Buffers):
    cdef int n, size      # of a step, and of a result
    cdef int depth        # how many differences are remembered
    cdef double ridge     # the share of their diagonal by which the normal equations are damped
    cdef int seen         # steps so far; 0 forgets them
    cdef double* steps    # (depth + 1, n): differences, and then the latest
    cdef double* results  # (depth + 1, size)
    cdef double gram[MOST_DEPTH * MOST_DEPTH]

    # Take in a step and the result that it led to. Returns whether ``out``, which may be
    # ``result``, is an extrapolation.
    cdef bint extrapolate(self, const double* step, const double* result,
                          double* out) noexcept nogil
    cdef void record(self, double* table, Py_ssize_t size, int slot,
                     const double* now) noexcept nogil
