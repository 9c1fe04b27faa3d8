from ....base.buffers cimport Buffers
from ....qp.workspace cimport Workspace
from ..iterate cimport Iterate
from ..subproblem cimport Subproblem


cdef class Correction(Buffers):
    cdef Iterate point
    cdef Workspace work
    cdef Subproblem subproblem
    cdef double* F  # (m,) the values at x from which the linearisations meet those at the trial

    # What the merit would be at the trial point, given as ``value``, after exact corrections.
    cdef double lagrangian(self, const double* value) noexcept nogil
    # Replace the QP's solution by its correction. Returns whether the engine found one.
    cdef int apply(self, const double* value) except -1 nogil
    # Bring back the QP at x and its solution.
    cdef int undo(self) except -1 nogil
