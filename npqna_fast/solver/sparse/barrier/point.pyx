"""The primal and dual variables, and how far they are from a solution."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

import numpy as np

# A row's value is known to this share of the sum of its terms' sizes, and so is a gradient.
cdef double ROUNDING = 1e-13
# A limit on an objective lies this share inside the user's, and may be passed by no more.
cdef double CAP_MARGIN = 1e-10
# Where the gradient vanishes, errors are judged against this share of the objective's value. That
# counts as at least the second share of its scale.
cdef double VANISHING = 1e-3, VANISHED = 1e-4
# The scale follows the objective down to this share of 1, or of a smaller one at the start.
cdef double LEAST_SCALE = 1e-12
# A distance above this share of its variable can be had by subtraction.
cdef double RESOLVED = 1e-9
# A variable with one bound and no cost stays within the inverse of this many units of it.
cdef double DRAG = 1e-2
# A bound counts as active when z, in its units, exceeds d divided by this.
cdef double BALANCE = 10


@cython.final
cdef class BarrierPoint(Buffers):
    def __init__(self, TaskFunctions functions, layout, double feasible):
        """A row may be violated by ``feasible``, both in its own units and in those of x."""
        self.functions, self.feasible = functions, feasible
        cdef int n = functions.n, rows = functions.rows, m = functions.m, order = n + rows
        self.n, self.rows, self.order = n, rows, order
        lower, upper = layout.lower.copy(), layout.upper.copy()
        self.lower = <double*>self.floats(lower, order)
        self.upper = <double*>self.floats(upper, order)
        ranged = lower < upper
        ranged[n:n + m] = False
        below, above = (np.flatnonzero(ranged & np.isfinite(limit)) for limit in (lower, upper))
        place = np.concatenate([below, above, np.arange(n, n + m)]).astype(np.intc)
        cdef int most = len(place)
        self.place, self.lasting_bounds = <int*>self.borrow(place, most, sizeof(int)), most - m
        self.side = <double*>self.floats(np.where(np.arange(most) < len(below), 1.0, -1.0), most)
        self.drag = self.doubles(most)
        self.state = np.zeros(order + rows + 2 * most)
        self.v = <double*>self.floats(self.state, len(self.state))
        self.d = self.v + order
        self.y = self.d + most
        self.z = self.y + rows
        self.evaluated, self.residual = np.full(m + rows, np.nan), np.zeros(n)
        self.values = <double*>self.floats(self.evaluated, m + rows)
        self.c = self.values + m
        self.stationarity, self.dual = <double*>self.floats(self.residual, n), self.doubles(n)
        self.least_unit = self.doubles(n)
        self.unit, self.weight = self.doubles(order), self.doubles(rows)

    @property
    def multipliers(self):
        """A view of y."""
        return self.state[self.y - self.v:self.z - self.v]

    def lasting_gap(self):
        """Return by how much the objectives' mix exceeds the Lagrangian."""
        cdef int b, j
        cdef double total = 0
        for b in range(self.lasting_bounds):
            total += self.d[b] * self.z[b]
        for j in range(self.functions.m, self.rows):
            total -= self.y[j] * (self.c[j] - self.v[self.n + j])
        return total

    cdef void take_task(self) noexcept:
        """Make inequalities of the task's rows that are in use, and 0 = 0 of the others."""
        cdef int j, used = self.functions.count if self.functions.count > 1 else 0
        self.bounds = self.lasting_bounds + used
        for j in range(self.functions.m):
            self.lower[self.n + j] = -INFINITY if j < used else 0
            if j >= used:
                self.v[self.n + j] = self.y[j] = 0

    cdef bint evaluate(self) except -1:
        """Return whether the values at v are finite."""
        cdef int j
        cdef double total = 0
        self.values[0] = NAN  # in case the evaluation is refused
        self.objective = self.functions.values(self.v, self.values)
        for j in range(self.functions.m + self.rows):
            total += self.values[j]
        return isfinite(total)

    cdef bint differentiate(self) except -1:
        """Return whether the first derivatives are finite."""
        self.functions.jacobian()
        self.measure()
        return isfinite(self.dual_error)

    cdef void measure(self) noexcept:
        """Find the units and the errors, from the latest Jacobian."""
        cdef TaskFunctions f = self.functions
        cdef int n = self.n, i, j, k, b
        cdef const double* entries = f.entries
        cdef const int* indices = f.indices
        cdef const double* v = self.v
        cdef double* unit = self.unit
        cdef double* dual = self.dual
        cdef double y, entry, size, terms, total, limit, over, allowed, least
        cdef double steepest = 0, slopes = 0, reach = 0, noise = 0, hidden = 0, value = 0
        for i in range(n):
            unit[i] = larger(self.least_unit[i], smaller(fabs(v[i]), self.upper[i] - self.lower[i]))
            dual[i] = f.gradient[i]
        for j in range(f.count if f.count > 1 else 0):
            for k in range(f.starts[n + j], f.starts[n + j + 1] - 2):
                entry = self.y[j] * entries[k]
                size = fabs(entry) * unit[indices[k]]
                steepest, slopes = larger(steepest, size), slopes + size
                reach += fabs(entry * v[indices[k]])
        for i in range(n if f.count == 1 else 0):
            size = fabs(dual[i]) * unit[i]
            steepest, slopes = larger(steepest, size), slopes + size
            reach += fabs(dual[i] * v[i])
        self.products = 0
        for b in range(self.bounds):
            self.products += self.d[b] * self.z[b]
        # A steep bowl may only mean that its variable's unit is too large.
        self.scale = self.curvature * (VANISHING if steepest and self.least_scale else 1)
        self.scale = larger(larger(steepest, self.scale), self.least_scale)
        self.scale = self.scale if self.scale > 0 else 1
        unit[n - 1] = self.scale

        self.excess = 0
        for j in range(self.rows):
            y, size, terms, total = self.y[j], 0, fabs(self.c[j]), 0
            for k in range(f.starts[n + j], f.starts[n + j + 1] - 1):
                i, entry = indices[k], entries[k]
                dual[i] += y * entry
                total += fabs(entry) * unit[i]
                size = larger(size, fabs(entry) * unit[i])
                terms += fabs(entry * v[i])
            unit[n + j] = size if size > 0 else 1
            noise += fabs(y) * total
            hidden += fabs(y) * larger(fabs(self.c[j] - v[n + j]) - ROUNDING * terms, 0)
            over = larger(self.c[j] - self.upper[n + j], self.lower[n + j] - self.c[j])
            if over > 0 and j >= f.m:
                limit = fabs(self.upper[n + j])
                allowed = CAP_MARGIN * limit if j < f.mixed else self.feasible * smaller(total, 1)
                self.excess = larger(self.excess, over / larger(allowed, ROUNDING * terms))

        self.dual_error = 0
        for i in range(n):
            self.stationarity[i] = dual[i]
        for b in range(self.bounds):
            if self.place[b] < n:
                self.stationarity[self.place[b]] -= self.side[b] * self.z[b]
        for i in range(n):
            self.dual_error += fabs(self.stationarity[i]) * unit[i]
        self.dual_error -= smaller(0.01 * ROUNDING * (noise + self.stiffness), self.dual_error)
        self.gap = self.products + hidden
        f.weigh(self.y, 1)
        for i in range(f.m):
            value += f.weights[i] * fabs(self.values[i])
        least = VANISHING * smaller(larger(value, VANISHED * self.scale), self.scale)
        self.slopes, self.dual_size = slopes, slopes + least
        self.gap_size = larger(larger(smaller(value, reach), VANISHING * reach), least)

    cdef void measure_curvature(self) noexcept:
        """Let the latest Hessian count in the scale, since the gradient may vanish."""
        cdef TaskFunctions f = self.functions
        cdef int i
        cdef double own
        self.curvature = self.stiffness = 0
        for i in range(self.n - 1):
            own = fabs(f.entries[f.starts[i + 1] - 1]) * self.unit[i]
            self.curvature = larger(self.curvature, own * self.unit[i])
            self.stiffness += own * fabs(self.v[i])
        if not self.least_scale:
            self.most_curvature = self.curvature
            if self.slopes:
                self.most_curvature = smaller(self.curvature, self.scale / VANISHING)
        self.curvature = smaller(self.curvature, self.most_curvature)
        if not self.least_scale:
            self.measure()
            self.least_scale = smaller(self.scale, 1)
            if self.slopes or self.curvature:
                self.least_scale *= LEAST_SCALE

    cdef void reweigh(self) noexcept:
        """Fix the rows' weights for as long as one filter lasts."""
        cdef int i
        cdef double limit
        for i in range(self.n, self.order):
            limit = smaller(fabs(self.lower[i]), fabs(self.upper[i]))
            limit = larger(limit, fabs(self.c[i - self.n]))
            self.weight[i - self.n] = 1 / larger(self.unit[i], limit)
        self.infeasibility = self.infeasibility_at(self.c, self.v)

    cdef double infeasibility_at(self, const double* c, const double* v) noexcept:
        cdef int j
        cdef double total = 0
        for j in range(self.rows):
            total += self.weight[j] * fabs(c[j] - v[self.n + j])
        return total

    cdef void push_inside(self, int first, int last, double share) noexcept:
        """Move these entries of v inside their bounds, by a share of their units."""
        cdef int i
        cdef double margin, low, high, size
        for i in range(first, last):
            low, high = self.lower[i], self.upper[i]
            self.v[i] = smaller(larger(self.v[i], low), high)
            size = self.least_unit[i] if i < self.n else self.unit[i]
            margin = larger(share * size, smaller(share, 0.01) * fabs(self.v[i]))
            if high - low < INFINITY:
                margin = smaller(margin, smaller(share, 0.3) * (high - low))
            self.v[i] = smaller(larger(self.v[i], low + margin), high - margin)

    cdef void measure_distances(self) noexcept:
        cdef int b, i
        for b in range(self.bounds):
            i = self.place[b]
            self.d[b] = self.v[i] - self.lower[i] if self.side[b] > 0 else self.upper[i] - self.v[i]
            # Bounds may be so close that no number lies between them.
            self.d[b] = self.d[b] if self.d[b] > 0 else 0.5 * (self.upper[i] - self.lower[i])

    cdef void centre(self, double mu) noexcept:
        """Give every bound the product mu, but for those of a task's rows."""
        cdef int b, i
        for b in range(self.lasting_bounds):
            i, self.z[b] = self.place[b], mu / self.d[b]
            if i < self.n and self.upper[i] - self.lower[i] == INFINITY:
                self.drag[b] = DRAG / larger(self.d[b], self.unit[i])
        self.tie_multipliers()

    cdef void lift(self, double mu) noexcept:
        """Bring a predicted point inside, with every product at least mu.

        A small product is raised with d − z kept as it is, in their units. That leaves the larger
        of the two almost alone, and puts a bound that is about to change sides half way.
        """
        cdef int b, i
        cdef double d, z, ratio, lead, root, width
        for i in range(self.order):
            self.v[i] = smaller(larger(self.v[i], self.lower[i]), self.upper[i])
        for b in range(self.bounds):
            i = self.place[b]
            width = self.upper[i] - self.lower[i]
            d, z = smaller(larger(self.d[b], 0), width), larger(self.z[b], 0)
            if d * z < mu:
                ratio = BALANCE * self.unit[i] * self.unit[i] / self.scale
                lead = d - ratio * z
                root = sqrt(lead * lead + 4 * ratio * mu)
                root = 0.5 * (lead + root) if lead > 0 else 2 * ratio * mu / (root - lead)
                d = larger(d, smaller(root, 0.25 * width))
                z = larger(z, mu / d)
            self.d[b], self.z[b] = d, z
            if d < smaller(0.5 * width, self.unit[i] + fabs(self.v[i])):
                self.v[i] = self.lower[i] + d if self.side[b] > 0 else self.upper[i] - d
        for b in range(self.bounds):
            i = self.place[b]
            d = self.v[i] - self.lower[i] if self.side[b] > 0 else self.upper[i] - self.v[i]
            if d > RESOLVED * fabs(self.v[i]):
                self.d[b] = d
        self.tie_multipliers()

    cdef void tie_multipliers(self) noexcept:
        """An inequality's multiplier is that of its slack's bounds, and so has the right sign."""
        cdef int b, n = self.n
        for b in range(self.bounds):
            if self.place[b] >= n:
                self.y[self.place[b] - n] = 0
        for b in range(self.bounds):
            if self.place[b] >= n:
                self.y[self.place[b] - n] -= self.side[b] * self.z[b]
