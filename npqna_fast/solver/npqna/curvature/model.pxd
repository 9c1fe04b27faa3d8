from ..constants cimport DAMPED_SHARE, UNDAMPED_SHARE
from ..iterate cimport Iterate
from ....qp.kernel cimport nq_metric
from ....base.buffers cimport Buffers
from ....qp.workspace cimport Workspace


cdef enum Source:
    LEARNT    # from gradients, or evaluated at each point
    DEFINITE  # constant and known
    SINGULAR  # constant and known, and perhaps zero, so it needs a ridge


cdef class Curvature(Buffers):
    # Keeps the workspace's B_j positive definite, in the user's units. This class deals with
    # constant Hessians and the ridges; its subclasses deal with the objectives that are LEARNT.
    # Where the workspace is ``shared`` there is one B, for the Lagrangian.

    cdef int n, m
    cdef Workspace work
    cdef nq_metric* metric
    cdef Iterate point
    cdef bint scaling
    cdef bint exact    # whether every B_j is constant and known
    cdef bint trusted  # whether every B_j is the Hessian, rather than an estimate
    cdef bint newton   # whether a shared B is the Lagrangian's Hessian, made definite
    cdef bint wary     # whether it must not be, in a run that is repeated
    cdef bint bold     # whether a start begins with the least ridge
    cdef double omega  # PQNA's regularisation, else 0
    cdef double ridge  # on singular B_j, in units of size / reach
    cdef double caution  # a multiple of I after shortened steps, where B is shared

    cdef double* size     # (m,) of the gradients that the B_j belong to
    cdef int* source      # (m,)
    cdef double* sigma    # (m,) B_j's multiple of I, before any ridge
    cdef double* proportion  # (m,) 1 / b_j if every Hessian is a constant b_j·B, else 0
    # The constant Hessians in the user's units, as matrix + sigma·I, and room for them in others.
    cdef const double** given_matrix  # (m,)
    cdef double* given_sigma          # (m,)
    cdef double** converted           # (m,) each (n, n), allocated when first needed
    cdef double* step     # (n,) s
    cdef double* change   # (n,) y
    cdef double* product  # (n,) B s

    # Follow a change of the objectives' units for the variables.
    cdef int convert(self) except -1 nogil

    # These return whether the result is finite.
    # Forget all. When ``recovering``, start from the gradients' sizes even without scaling.
    cdef int start(self, bint recovering) except -1 nogil
    # Follow the step just accepted, of length factor alpha, whose residual was ``residual``.
    cdef int update(self, double alpha, double residual) except -1 nogil
    # Follow a jump to the start of another solve, which no QP has led to.
    cdef int follow_jump(self) except -1 nogil
    # Follow a step of this length factor, along which the model had this curvature.
    cdef void take_care(self, double alpha, double curvature) noexcept nogil
    cdef void set_shifts(self, double residual) noexcept nogil

    # For subclasses.
    cdef int forget(self) except -1 nogil
    cdef int learn(self, double alpha) except -1 nogil
    cdef double measure_change(self, Py_ssize_t j) noexcept nogil


cdef inline double damping(double sy, double sBs) noexcept nogil:
    # Powell's φ: y becomes φy + (1 − φ)Bs.
    return 1 if sy >= DAMPED_SHARE * sBs else UNDAMPED_SHARE * sBs / (sBs - sy)
