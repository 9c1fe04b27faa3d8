from ....base.buffers cimport Buffers
from ....qp.workspace cimport Workspace
from ..curvature.model cimport Curvature
from ..iterate cimport Iterate
from ..line_search cimport LineSearch
from ..recovery cimport Recovery
from ..scalarisation cimport Scalarisation
from ..stopping cimport Stopping
from ..subproblem cimport Subproblem


cdef class ConstraintStrategy(Buffers):
    # The steps of the loop that depend on the kind of constraints, in the order of a run. Unless
    # they say otherwise, those that return an int give the run's status.

    cdef Iterate point
    cdef Workspace work
    cdef Scalarisation scalarisation
    cdef Curvature curvature
    cdef Subproblem subproblem
    cdef LineSearch search
    cdef Stopping stop
    cdef Recovery recovery
    cdef bint monotone  # whether each step can lower every objective

    # Replace a start that has no value by a point that has. Returns whether it did.
    cdef int find_domain(self) except -1 nogil
    # Bring the start to where the loop can take over.
    cdef int approach(self) except -1 nogil
    cdef void start(self) noexcept nogil
    # Solve the first QP at x. Returns whether the engine did.
    cdef int first_qp(self) except -1 nogil
    # Whether x, which is critical, may end the run.
    cdef bint is_feasible(self) noexcept nogil
    # Bring the B_j and the QP to the point just accepted. If that converges, write its θ.
    cdef int advance(self, double* theta) except -1 nogil
    # At the end of each iteration.
    cdef int follow(self) except -1 nogil
    # When the run would end with this status: first recover, and last confirm.
    cdef int recover(self, int status) except -1 nogil
    cdef int confirm(self, int status) except -1 nogil

    cdef inline int update_curvature(self) except -1 nogil:
        # The models take α ≥ 1 for a step that was accepted at once, whatever μ is.
        cdef double alpha = min(self.search.alpha, 0.5) if self.search.shortened else 1
        return self.curvature.update(alpha, self.subproblem.residual)
