from ...base.buffers cimport Buffers
from ...qp.workspace cimport Workspace
from .curvature.model cimport Curvature
from .iterate cimport Iterate
from .line_search cimport LineSearch
from .scalarisation cimport Scalarisation
from .stopping cimport Stopping
from .subproblem cimport Subproblem
from .units.choice cimport Occasion, Units


cdef enum Remedy:  # in the order in which they are tried
    RESCALE
    MEASURE_UNITS
    MEASURE_NOISE
    RESTART
    NO_REMEDY


cdef enum Change:  # what has changed under a run; each includes those before it
    PENALTY  # the point, or the weights of the linearised constraints
    MIX      # the scalarised objectives
    UNITS    # the variables' units


cdef class Recovery(Buffers):
    cdef Iterate point
    cdef Workspace work
    cdef Scalarisation scalarisation
    cdef Curvature curvature
    cdef Subproblem subproblem
    cdef LineSearch search
    cdef Stopping stop
    cdef Units units
    cdef int remeasured   # how often this run has changed its units

    cdef int stalls       # in a row
    cdef int blind_steps  # in a row, that lowered only the residual
    cdef int remedy       # the next to try
    cdef double least_residual

    cdef void start(self) noexcept nogil
    cdef void start_remedies(self) noexcept nogil
    # Judge the step just taken.
    cdef void record_progress(self) noexcept nogil
    # After STALLED or QP_FAILED: GOING if a remedy applies, and otherwise the run's last status.
    cdef int recover(self, int status) except -1 nogil

    # Bring the iterate, the line search and the QP up to date, at the same x.
    cdef int resume(self, Change change) except -1 nogil
    # Go on with the objectives scaled by these sizes.
    cdef int rescale_objectives(self, const double* sizes) except -1 nogil
    cdef int choose_units(self) except -1 nogil  # at a start
    cdef int rescale_variables(self, Occasion occasion) except -1 nogil  # returns whether it did
    # These two return whether all is finite.
    cdef int evaluate_again(self) except -1 nogil
    cdef int restart(self) except -1 nogil
    cdef int give_verdict(self, int status) except -1 nogil
