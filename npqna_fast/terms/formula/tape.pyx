# distutils: sources = csrc/terms/lanes.c
"""Evaluates a formula's tape, with derivatives by automatic differentiation.

Slot 0 holds zero, the next slots hold the variables in use, and each step fills one more. The
formula is a constant plus a weighted sum of slots. The forward pass records each step's partial
derivatives, which give a running error bound at once and the gradient in one backward pass.
"""

cimport cython
from libc cimport math
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite

from ...base.buffers cimport Buffers
from ..kernel cimport Kernel, rounding


cdef extern from "terms/lanes.h" nogil:
    void nq_sincos_one(double angle, double* sine, double* cosine)
    void nq_sincos(Py_ssize_t count, const double* angles, double* sines, double* cosines)


cdef enum:
    LANES = 32  # points of a batch that take each step together
    FEWEST_ANGLES = 8  # that repay being gathered


cdef enum:
    ALONE
    SUM
    TURN


cdef struct Total:
    double value, summed, inherited  # a formula's sum, that of its terms' sizes, and their errors


cdef inline double integer_power(double base, int exponent) noexcept nogil:
    cdef double result = base if exponent & 1 else 1
    while exponent > 1:
        exponent >>= 1
        base *= base
        if exponent & 1:
            result *= base
    return result


cdef inline double apply(int op, double u, double k, double* slope) noexcept nogil:
    # φ(u), with φ'(u) in ``slope``.
    cdef double v = 0
    if op == INTEGER_POWER:
        v = integer_power(u, <int>k - 1)
        v, slope[0] = v * u, k * v
    elif op == REAL_POWER:
        v, slope[0] = math.pow(u, k), k * math.pow(u, k - 1)
    elif op == EXPONENTIAL:
        v = math.pow(k, u)
        slope[0] = v * math.log(k)
    elif op == EXP:
        v = math.exp(u)
        slope[0] = v
    elif op == EXPM1:
        v, slope[0] = math.expm1(u), math.exp(u)
    elif op == LOG:
        v, slope[0] = math.log(u), 1 / u
    elif op == LOG1P:
        v, slope[0] = math.log1p(u), 1 / (1 + u)
    elif op == SQRT:
        v = math.sqrt(u)
        slope[0] = 0.5 / v
    elif op == SIN:
        nq_sincos_one(u, &v, slope)
    elif op == COS:
        nq_sincos_one(u, slope, &v)
        slope[0] = -slope[0]
    elif op == TAN:
        v = math.tan(u)
        slope[0] = 1 + v * v
    elif op == ASIN:
        v, slope[0] = math.asin(u), 1 / math.sqrt((1 - u) * (1 + u))
    elif op == ACOS:
        v, slope[0] = math.acos(u), -1 / math.sqrt((1 - u) * (1 + u))
    elif op == ATAN:
        v, slope[0] = math.atan(u), 1 / (1 + u * u)
    elif op == SINH:
        v, slope[0] = math.sinh(u), math.cosh(u)
    elif op == COSH:
        v, slope[0] = math.cosh(u), math.sinh(u)
    elif op == TANH:
        v = 1 / math.cosh(u)
        v, slope[0] = math.tanh(u), v * v
    elif op == ASINH:
        v, slope[0] = math.asinh(u), 1 / math.hypot(1, u)
    elif op == ACOSH:
        v, slope[0] = math.acosh(u), 1 / math.sqrt((u - 1) * (u + 1))
    elif op == ATANH:
        v, slope[0] = math.atanh(u), 1 / ((1 - u) * (1 + u))
    else:
        v, slope[0] = u, 1
    return v


cdef double second_derivative(int op, double u, double k) noexcept nogil:
    # φ''(u)
    cdef double slope
    cdef double v = apply(op, u, k, &slope)
    if op == SQUARE:
        return 2
    elif op == INTEGER_POWER or op == REAL_POWER:
        return k * (k - 1) * math.pow(u, k - 2)
    elif op == EXPONENTIAL:
        return slope * math.log(k)
    elif op == EXP or op == EXPM1:
        return slope
    elif op == LOG or op == LOG1P:
        return -slope * slope
    elif op == SQRT:
        return -0.5 * slope / u
    elif op == SIN or op == COS:
        return -v
    elif op == SINH or op == COSH:
        return v
    elif op == TAN:
        return 2 * v * slope
    elif op == TANH:
        return -2 * v * slope
    elif op == ASIN or op == ACOS:
        return u * slope * slope * slope
    elif op == ASINH or op == ACOSH:
        return -u * slope * slope * slope
    elif op == ATAN:
        return -2 * u * slope * slope
    elif op == ATANH:
        return 2 * u * slope * slope
    return 0


def fold(int op, double u):
    cdef double slope
    return apply(op, u, 0, &slope)


def fold_pair(int op, double a, double b):
    cdef Slot out
    combine(op, a, b, &out)
    return out.value


cdef void decide(int op, double a, double b, Slot* out) noexcept nogil:
    out.da = out.db = 0
    if op == SELECT:
        out.value, out.db = 0 if a == 0 else b if a == a else a, a != 0
    elif a != a or b != b:
        out.value = math.NAN
    else:
        out.value = a < b if op == LESS else a <= b if op == LESS_EQUAL else a == b


cdef inline void combine(int op, double a, double b, Slot* out) noexcept nogil:
    if op == PRODUCT:
        out.value, out.da, out.db = a * b, b, a
    elif op == QUOTIENT:
        out.value = a / b
        out.da, out.db = 1 / b, -out.value / b
    elif op == POWER:
        out.value = math.pow(a, b)
        out.da = b * math.pow(a, b - 1)
        out.db = 0 if out.value == 0 else out.value * math.log(a)
    elif op == ATAN2:
        out.value = math.atan2(a, b)
        out.da, out.db = b / (a * a + b * b), -a / (a * a + b * b)
    else:
        decide(op, a, b, out)


cdef double take_step(const Step* step, double a, double b, double* da, double* db) noexcept nogil:
    cdef Slot out
    cdef double v, slope, u = step.s * a + step.t * b + step.c
    if step.op < AFFINE:
        combine(step.op, a, b, &out)
        da[0], db[0] = out.da, out.db
        return out.value
    if step.op == SQUARE:
        v, slope = u * u, u + u
    else:
        v = apply(step.op, u, step.k, &slope)
    da[0], db[0] = slope * step.s, slope * step.t
    return v


cdef inline void add_terms(int count, const Step* steps, const Slot* slots,
                           Slot* out) noexcept nogil:
    # Take the steps of a long sum that begins with ``out``. Its total stays in a register.
    cdef int k
    cdef double value = out.value, size = out.size
    for k in range(count):
        value += steps[k].t * slots[steps[k].b].value
        size = size + fabs(steps[k].t) * slots[steps[k].b].size + fabs(value)
        out[k + 1].value, out[k + 1].size = value, size


cdef inline double chain(const Step* step, double value, double slope, const Slot* slots,
                         Slot* out) noexcept nogil:
    # Store φ(u) with its partial derivatives, and return the size of the error that u passes on.
    out.value, out.da, out.db = value, slope * step.s, slope * step.t
    return (fabs(out.da) * slots[step.a].size + fabs(out.db) * slots[step.b].size
            + fabs(slope * step.c))


cdef inline void record(Slot* out, double size, Total* total) noexcept nogil:
    out.size = size + fabs(out.value)
    if out.weight != 0:
        total.value += out.weight * out.value
        total.summed += fabs(out.weight * out.value)
        total.inherited += fabs(out.weight) * size


cdef inline bint turns_variables(const Step* step, Py_ssize_t used) noexcept:
    return (step.op == SIN or step.op == COS) and max(step.a, step.b) <= used


cdef void turn_all(Py_ssize_t count, const double* angles, double* sines,
                   double* cosines) noexcept nogil:
    nq_sincos(count, angles, sines, cosines)


cdef inline double carry(double derivative, double change) noexcept nogil:
    # A slot that does not move passes nothing on, even through an infinite derivative.
    return 0 if change == 0 else derivative * change


cdef void bend_step(const Step* step, double a, double b, Second* second) noexcept nogil:
    cdef Slot out
    cdef double curve
    if step.op >= AFFINE:
        curve = second_derivative(step.op, step.s * a + step.t * b + step.c, step.k)
        second.daa = curve * step.s * step.s
        second.dab = curve * step.s * step.t
        second.dbb = curve * step.t * step.t
        return
    combine(step.op, a, b, &out)
    if step.op == QUOTIENT:
        second.daa, second.dab, second.dbb = 0, -out.da / b, -2 * out.db / b
    elif step.op == POWER:
        second.daa = b * (b - 1) * math.pow(a, b - 2)
        second.dab = carry(1 + b * math.log(a), math.pow(a, b - 1))
        second.dbb = carry(math.log(a), out.db)
    elif step.op == ATAN2:
        second.daa, second.dab = 2 * out.da * out.db, out.db * out.db - out.da * out.da
        second.dbb = -second.daa
    else:
        second.daa, second.dab, second.dbb = 0, step.op == PRODUCT, 0


cdef inline void take_lanes(Step step, Py_ssize_t width, const double* a, const double* b,
                            double* out, double* scratch) noexcept nogil:
    # The values of one step at several points, with the bits that they have at one.
    cdef Py_ssize_t j
    cdef Slot one
    cdef double* u = scratch if step.op == SIN or step.op == COS else out
    if step.op == PRODUCT:
        for j in range(width):
            out[j] = a[j] * b[j]
    elif step.op == QUOTIENT:
        for j in range(width):
            out[j] = a[j] / b[j]
    elif step.op < AFFINE:
        for j in range(width):
            combine(step.op, a[j], b[j], &one)
            out[j] = one.value
    else:
        for j in range(width):
            u[j] = step.s * a[j] + step.t * b[j] + step.c
    if step.op == SQUARE:
        for j in range(width):
            out[j] *= out[j]
    elif step.op == SQRT:
        for j in range(width):
            out[j] = math.sqrt(out[j])
    elif step.op == INTEGER_POWER:
        for j in range(width):
            out[j] *= integer_power(out[j], <int>step.k - 1)
    elif step.op == REAL_POWER:
        for j in range(width):
            out[j] = math.pow(out[j], step.k)
    elif step.op == EXP:
        for j in range(width):
            out[j] = math.exp(out[j])
    elif step.op == SIN:
        nq_sincos(width, u, out, scratch + LANES)
    elif step.op == COS:
        nq_sincos(width, u, scratch + LANES, out)
    elif step.op > AFFINE:
        for j in range(width):
            out[j] = apply(step.op, out[j], step.k, &one.da)


@cython.final
cdef class TapeKernel(Kernel):
    def __init__(self, Py_ssize_t n, variables, steps, weights, double constant):
        self.n, self.smooth, self.constant = n, True, constant
        self.used, self.length = len(variables), len(steps)
        cdef Py_ssize_t i, summed = 0, count = 1 + self.used + self.length
        self.variables = <const int*>self.borrow(variables, self.used, sizeof(int))
        self.steps = <const Step*>self.borrow(steps, self.length, sizeof(Step))
        self.slots = <Slot*>self.doubles(count * sizeof(Slot) // sizeof(double))
        self.seconds = <Second*>self.doubles(count * sizeof(Second) // sizeof(double))
        cdef const double* given = self.floats(weights, count)
        for i in range(count):
            self.slots[i].weight = given[i]
            summed += given[i] != 0
        for i in range(self.used):
            if not 0 <= self.variables[i] < n:
                raise ValueError("a formula uses a variable that the problem lacks")
        self.precision, self.shallow = rounding(summed), True
        for i in range(self.length):
            if self.steps[i].op != AFFINE and max(self.steps[i].a, self.steps[i].b) > self.used:
                self.shallow = False
            self.branches |= self.steps[i].op <= SELECT
        self.find_runs()

    cdef int find_runs(self) except -1:
        # A run is a long sum, or else sines and cosines of variables.
        cdef Py_ssize_t i
        cdef int kind, following = ALONE
        cdef const Step* step
        cdef Slot* slot
        for i in range(self.length):
            self.angle_count += turns_variables(self.steps + i, self.used)
        if self.angle_count < FEWEST_ANGLES:
            self.angle_count = 0
        self.spans, self.turned = self.integers(self.length), self.doubles(3 * self.angle_count)
        self.angles = <Angle*>self.doubles(self.angle_count * sizeof(Angle) // sizeof(double))
        cdef Angle* angle = self.angles + self.angle_count
        for i in range(self.length - 1, -1, -1):
            step, slot, kind = self.steps + i, self.slots + 1 + self.used + i, ALONE
            if self.angle_count and turns_variables(step, self.used):
                angle -= 1
                angle[0], kind = Angle(step.a, step.b, step.s, step.t, step.c), TURN
            elif (i > 0 and step.op == AFFINE and step.a == self.used + i and step.s == 1
                  and step.c == slot.weight == 0):
                slot.da, slot.db, kind = 1, step.t, SUM
            if kind != ALONE:
                self.spans[i] = 1 + (self.spans[i + 1] if kind == following else 0)
            following = kind
        return 0

    cdef void turn(self) noexcept nogil:
        cdef Py_ssize_t k, count = self.angle_count
        cdef const Angle* angles = self.angles
        cdef const Slot* slots = self.slots
        cdef double* turned = self.turned
        for k in range(count):
            turned[k] = (angles[k].s * slots[angles[k].a].value
                         + angles[k].t * slots[angles[k].b].value + angles[k].c)
        nq_sincos(count, turned, turned + count, turned + 2 * count)

    cdef int add_value(self, const double* x, double* value) except -1 nogil:
        cdef Slot* slots = self.slots
        cdef Slot* out = slots
        cdef const Step* step = self.steps
        cdef const Step* end = self.steps + self.length
        cdef const int* span = self.spans
        cdef const double* sine = self.turned + self.angle_count
        cdef Py_ssize_t i, count, apart = self.angle_count
        cdef double u, v, slope, size
        cdef Total total = Total(0, fabs(self.constant), 0)
        for i in range(self.used):
            out += 1
            out.value = x[self.variables[i]]
            record(out, 0, &total)
        if apart:
            self.turn()
        while step != end:
            count = span[0]
            if not count:
                out += 1
                if step.op < AFFINE:
                    combine(step.op, slots[step.a].value, slots[step.b].value, out)
                    size = fabs(out.da) * slots[step.a].size + fabs(out.db) * slots[step.b].size
                    if step.op <= SELECT:
                        size = carry(slots[step.b].size, out.db)
                else:
                    u = step.s * slots[step.a].value + step.t * slots[step.b].value + step.c
                    if step.op == SQUARE:
                        v, slope = u * u, u + u
                    else:
                        v = apply(step.op, u, step.k, &slope)
                    size = chain(step, v, slope, slots, out)
                record(out, size, &total)
                step, span = step + 1, span + 1
                continue
            if step.op == AFFINE:
                add_terms(count, step, slots, out)
            else:
                for i in range(count):
                    if step[i].op == SIN:
                        size = chain(step + i, sine[i], sine[apart + i], slots, out + 1 + i)
                    else:
                        size = chain(step + i, sine[apart + i], -sine[i], slots, out + 1 + i)
                    record(out + 1 + i, size, &total)
                sine += count
            out, step, span = out + count, step + count, span + count
        if not isfinite(total.inherited):  # an infinite slope, as of sqrt at 0, bounds nothing
            total.inherited = 0
        value[0] += self.scale * (total.value + self.constant)
        self.value_noise[0] += fabs(self.scale) * (
            self.precision * total.summed + 0.5 * DBL_EPSILON * total.inherited
        )
        return 0

    cdef int add_bare_value(self, const double* x, double* value) except -1 nogil:
        # The compiler drops the unused slopes, which for a power or a sine are half the work.
        cdef Slot* slots = self.slots
        cdef const Step* step
        cdef Slot out
        cdef Py_ssize_t i, first = 1 + self.used
        cdef double u, slope, total = 0
        for i in range(1, first + self.length):
            if i < first:
                out.value = x[self.variables[i - 1]]
            else:
                step = self.steps + i - first
                if step.op < AFFINE:
                    combine(step.op, slots[step.a].value, slots[step.b].value, &out)
                else:
                    u = step.s * slots[step.a].value + step.t * slots[step.b].value + step.c
                    out.value = u * u if step.op == SQUARE else apply(step.op, u, step.k, &slope)
            slots[i].value = out.value
            if slots[i].weight != 0:
                total += slots[i].weight * out.value
        value[0] += self.scale * (total + self.constant)
        return 0

    def add_values(self, points, values, Py_ssize_t begin, Py_ssize_t end):
        """Do as ``add_bare_value`` for these rows of points, and of all the objectives' values."""
        cdef Buffers held = Buffers()
        cdef Py_ssize_t m = values.shape[1], slots = 1 + self.used + self.length
        cdef const double* x = held.floats(points, len(points) * self.n)
        cdef double* F = <double*>held.floats(values, len(points) * m)
        if not self.lanes:
            self.lanes = self.doubles((slots + 3) * LANES)
        with nogil:
            while begin < end:
                self.add_lanes(min(end - begin, <Py_ssize_t>LANES), x + begin * self.n,
                               F + begin * m + self.row, m)
                begin += LANES

    cdef void add_lanes(self, Py_ssize_t width, const double* x, double* values,
                        Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t i, j, first = 1 + self.used
        cdef double* lanes = self.lanes
        cdef double* totals = lanes + (first + self.length) * LANES
        cdef double* out
        cdef const Step* step
        cdef double weight
        for j in range(width):
            totals[j] = 0
        for i in range(1, first + self.length):
            out, weight = lanes + i * LANES, self.slots[i].weight
            if i < first:
                for j in range(width):
                    out[j] = x[j * self.n + self.variables[i - 1]]
            else:
                step = self.steps + i - first
                take_lanes(step[0], width, lanes + step.a * LANES, lanes + step.b * LANES, out,
                           totals + LANES)
            if weight != 0:
                for j in range(width):
                    totals[j] += weight * out[j]
        for j in range(width):
            values[j * stride] += self.scale * (totals[j] + self.constant)

    cdef int add_gradient(self, const double* x, double* gradient) except -1 nogil:
        cdef Slot* slots = self.slots
        cdef const Slot* out
        cdef const Step* step
        cdef Py_ssize_t i, first = 1 + self.used
        cdef double adjoint
        for i in range(1, first + self.length):
            slots[i].adjoint = slots[i].weight
        for i in range(self.length - 1, -1, -1):
            step, out = self.steps + i, slots + first + i
            adjoint = out.adjoint
            if self.branches and adjoint == 0:
                continue
            slots[step.a].adjoint += adjoint * out.da
            if step.b:
                slots[step.b].adjoint += adjoint * out.db
        for i in range(self.used):
            gradient[self.variables[i]] += self.scale * slots[1 + i].adjoint
        return 0

    cdef void add_curvature(self, const Step* step, double adjoint, const Second* second,
                            double* hessian) noexcept nogil:
        # Add what a step contributes whose operands are variables, or zero.
        if step.op == AFFINE or not step.a:
            return
        cdef Py_ssize_t a = self.variables[step.a - 1], b, n = self.n
        adjoint *= self.scale
        hessian[a * n + a] += adjoint * second.daa
        if step.b:
            b = self.variables[step.b - 1]
            hessian[a * n + b] += adjoint * second.dab
            hessian[b * n + a] += adjoint * second.dab
            hessian[b * n + b] += adjoint * second.dbb

    cdef int add_hessian(self, const double* x, double* hessian) except -1 nogil:
        # Each row is the derivative of the backward pass along one variable.
        cdef Py_ssize_t i, v, first = 1 + self.used
        cdef Second* seconds = self.seconds
        cdef Second* second
        cdef const Slot* out
        cdef const Step* step
        cdef double ta, tb
        cdef double* row
        for i in range(self.length):
            step = self.steps + i
            bend_step(step, self.slots[step.a].value, self.slots[step.b].value, seconds + first + i)
        if self.shallow:
            for i in range(self.length):
                self.add_curvature(self.steps + i, self.slots[first + i].adjoint,
                                   seconds + first + i, hessian)
            return 0
        for v in range(self.used):
            for i in range(first):
                seconds[i].tangent, seconds[i].adjoint = i == 1 + v, 0
            for i in range(self.length):
                step, out, second = self.steps + i, self.slots + first + i, seconds + first + i
                ta, tb = seconds[step.a].tangent, seconds[step.b].tangent
                second.tangent, second.adjoint = carry(out.da, ta) + carry(out.db, tb), 0
                if step.op <= SELECT:
                    second.tangent = carry(tb, out.db)
            for i in range(self.length - 1, -1, -1):
                step, out, second = self.steps + i, self.slots + first + i, seconds + first + i
                ta, tb = seconds[step.a].tangent, seconds[step.b].tangent
                if step.op <= SELECT:
                    seconds[step.b].adjoint += carry(second.adjoint, out.db)
                    continue
                seconds[step.a].adjoint += carry(out.da, second.adjoint) + carry(
                    carry(second.daa, ta) + carry(second.dab, tb), out.adjoint
                )
                seconds[step.b].adjoint += carry(out.db, second.adjoint) + carry(
                    carry(second.dab, ta) + carry(second.dbb, tb), out.adjoint
                )
            row = hessian + self.variables[v] * self.n
            for i in range(self.used):
                row[self.variables[i]] += self.scale * seconds[1 + i].adjoint
        return 0
