cimport cython

from ..kernel cimport Kernel


cpdef enum Op:
    # Pickles hold these numbers, so none may change. −1 is a variable, in graph.py.
    # Of slots a and b.
    EQUAL = -6       # 1 or 0, as are the next two
    LESS_EQUAL = -5
    LESS = -4
    SELECT = -3      # b if a is not 0, and else 0 even where b has no value
    ATAN2 = -2
    PRODUCT = 0
    QUOTIENT
    POWER
    # Of u = s·a + t·b + c and a parameter k.
    AFFINE
    SQUARE
    INTEGER_POWER
    REAL_POWER
    EXPONENTIAL
    EXP
    EXPM1
    LOG
    LOG1P
    SQRT
    SIN
    COS
    TAN
    ASIN
    ACOS
    ATAN
    SINH
    COSH
    TANH
    ASINH
    ACOSH
    ATANH
    # Kinks, which TapeKernel does not evaluate.
    MAXIMUM  # max(s·a + c, t·b + k)
    NORM     # √u, where u is a sum of squares


cdef struct Step:
    int op, a, b, unused
    double s, t, c, k


cdef struct Slot:
    double value
    double size            # its error is about this many epsilons
    double da, db          # partial derivatives by the operands
    double adjoint
    double weight


cdef struct Second:
    double daa, dab, dbb   # second partial derivatives by the operands
    double tangent, adjoint


cdef struct Angle:
    int a, b
    double s, t, c


# The sines and cosines of many angles. The three arrays must not overlap.
cdef void turn_all(Py_ssize_t count, const double* angles, double* sines,
                   double* cosines) noexcept nogil
# The value of a smooth step, and its partial derivatives.
cdef double take_step(const Step* step, double a, double b, double* da, double* db) noexcept nogil
# Its second partial derivatives.
cdef void bend_step(const Step* step, double a, double b, Second* second) noexcept nogil


@cython.final
cdef class TapeKernel(Kernel):
    cdef const int* variables  # (used,) the coordinate behind each variable's slot
    cdef const Step* steps     # (length,)
    cdef Py_ssize_t used, length
    cdef double constant, precision
    cdef bint shallow          # whether only variables enter the steps that are not affine
    cdef bint branches         # whether it has a conditional, whose other branch may be NaN
    cdef int* spans            # (length,) the steps of the run that each one begins, or 0
    cdef Angle* angles         # the sines and cosines of variables, which are taken in lanes
    cdef Py_ssize_t angle_count
    cdef double* turned        # (3, angle_count) their angles, sines and cosines
    cdef Slot* slots           # (1 + used + length,)
    cdef Second* seconds       # the same
    cdef double* lanes         # each slot at several points, once a batch has asked for it

    cdef int find_runs(self) except -1
    cdef void turn(self) noexcept nogil
    cdef void add_lanes(self, Py_ssize_t width, const double* x, double* values,
                        Py_ssize_t stride) noexcept nogil
    cdef void add_curvature(self, const Step* step, double adjoint, const Second* second,
                            double* hessian) noexcept nogil
