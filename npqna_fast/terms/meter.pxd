cimport cython
from libc.stdint cimport uint64_t

from ..base.buffers cimport Buffers


@cython.final
cdef class Meter(Buffers):
    # Counts the points at which a problem is evaluated, and refuses those past a limit. A refused
    # point has the value NaN, so a solve ends at the last point that it accepted.

    cdef bint active         # while it is not, nothing is counted, refused or remembered
    cdef bint refused        # whether any point has been, since allow()
    cdef long long spent, limit
    cdef double deadline     # as time.time()
    cdef double asked_at     # when the latest point was admitted, if there is a deadline
    cdef uint64_t* keys      # (MEMO_SLOTS,) an open hash table of the points admitted, or NULL
    cdef uint64_t salt       # changes when the table is cleared
    cdef Py_ssize_t held

    cdef int start(self, bint remember, double deadline) except -1 nogil
    cdef void allow(self, long long count) noexcept nogil
    # Count one more point, if there is room for it.
    cdef bint admit(self) noexcept nogil
    # Clear the table unless it can take so many more points.
    cdef void make_room(self, Py_ssize_t count) noexcept nogil
    # The slot of a point, which is admitted if it is new; or −1 if it is refused.
    cdef Py_ssize_t find(self, Py_ssize_t n, const double* x) noexcept nogil
