from cpython.object cimport PyObject

from ....base.buffers cimport Buffers
from ....terms.proximal.kernels cimport EnvelopeKernel
from ...anderson cimport AndersonMixer
from ..iterate cimport Iterate
from ..loop cimport Loop


cdef struct Gauge:  # what one term's μ is made from
    double size       # of z
    double slope      # of the subgradients at points of size ``measured``
    double measured
    double share      # μ = share·size/slope
    double gap        # ‖z − p‖/size after the last round
    double mu


cdef class Envelopes(Buffers):
    cdef Loop loop
    cdef Iterate point
    cdef AndersonMixer mixer
    cdef double* state       # what it extrapolates from round to round: x, and then the slopes
    cdef double* residual    # how far the slopes are from a fixed point
    cdef object region
    cdef object diagonals    # (m, n) of the Hessians that are known; None without limited memory
    cdef int count
    cdef PyObject** kernels  # (count,)
    cdef Gauge* gauges       # (count,)
    cdef bint guessed        # whether the sizes come from the start, and not yet from a solution
    cdef double* x           # (n,) scratch, in the user's units
    cdef double* excess      # (m,) how far the last result's values lie above their envelopes'

    # Choose μ and u for a run from x0, before the loop begins.
    cdef int begin(self, const double* x0) except -1 nogil
    # As ``Loop.iterate``. The point ends with its exact values.
    cdef int iterate(self) except -1 nogil

    cdef int rounds(self, double tol, int most) except -1 nogil
    cdef int tilt(self) except -1 nogil
    cdef int evaluate(self) except -1 nogil
    cdef int precondition(self) except -1 with gil
    cdef double measure(self, EnvelopeKernel kernel, Gauge* gauge) noexcept nogil
    cdef int set_mu(self, EnvelopeKernel kernel, Gauge* gauge) except -1 nogil
    cdef int finish(self, bint snap) except -1 nogil
    cdef int restore_rows(self) except -1 with gil
