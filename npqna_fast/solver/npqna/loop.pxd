from ...base.buffers cimport Buffers
from ...qp.engine cimport Engine
from ...qp.projection cimport Projector
from ...qp.workspace cimport Workspace
from .constraints.penalty cimport Penalty
from .constraints.strategy cimport ConstraintStrategy
from .curvature.model cimport Curvature
from .iterate cimport Iterate
from .line_search cimport LineSearch
from .recovery cimport Recovery
from .scalarisation cimport Scalarisation
from .stopping cimport Stopping
from .subproblem cimport Subproblem
from .units.choice cimport Units


cdef class Loop(Buffers):
    # One run at a time. Methods that return an int give a status, which is GOING until it ends.

    cdef Workspace work
    cdef Projector region
    cdef Iterate point
    cdef Scalarisation scalarisation
    cdef Curvature curvature
    cdef Units units
    cdef Engine engine
    cdef Subproblem subproblem
    cdef LineSearch search
    cdef Stopping stop
    cdef Recovery recovery
    cdef Penalty penalty
    cdef ConstraintStrategy strategy

    cdef int max_iter, nit
    cdef bint has_weights  # whether a QP of this run has given any
    cdef object observer   # called after each step, and stops the run with True; or None

    # Project x0, and evaluate the objectives and their curvature there.
    cdef int begin(self, const double* x0) except -1 nogil
    # Begin from x0 with the B_j of the last run. Returns whether all is finite there.
    cdef int jump_to(self, const double* x0) except -1 nogil
    cdef void reset_counts(self) noexcept nogil
    # Run to the end, once the scalarisation and the working set are in place.
    cdef int iterate(self) except -1 nogil

    cdef int find_direction(self) except -1 nogil
    cdef int find_step_length(self) except -1 nogil
    cdef int take_step(self) except -1 nogil
    cdef int review(self, int status) except -1 nogil
