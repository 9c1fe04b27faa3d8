from ....base.buffers cimport Buffers
from ....qp.projection cimport Projector
from ....qp.workspace cimport Workspace
from ..curvature.model cimport Curvature
from ..iterate cimport Iterate
from .probe cimport UnitProbe


cdef enum Occasion:
    AT_START
    MIDWAY
    AT_END
    IN_DOUBT  # at an end that does not look critical in the user's own units, which are then tried


cdef class Units(Buffers):
    # The solver works on x / units. The units are powers of two, so converting is exact.

    cdef Iterate point
    cdef Workspace work
    cdef Curvature curvature
    cdef Projector region
    cdef UnitProbe probe
    cdef bint enabled
    cdef bint doubtful  # whether the box or the terms leave the units in doubt at any start
    cdef bint watched   # whether only a start's gradients can show that they are sound
    cdef bint measured  # in this run
    cdef bint doubted, on_trial  # whether this run has tried the user's units, and still does

    cdef double* current  # (n,) if the objectives have units; the rows and the B_j are in these
    cdef double* x        # (n,) scratch, in the user's units
    cdef double* first_sizes  # (m,) of the gradients at the start, in the user's units
    cdef double* sizes    # (m,) of the gradients when the units were last measured

    # Drop the units of the last run.
    cdef int reset(self) except -1 nogil
    # Whether the start needs units, and whether those of the run may no longer fit.
    cdef bint are_needed(self) noexcept nogil
    cdef bint are_stale(self) noexcept nogil
    # Measure them at x. Returns whether the iterate has been set up afresh, in new units. The run
    # must then go on as from a start.
    cdef int measure(self, Occasion occasion) except -1 nogil

    cdef void to_user(self, const double* x, double* out) noexcept nogil
    cdef void from_user(self, double* x) noexcept nogil
    # Move x to the nearest feasible point. Returns an nq_outcome.
    cdef int project(self, double* x) except -1 nogil

    cdef const double* place_to_probe(self) except NULL nogil
    cdef bint are_worthwhile(self, Occasion occasion) noexcept nogil
    cdef int adopt(self, const double* units) except -1 nogil
