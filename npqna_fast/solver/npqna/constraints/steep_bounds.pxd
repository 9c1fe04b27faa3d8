from ....base.buffers cimport Buffers
from ....qp.workspace cimport Workspace
from ....terms.objectives cimport Objectives


cdef class SteepBounds(Buffers):
    cdef Py_ssize_t n, m
    cdef Workspace work
    cdef Objectives objectives
    cdef const double* lower  # (n,) in the user's units
    cdef const double* upper  # (n,)
    cdef double* plausible    # (m,) the largest slope that needs no second look
    cdef double least_plausible
    cdef bint doubted         # whether any slope has had one since start

    # At a point just inside the bounds. They are allocated when first needed.
    cdef double* x  # (n,)
    cdef double* F  # (m,)
    cdef double* J  # (m, n)

    # Judge slopes by these values from now on.
    cdef void start(self, const double* F) noexcept nogil
    # Put stand-ins in J, the Jacobian at x, and in the local terms. Returns whether there were any.
    cdef int soften(self, const double* x, double* J) except -1 nogil
    # Return x, moved a little way off the bounds that it lies on.
    cdef double* inside(self, const double* x) except NULL nogil
    # 1 on the lower bound, −1 on the upper, and 0 on neither or both.
    cdef int inwards(self, const double* x, Py_ssize_t i) noexcept nogil
    cdef bint is_suspect(self, Py_ssize_t row, int inwards, double slope) noexcept nogil
