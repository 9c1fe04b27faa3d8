cimport cython

from ....base.buffers cimport Buffers
from ....base.dense cimport nq_combine
from ....terms.formula.tape cimport Step


cdef struct Term:
    int node
    double weight


cdef struct Node:
    const Step* step  # NULL for a sum
    Term* terms       # those of a sum, or a step's two operands with its slopes by them
    int count
    double constant
    double bends[3]   # a step's second derivatives: by the first operand, by both, by the second
    bint curved       # whether it is not an affine function of x
    bint needed       # whether its gradient is


cdef struct Gradient:
    double* entries   # by column, of which only these may be read:
    int* columns
    int count         # n if it is kept whole, among ``wide``


@cython.final
cdef class Lagrangian(Buffers):
    # Node 0 is zero. Then come the n variables, the functions of one variable, and all others.

    cdef int n, rows, first, count
    cdef readonly double cost  # roughly the multiplications in one Hessian
    cdef const Step* steps
    cdef const int* starts     # (rows + 1,) into summed and factors
    cdef int* summed
    cdef const double* factors
    cdef Node* nodes           # (count,) from ``first`` on
    cdef Gradient* gradients   # (count,)
    cdef int* runs             # where each run of one operation begins, and where the last ends
    cdef int run_count

    # By node.
    cdef double* value
    cdef double* adjoint
    cdef double* curve         # the factor of its gradient's outer product with itself
    # By node before ``first``, each a function of factor·x[column] + shift.
    cdef int* column
    cdef int* origin           # its step
    cdef double* factor
    cdef double* shift
    cdef double* slope
    cdef double* bend

    cdef double* wide          # (wide_count, n) the gradients that have few zeros
    cdef int* wide_nodes
    cdef int wide_count
    cdef double* scratch       # (2, count)

    # The Hessian (n, n) of the sum of the rows times ``weights``. It may not be finite.
    cdef void hessian(self, const double* x, const double* weights, double* H) noexcept nogil

    cdef int read_steps(self, tapes, runs) except -1
    cdef int find_gradients(self, double most) except -1
    cdef void take_leaves(self, int begin, int end, const double* x) noexcept nogil
    cdef void take_nodes(self, int begin, int end) noexcept nogil
    cdef void differentiate(self, int i) noexcept nogil
    cdef void add_outer(self, double factor, int a, int b, double* H) noexcept nogil


cdef inline void add_squares(int count, int n, const double* rows, const double* weights,
                             double* scratch, double* H) noexcept nogil:
    # H += Σ weight·row·rowᵀ, from the lower triangle of H. No weights means ones.
    cdef Py_ssize_t i, k
    for i in range(n):
        for k in range(count):
            scratch[k] = rows[k * n + i] * weights[k] if weights else rows[k * n + i]
        nq_combine(count, min((i + 8) & ~7, <Py_ssize_t>n), 1, rows, n, scratch, H + i * n)
    for i in range(n):
        for k in range(i):
            H[k * n + i] = H[i * n + k]
