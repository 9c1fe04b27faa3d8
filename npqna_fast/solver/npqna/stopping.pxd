from .iterate cimport Iterate
from .units.choice cimport Units
from ...base.buffers cimport Buffers
from ...qp.workspace cimport Workspace


cdef enum Finding:
    NOT_CRITICAL
    CRITICAL
    MISLED  # the step is short only because the B_j overstate the curvature


cdef class Stopping(Buffers):
    cdef Iterate point
    cdef Workspace work
    cdef Units units
    cdef double tol
    cdef int passes    # points in a row that have passed the probe
    cdef double passed_length  # of the step from the last of them
    cdef double* kept  # (m,) λ, while single objectives are tried
    cdef double* along        # (m,) scratch
    cdef double* subgradient  # (n,) scratch

    # The certificate, from the latest QP's multipliers: for every feasible d, the first-order
    # change of some scalarised objective is at least residualᵀd − slack.
    cdef double* residual  # (n,)
    cdef double* scale     # (n,) the magnitudes that were added up in each entry of the residual
    cdef double slack
    cdef double largest    # of scale

    cdef void certify(self) noexcept nogil
    # Judge x by the QP just solved, whose step has the given length and predicts θ.
    cdef int judge(self, double length, double theta, bint trusted) except -1 nogil
    # Whether the multipliers of the step that led here already show that x is critical.
    cdef bint confirms_step(self, double* theta) noexcept nogil
    # Whether x is as critical as the objectives' precision can show, when no step makes progress.
    cdef int is_critical_to_precision(self) except -1 nogil
    # Whether one objective's gradient is all rounding error. If so, λ is put on that one.
    cdef int is_critical_for_one(self) except -1 nogil
    # Whether x, which has units, would pass for roughly critical in the user's.
    cdef bint holds_without_units(self) noexcept nogil

    cdef bint is_all_rounding(self) noexcept nogil
    cdef double step_rounding(self, double length) noexcept nogil
    cdef double noise(self) noexcept nogil
    cdef bint is_within(self, double limit) noexcept nogil
    cdef bint has_no_slack(self) noexcept nogil
    cdef bint is_stationary(self, double tol) noexcept nogil
    cdef double plausible_slope(self) noexcept nogil
    cdef bint is_small_in_users_units(self) noexcept nogil
    cdef int probe(self, double* curvature) except -1 nogil
