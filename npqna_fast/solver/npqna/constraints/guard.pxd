from ....base.buffers cimport Buffers
from ..iterate cimport Iterate
from ..recovery cimport Recovery
from .penalty cimport Penalty
from .restoration cimport Restoration


cdef class Guard(Buffers):
    # Methods that return an int give the run's status.

    cdef Iterate point
    cdef Recovery recovery
    cdef Penalty penalty
    cdef Restoration restoration
    cdef int jumps  # in this run

    cdef void start(self) noexcept nogil
    # After each step.
    cdef int follow(self) except -1 nogil
    # When the run would end, or recover, with this status.
    cdef int review(self, int status) except -1 nogil
    # From a start where a constraint has no value, put a point that has one in the trial point.
    # Returns whether it found one.
    cdef int find_domain(self) except -1 nogil
    # From a start that is far from nonlinear equalities, move near them. Returns whether it did.
    cdef bint is_far_from_equalities(self) noexcept nogil
    cdef int reach_equalities(self) except -1 nogil

    cdef int restore(self) except -1 nogil
    cdef int place_trial(self, int number, double reach) except -1 nogil
    cdef int move_to_trial(self) except -1 nogil
