from .strategy cimport Strategy
from ..units.choice cimport Units
from .penalty cimport Penalty
from .restoration cimport Restoration


cdef class Guard(Strategy):
    cdef Units units
    cdef Penalty penalty
    cdef Restoration restoration
    cdef int jumps          # in this run
    cdef int rescalings     # of the objectives, since the run's start
    cdef double* old_sizes  # (m,) of their gradients, before the last of those

    # Whether it moved near the nonlinear equalities.
    cdef int reach_equalities(self) except -1 nogil
    cdef int restore(self) except -1 nogil
    cdef int rescale(self, const double* sizes) except -1 nogil
    cdef bint has_hardly_moved(self) noexcept nogil
    cdef int place_trial(self, int number, double reach) except -1 nogil
    cdef int move_to_trial(self) except -1 nogil
