"""Newton's step on the perturbed optimality conditions, with its corrections."""

cimport cython
from libc.string cimport memcpy, memset

from .point cimport larger, smaller

# The shifts that correct the inertia, as in Wächter and Biegler, Math. Program. 106 (2006).
cdef double FIRST_SHIFT = 1e-4, LEAST_SHIFT = 1e-12, MOST_SHIFT = 1e20
cdef double FIRST_GROWTH = 100, GROWTH = 8, DECAY = 1.0 / 3
# Gondzio's correctors aim at a step this much longer, with products within this factor of mu.
cdef double AMBITION = 0.3, SPREAD = 10, LONG_ENOUGH = 0.9


@cython.final
cdef class NewtonStep(Buffers):
    def __init__(self, BarrierPoint point, KktMatrix kkt):
        cdef int order = point.order, most = point.lasting_bounds + point.functions.m
        self.point, self.kkt = point, kkt
        self.targets, self.kept_targets = self.doubles(most), self.doubles(most)
        self.solution, self.kept_solution = self.doubles(order), self.doubles(order)
        self.right, self.pull = self.doubles(order), self.doubles(order)
        self.dv, self.dz = self.doubles(order), self.doubles(most)
        self.residuals = self.doubles(point.rows)

    cdef bint factor(self, double least, bint checked, bint penalised) except -1:
        """Factor with the least shift that gives the right inertia. Return whether one does."""
        cdef double shift = least
        self.kkt.take_point()
        # A shift that was needed a moment ago is most likely needed again.
        if checked and self.shift > least and self.last_shift * DECAY > FIRST_SHIFT:
            shift = larger(least, self.last_shift * DECAY)
        self.kkt.factor(shift, penalised)
        while checked and not self.kkt.has_right_inertia():
            if self.kkt.damping < 1:  # it may be rounding that has turned a pivot
                self.kkt.damping = 1
            elif shift > least:
                shift *= GROWTH if self.last_shift else FIRST_GROWTH
            elif self.last_shift:
                shift = larger(larger(DECAY * self.last_shift, LEAST_SHIFT), GROWTH * least)
            else:
                shift = larger(FIRST_SHIFT, GROWTH * least)
            if shift > MOST_SHIFT:
                return False
            self.kkt.factor(shift, penalised)
        self.shift = shift
        if shift > least:
            self.last_shift = shift
        return True

    cdef void aim(self, double mu) noexcept:
        """Aim at the central path."""
        cdef BarrierPoint p = self.point
        cdef int b, j
        self.mu = mu
        for b in range(p.bounds):
            self.targets[b] = mu
        for j in range(p.rows):
            self.residuals[j] = p.c[j] - p.v[p.n + j]

    cdef int solve(self, bint refined) except -1:
        self.assemble()
        self.kkt.apply_inverse(self.right, self.solution)
        if refined:
            self.kkt.refine(self.right, self.solution)
        self.expand()
        return 0

    cdef void assemble(self) noexcept:
        cdef BarrierPoint p = self.point
        cdef int i, b, n = p.n
        cdef const double* barrier = self.kkt.barrier
        memset(self.pull, 0, p.order * sizeof(double))
        for b in range(p.bounds):
            self.pull[p.place[b]] += p.side[b] * (self.targets[b] / p.d[b] - self.mu * p.drag[b])
        for i in range(n):
            self.right[i] = self.pull[i] - p.dual[i]
        for i in range(n, p.order):
            self.right[i] = -self.residuals[i - n]
            if barrier[i]:
                self.right[i] += (p.y[i - n] + self.pull[i]) / barrier[i]

    cdef void expand(self) noexcept:
        """Recover the slacks' steps and dz, and find how far the step can go."""
        cdef BarrierPoint p = self.point
        cdef int i, b, n = p.n
        cdef const double* barrier = self.kkt.barrier
        cdef double move, change, primal = 1e-300, dual = 1e-300, inverse
        memcpy(self.dv, self.solution, n * sizeof(double))
        for i in range(n, p.order):
            move = self.solution[i] + p.y[i - n] + self.pull[i]
            self.dv[i] = move / barrier[i] if barrier[i] else 0
        for b in range(p.bounds):
            move, inverse = p.side[b] * self.dv[p.place[b]], 1 / p.d[b]
            change = (self.targets[b] - p.z[b] * move) * inverse - p.z[b]
            self.dz[b] = change
            primal, dual = larger(primal, -move * inverse), larger(dual, -change / p.z[b])
        self.primal, self.dual = 1 / primal, 1 / dual

    cdef double predict_and_correct(self, double least) except? -1:
        """Take Mehrotra's step, and return the barrier parameter that it chose."""
        cdef BarrierPoint p = self.point
        cdef int b, _
        cdef double primal, dual, move, products = 0, mu, share, reach
        self.aim(0)
        if not p.bounds:
            self.solve(True)
            return least
        self.solve(False)
        primal, dual = smaller(self.primal, 1), smaller(self.dual, 1)
        for b in range(p.bounds):
            move = p.side[b] * self.dv[p.place[b]]
            products += (p.d[b] + primal * move) * (p.z[b] + dual * self.dz[b])
        share = smaller(products / p.products, 1)
        self.mu = mu = larger(share * share * share * p.products / p.bounds, least)
        # After a short predictor the products of the whole step say little.
        share = smaller(2 * smaller(primal, dual), 1)
        for b in range(p.bounds):
            self.targets[b] = mu - share * p.side[b] * self.dv[p.place[b]] * self.dz[b]
        self.solve(False)
        for _ in range(self.kkt.correctors):
            reach = smaller(self.primal, 1) + smaller(self.dual, 1)
            if reach > 2 * LONG_ENOUGH or not self.recentre(mu):
                break
        self.kkt.refine(self.right, self.solution)
        self.expand()
        return mu

    cdef int recentre(self, double mu) except -1:
        """Try one of Gondzio's correctors, and return whether it made the step longer."""
        cdef BarrierPoint p = self.point
        cdef int b
        cdef double primal = smaller(self.primal, 1), dual = smaller(self.dual, 1), product
        cdef double far = smaller(primal + AMBITION, 1), wide = smaller(dual + AMBITION, 1)
        memcpy(self.kept_targets, self.targets, p.bounds * sizeof(double))
        memcpy(self.kept_solution, self.solution, p.order * sizeof(double))
        for b in range(p.bounds):
            product = p.d[b] + far * p.side[b] * self.dv[p.place[b]]
            product *= p.z[b] + wide * self.dz[b]
            if product < mu / SPREAD:
                self.targets[b] += mu / SPREAD - product
            elif product > mu * SPREAD:
                self.targets[b] -= smaller(product - mu * SPREAD, mu * SPREAD)
        self.solve(False)
        if smaller(self.primal, 1) + smaller(self.dual, 1) > 1.01 * (primal + dual):
            return True
        memcpy(self.targets, self.kept_targets, p.bounds * sizeof(double))
        memcpy(self.solution, self.kept_solution, p.order * sizeof(double))
        self.assemble()
        return False
