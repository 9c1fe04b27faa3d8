"""The first primal and dual point of a solve."""

from libc.math cimport INFINITY, exp, fabs, isfinite, log
from libc.string cimport memcpy, memset

from ....base.buffers cimport Buffers
from .functions cimport TaskFunctions
from .point cimport larger, smaller

# x is moved inside its bounds by this share of its units, and the first barrier parameter is the
# second share of the objective's scale. Near a solution both are the third.
cdef double PUSH = 1e-2, BARRIER = 0.1, NEAR = 1e-3
# A leap's factors have this shift. It lands this many times as far inside as it would outside.
cdef double LEAP_SHIFT = 1e-4, REBOUND = 1.5
cdef double ACCURACY = 1e-6
# The level t lies at least this share of itself above the task's rows.
cdef double CLEARANCE = 1e-10
cdef double DWARFS = 300


cdef int place(NewtonStep step, x, double push) except -1:
    """Forget all earlier solves, and go to x."""
    cdef BarrierPoint p = step.point
    cdef int i
    memset(p.drag, 0, p.bounds * sizeof(double))
    for i in range(p.n):
        p.least_unit[i] = smaller(p.upper[i] - p.lower[i], 1) or 1
    go_to(p, x, push)
    p.least_scale = p.curvature = p.stiffness = 0
    step.kkt.urgency, step.kkt.damping, step.kkt.accuracy = 0, 1, ACCURACY
    return 0


cdef int go_to(BarrierPoint p, x, double push) except -1:
    cdef Buffers held = Buffers()
    p.state[:] = 0
    memcpy(p.v, held.floats(x, p.n - 1), (p.n - 1) * sizeof(double))
    p.push_inside(0, p.n, push)
    return 0


cdef bint begin_at(NewtonStep step, x, bint near, bint convex) except -1:
    """Return whether the functions and their slopes are finite there."""
    cdef BarrierPoint p = step.point
    cdef double push = NEAR if near else PUSH, mu
    place(step, x, push)
    if not weigh_evenly(p):
        return False
    if find_small_units(p):  # the push was far too long for those
        go_to(p, x, push)
        if not weigh_evenly(p):
            return False
    p.functions.hessian(p.y, 1)
    p.measure_curvature()
    mu = (NEAR if near else BARRIER) * p.scale
    place_slacks(p, push, mu)
    if convex and p.bounds and not near:
        mu = leap(step, push, mu)
        if not mu:
            return begin_at(step, x, near, False)
    restart(step, mu)
    return True


cdef bint find_small_units(BarrierPoint p) except -1:
    """Give a small unit to each unbounded variable whose slopes dwarf the others' in all its rows.

    Returns whether there is one.
    """
    cdef Buffers held = Buffers()
    cdef TaskFunctions f = p.functions
    cdef double* logs = held.doubles(3 * p.n)
    cdef double* counts = logs + p.n
    cdef double* largest = counts + p.n
    cdef double size, total, used, usual = INFINITY
    cdef int i, j, k
    cdef bint found = False
    for j in range(p.n + f.mixed, p.order):
        for k in range(f.starts[j], f.starts[j + 1] - 1):
            i = f.indices[k]
            size = fabs(f.entries[k]) * p.unit[i]
            largest[i] = larger(largest[i], size)
            if size and p.upper[i] - p.lower[i] == INFINITY and fabs(p.v[i]) < 1:
                logs[i], counts[i] = logs[i] + log(size), counts[i] + 1
    for _ in range(2):  # the mean of those below the mean, since most may be small
        total = used = 0
        for i in range(p.n):
            if largest[i] and log(largest[i]) <= usual + 1:
                total, used = total + log(largest[i]), used + 1
        usual = total / used if used else 0
    for i in range(p.n):
        size = exp(logs[i] / counts[i] - usual) if counts[i] else 0
        if size > DWARFS:
            p.least_unit[i], found = 1 / size, True
    return found


cdef bint weigh_evenly(BarrierPoint p) except -1:
    """Evaluate with equal weights on the task's rows. Return whether all is finite."""
    cdef int j, count = p.bounds - p.lasting_bounds
    p.v[p.n - 1] = 0
    for j in range(count):
        p.y[j] = 1.0 / count
    return p.evaluate() and p.differentiate()


cdef void place_slacks(BarrierPoint p, double push, double mu) noexcept:
    """Put the level t above the task's rows, and the slacks inside their limits."""
    cdef int j, count = p.bounds - p.lasting_bounds
    cdef double level = -INFINITY
    for j in range(count):
        level = larger(level, p.c[j])
    if count:
        p.objective = p.v[p.n - 1] = level + larger(count * mu, CLEARANCE * fabs(level))
    for j in range(count):
        p.c[j] -= p.objective
    memcpy(p.v + p.n, p.c, p.rows * sizeof(double))
    p.push_inside(p.n + p.functions.m, p.order, push)
    p.measure_distances()


cdef double leap(NewtonStep step, double push, double mu) except? -1:
    """Move to a start in the manner of Mehrotra's, and return its mu, or 0 if it has no value.

    Newton's step with springs in the place of the bounds shows the sizes of the solution and of its
    multipliers. That is worth more, on a convex problem, than staying near the given start.
    """
    cdef BarrierPoint p = step.point
    cdef int b, i
    cdef double move, force = 0, unit
    for b in range(p.bounds):
        unit = p.unit[p.place[b]]
        p.z[b] = p.d[b] * p.scale / (unit * unit)
    step.factor(LEAP_SHIFT, False, False)
    step.aim(0)
    step.solve(True)
    for b in range(p.lasting_bounds):
        unit, move = p.unit[p.place[b]], p.side[b] * step.dv[p.place[b]]
        push = larger(push, -REBOUND * (p.d[b] + move) / unit)
        force = larger(force, fabs(move) / unit)
    mu = larger(mu, push * force * p.scale)
    for i in range(p.n - 1):
        p.v[i] += step.dv[i]
    p.push_inside(0, p.n, push)
    if step.kkt.broken or not (isfinite(mu) and weigh_evenly(p)):
        return 0
    place_slacks(p, push, mu)
    return mu


cdef int restart(NewtonStep step, double mu) except -1:
    """Centre the bounds' multipliers, and fit those of the equalities by least squares."""
    cdef BarrierPoint p = step.point
    cdef int b, j
    memset(p.y, 0, p.rows * sizeof(double))
    for b in range(p.lasting_bounds, p.bounds):
        p.z[b] = 1.0 / p.functions.count
    p.centre(mu)
    p.measure()
    p.functions.clear_hessian()
    step.kkt.accuracy = ACCURACY
    step.factor(1, False, False)
    step.aim(mu)
    memset(step.residuals, 0, p.rows * sizeof(double))
    step.solve(True)
    for j in range(0 if step.kkt.broken else p.rows):
        p.y[j] += step.solution[p.n + j]
    p.tie_multipliers()
    p.measure()
    step.shift = step.last_shift = 0
    return 0


cdef bint settle(BarrierPoint p) except -1:
    """Evaluate a predicted point, with the level t that suits it. Return whether all is finite."""
    cdef int j, count = p.bounds - p.lasting_bounds
    cdef double rise = 0, total = 0
    if not p.evaluate():
        return False
    for j in range(count):
        rise, total = rise + p.y[j] * (p.c[j] - p.v[p.n + j]), total + p.y[j]
    for j in range(count):
        p.c[j] -= rise / total
    if count:
        p.objective = p.v[p.n - 1] = p.objective + rise / total
    return p.differentiate()
