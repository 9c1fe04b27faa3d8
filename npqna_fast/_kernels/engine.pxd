from .term cimport Buffers
from .workspace cimport Workspace


cdef class Engine(Buffers):
    # Solves the workspace's QP, from its working set, and leaves the solution there.

    cdef Workspace work
    cdef int by_active_set, by_osqp  # QPs solved since the caller last zeroed these

    # ``reach`` is a typical distance in x. Returns an nq_outcome.
    cdef int solve(self, double reach) except -1 nogil


cdef inline long long full_budget(Workspace work) noexcept nogil:
    # Linear systems after which the kernel is taken to be cycling. Curved terms need many cuts.
    cdef long long n = work.qp.n, knots = work.qp.lines.first[work.qp.lines.count]
    return 200 + 10 * (knots + work.qp.m) + (200 * min(n, 500) if work.has_cuts else 0)
