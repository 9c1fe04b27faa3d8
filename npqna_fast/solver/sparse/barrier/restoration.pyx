"""The restoration phase: Newton's method on ½‖c − s‖², inside the bounds.

With y = c − s in the rows' weights, its system has the pattern of the KKT matrix.
"""

from libc.math cimport cos, fabs, sqrt
from libc.string cimport memset

from .point cimport BarrierPoint, larger, smaller
from .step cimport NewtonStep

# The barrier's total weight starts at this share of the squares, and falls by the second factor.
cdef double FIRST_BARRIER = 0.1, FALL = 0.1
# The violation is least when neither a step nor the barrier holds this share of the squares.
cdef double STATIONARY = 1e-7
# Levenberg and Marquardt's damping starts at this share of the residual's length.
cdef double DAMPING = 1e-4, LEAST_DAMPING = 1e-12, MOST_DAMPING = 1e8
cdef double ARMIJO = 1e-4, ACCURACY = 1e-4, INSIDE = 0.99
cdef int MOST_HALVINGS = 40
# From a saddle, x is moved by this share of its units, up to so often.
cdef double NUDGE = 1e-2
cdef int MOST_NUDGES = 3
# Below this share of the rows' sizes, it may be rounding that holds the violation up.
cdef double UNMISTAKABLE = 1e-6


cdef int restore(FilterSearch search, double goal, int most, int* iterations) except -1:
    """Lower the infeasibility to ``goal``, and say how that ended. The multipliers are lost."""
    cdef BarrierPoint p = search.point
    cdef NewtonStep step = search.step
    cdef int nudges = 0
    cdef double total = squares(p, p.c, p.v), count = larger(p.bounds, 1), least, gain
    cdef double mu = FIRST_BARRIER * total / count, damping = DAMPING
    search.inside, step.shift, step.last_shift = INSIDE, 0, 0
    centre(p, mu)
    while iterations[0] < most:
        iterations[0] += 1
        least = damping * sqrt(total)
        if not find_step(step, mu, least):
            return NO_WAY
        gain = descend(search, mu, total)
        if not p.differentiate():
            return NO_WAY
        if p.infeasibility <= goal or (p.excess <= 1 and gain > 0):
            return NEARER
        total = squares(p, p.c, p.v)
        damping = larger(0.1 * damping, LEAST_DAMPING) if search.length > 0.5 else 10 * damping
        if damping > MOST_DAMPING:
            return NO_WAY
        if gain > larger(mu * count, STATIONARY * total):
            mu = smaller(mu, FIRST_BARRIER * total / count)
        elif mu * p.bounds > STATIONARY * total:
            mu *= FALL
        elif step.shift > least and nudges < MOST_NUDGES:
            nudges += 1
            if not nudge(search, nudges):
                p.evaluate()
                return LEAST_VIOLATION
            total, damping = squares(p, p.c, p.v), DAMPING
            mu = FIRST_BARRIER * total / count
            centre(p, mu)
        else:
            return LEAST_VIOLATION if total > UNMISTAKABLE * UNMISTAKABLE else NO_WAY
    return NO_WAY


cdef double squares(BarrierPoint p, const double* c, const double* v) noexcept:
    cdef int j
    cdef double total = 0, own
    for j in range(p.rows):
        own = p.weight[j] * (c[j] - v[p.n + j])
        total += own * own
    return 0.5 * total


cdef void centre(BarrierPoint p, double mu) noexcept:
    cdef int b
    for b in range(p.bounds):
        p.z[b] = mu / p.d[b]


cdef bint find_step(NewtonStep step, double mu, double shift) except -1:
    cdef BarrierPoint p = step.point
    cdef int i, j, k
    cdef const int* starts = p.functions.starts + p.n
    memset(p.dual, 0, p.n * sizeof(double))
    for j in range(p.rows):
        p.y[j] = p.weight[j] * p.weight[j] * (p.c[j] - p.v[p.n + j])
        for k in range(starts[j], starts[j + 1] - 1):
            i = p.functions.indices[k]
            p.dual[i] += p.y[j] * p.functions.entries[k]
    p.functions.hessian(p.y, 0)
    if not step.factor(shift, True, True):
        return False
    step.aim(mu)
    memset(step.residuals, 0, p.rows * sizeof(double))
    step.kkt.accuracy = ACCURACY * shift
    step.solve(True)
    return True


cdef double descend(FilterSearch search, double mu, double total) except? -1:
    """Take an Armijo step, and return the gain that the whole one promised."""
    cdef BarrierPoint p = search.point
    cdef const double* dv = search.step.dv
    cdef int i, _
    cdef double slope = mu * search.barrier_slope(), length = search.longest(), change
    for i in range(p.order):
        slope += dv[i] * (p.dual[i] if i < p.n else -p.y[i - p.n])
    for _ in range(MOST_HALVINGS if slope < 0 else 0):
        if search.attempt(length):
            change = squares(p, search.values + p.functions.m, search.v) - total
            if change + mu * search.barrier_change(length) <= ARMIJO * length * slope:
                search.accept(length, mu)
                return -slope
        length *= 0.5
    search.length = 0
    p.evaluate()
    return fabs(slope)


cdef bint nudge(FilterSearch search, int turn) except -1:
    cdef BarrierPoint p = search.point
    cdef int i
    cdef double room
    memset(search.step.dv, 0, p.order * sizeof(double))
    for i in range(p.n - 1):
        room = 0.5 * smaller(p.v[i] - p.lower[i], p.upper[i] - p.v[i])
        search.step.dv[i] = smaller(NUDGE * p.unit[i], room) * cos(turn * (i + 1.0) * (i + 1.0))
    if not search.attempt(1):
        return False
    search.accept(1, 0)
    return p.differentiate()
