from .point cimport BarrierPoint
from .step cimport NewtonStep


cdef int place(NewtonStep step, x, double push) except -1
cdef bint begin_at(NewtonStep step, x, bint near, bint convex) except -1
cdef int restart(NewtonStep step, double mu) except -1
cdef bint settle(BarrierPoint p) except -1
