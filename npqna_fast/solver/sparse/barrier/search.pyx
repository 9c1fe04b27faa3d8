"""The filter line search of Wächter and Biegler, Math. Program. 106 (2006).

A step must lower the infeasibility θ or the barrier objective φ, and not return to a pair (θ, φ)
that has been left behind. φ is kept relative to the present point, which spares its cancellation.
"""

cimport cython
from libc.math cimport fabs, isfinite, log1p, pow
from libc.string cimport memcpy

from .point cimport larger, smaller

# The paper's margins, Armijo constant, and exponents of the switching condition.
cdef double MARGIN = 1e-5, ARMIJO = 1e-8, SLOPE_POWER = 2.3, THETA_POWER = 1.1
cdef double MOST_INFEASIBLE = 1e4, NEARLY_FEASIBLE = 1e-4
cdef int MOST_CORRECTIONS = 4, MOST_HALVINGS = 30
# A second-order correction must leave at most this share of the infeasibility to be repeated.
cdef double CORRECTED = 0.99
# A bound's product stays within this factor of mu.
cdef double OFF_CENTRE = 1e10
# A variable that gets this many times as far as its drag allows is pulled, and the drag gives way.
cdef double PULLED = 3
# The multipliers take their whole step if x takes this share of its own.
cdef double TRUSTED = 0.1
cdef double ROUNDING = 1e-14


@cython.final
cdef class FilterSearch(Buffers):
    def __init__(self, BarrierPoint point, NewtonStep step):
        self.point, self.step, self.corners = point, step, []
        self.v, self.values = self.doubles(point.order), self.doubles(len(point.evaluated))

    cdef void begin(self) noexcept:
        self.corners.clear()
        self.fall = 0
        self.point.reweigh()
        self.most = MOST_INFEASIBLE * larger(1, self.point.infeasibility)
        self.small = NEARLY_FEASIBLE * larger(1, self.point.infeasibility)

    cdef double longest(self) noexcept:
        return smaller(self.inside * self.step.primal, 1)

    cdef bint attempt(self, double length) except -1:
        """Evaluate a share of the step, and return whether all is finite there."""
        cdef BarrierPoint p = self.point
        cdef int i, m = p.functions.m
        cdef double total = 0
        for i in range(p.order):
            self.v[i] = smaller(larger(p.v[i] + length * self.step.dv[i], p.lower[i]), p.upper[i])
        self.objective = p.functions.values(self.v, self.values)
        self.infeasibility = p.infeasibility_at(self.values + m, self.v)
        for i in range(m):
            total += self.values[i]
        return isfinite(total + self.infeasibility)

    cdef double barrier_change(self, double length) noexcept:
        """The change in −Σ log d."""
        cdef BarrierPoint p = self.point
        cdef int b
        cdef double total = 0, move
        for b in range(p.bounds):
            move = length * p.side[b] * self.step.dv[p.place[b]]
            total += p.drag[b] * move - log1p(move / p.d[b])
        return total

    cdef double barrier_slope(self) noexcept:
        cdef BarrierPoint p = self.point
        cdef int b
        cdef double total = 0
        for b in range(p.bounds):
            total += p.side[b] * self.step.dv[p.place[b]] * (p.drag[b] - 1 / p.d[b])
        return total

    cdef bint is_acceptable(self, double mu, double length, double asked, double slope,
                            double allowance) except -1:
        """Judge the trial point, as the end of a step of length ``asked`` with this slope of φ."""
        cdef BarrierPoint p = self.point
        cdef double theta = p.infeasibility, own, height
        cdef double change = self.objective - p.objective + mu * self.barrier_change(length)
        cdef double lenient = change - allowance - ROUNDING * fabs(p.objective)
        if self.infeasibility > self.most:
            return False
        for own, height in self.corners:
            if self.infeasibility >= own and lenient >= height:
                return False
        if (
            theta <= self.small and slope < 0
            and asked * pow(-slope / p.scale, SLOPE_POWER) > pow(theta, THETA_POWER)
        ):
            if lenient > ARMIJO * asked * slope:
                return False
        elif self.infeasibility < (1 - MARGIN) * theta or lenient <= -MARGIN * theta * p.scale:
            self.corners.append(((1 - MARGIN) * theta + ROUNDING, -MARGIN * theta * p.scale))
        else:
            return False
        self.corners = [(own, height - change) for own, height in self.corners]
        return True

    cdef bint whole(self, double mu, bint checked) except -1:
        """Take all of a step that need not lead downhill, or nothing.

        Within the duality gap, a rise of φ says nothing against it.
        """
        cdef double length = self.longest()
        if not self.attempt(length):
            return False
        if checked and not self.is_acceptable(mu, length, length, 0, self.point.products):
            return False
        self.accept(length, mu)
        return True

    cdef bint backtrack(self, double mu) except -1:
        """Search along Newton's step for this mu, and return whether a point was accepted."""
        cdef BarrierPoint p = self.point
        cdef int i, halvings
        cdef double slope = mu * self.barrier_slope(), length = self.longest(), least = MARGIN
        for i in range(p.n):
            slope += p.functions.gradient[i] * self.step.dv[i]
        if slope < 0 and p.infeasibility <= self.small:
            least = pow(p.infeasibility, THETA_POWER) / pow(-slope / p.scale, SLOPE_POWER)
            least = smaller(least, MARGIN)
        for halvings in range(MOST_HALVINGS):
            if self.attempt(length):
                if self.is_acceptable(mu, length, length, slope, 0):
                    self.accept(length, mu)
                    return True
                if not halvings and self.infeasibility >= p.infeasibility:
                    if self.corrected(mu, slope):
                        return True
                    self.step.aim(mu)
                    self.step.solve(True)
            length *= 0.5
            if length < 0.05 * least:
                break
        return False

    cdef bint corrected(self, double mu, double slope) except -1:
        """Bend a rejected step back to the constraints."""
        cdef BarrierPoint p = self.point
        cdef double* residuals = self.step.residuals
        cdef const double* c = self.values + p.functions.m
        cdef double asked = self.longest(), length = asked, before
        cdef int j, _
        for _ in range(MOST_CORRECTIONS):
            for j in range(p.rows):
                residuals[j] = length * residuals[j] + c[j] - self.v[p.n + j]
            self.step.solve(True)
            before, length = self.infeasibility, self.longest()
            if not self.attempt(length):
                break
            if self.is_acceptable(mu, length, asked, slope, 0):
                self.accept(length, mu)
                return True
            if self.infeasibility >= CORRECTED * before:
                break
        return False

    cdef void accept(self, double length, double mu) noexcept:
        """Move to the trial point. The multipliers take a step of their own length."""
        cdef BarrierPoint p = self.point
        cdef NewtonStep step = self.step
        cdef int b, j
        cdef double dual = smaller(self.inside * step.dual, 1), centre
        # Where the search had to cut x's step short, Newton's model is as wrong about them.
        if length < self.longest() * TRUSTED:
            dual *= length / (self.longest() * TRUSTED)
        self.fall += p.objective - self.objective
        memcpy(p.v, self.v, p.order * sizeof(double))
        memcpy(p.values, self.values, (p.functions.m + p.rows) * sizeof(double))
        p.objective, p.infeasibility, self.length = self.objective, self.infeasibility, length
        for b in range(p.bounds):
            p.d[b] += length * p.side[b] * step.dv[p.place[b]]
            centre = mu / p.d[b]
            p.drag[b] = smaller(p.drag[b], PULLED / p.d[b])
            p.z[b] = larger(p.z[b] + dual * step.dz[b], centre / OFF_CENTRE)
        for j in range(p.rows):
            p.y[j] += dual * step.solution[p.n + j]
        p.tie_multipliers()
