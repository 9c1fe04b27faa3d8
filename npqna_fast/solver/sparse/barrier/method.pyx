"""The interior-point iteration.

It takes Mehrotra's steps for as long as they make progress. Otherwise it holds the barrier
parameter until the filter method has solved for it, as in Nocedal, Wächter and Waltz, SIAM J.
Optim. 19 (2009). From a predicted point it first tries Mehrotra's steps with no line search.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from .functions cimport TaskFunctions
from .kkt cimport KktMatrix
from .point cimport BarrierPoint, larger, smaller
from .restoration cimport LEAST_VIOLATION, NEARER, restore
from .search cimport FilterSearch
from .start cimport begin_at, place, restart, settle
from .step cimport NewtonStep

from ....base.status import Status

cdef int CONVERGED = Status.CONVERGED, MAX_ITER = Status.MAX_ITER, STALLED = Status.STALLED
cdef int UNBOUNDED = Status.UNBOUNDED, NOT_FINITE = Status.NOT_FINITE, STOPPED = Status.STOPPED
cdef int INFEASIBLE = Status.INFEASIBLE, GOING = -2

# A row may be violated by this share of ``tol``.
cdef double FEASIBLE = 1e-2
# No gap is asked for below this share of the objective's size. Steps aim at the second share of it.
cdef double LEAST_GAP = 1e-11, AIM = 0.4
# Errors within this multiple of their tolerances will do once they have lasted so many iterations.
cdef double NEARLY = 30
cdef int NEARLY_ITERATIONS = 8
# Errors within this multiple that take so many iterations to halve are held up by rounding.
cdef double CLOSE = 1e4
cdef int STALL_ITERATIONS = 40
# Linear systems are solved to this share of the error, but at least to the last accuracy. A row's
# residual, times its multiplier, may take up the second share of the gap.
cdef double FORCING = 1e-3, GAP_FORCING = 0.1, LEAST_ACCURACY = 1e-5
# A step leaves between these shares of the way to a bound.
cdef double LEAST_LEFT = 1e-4, MOST_LEFT = 1e-3
# The barrier parameter is held, at this share of the mean product, after so many steps that leave
# the error as it was. It is freed when the errors are within the last multiple of it.
cdef double HELD_SHARE = 0.8, PROGRESS = 0.99, SOLVED = 10
cdef int IDLE_STEPS = 8
# In place of a rejected step of Mehrotra's, Newton's aims at no less than this share of the mean.
cdef double CAUTIOUS_SHARE = 0.1
# So many steps this short, in a row, call for restoration. It must leave the last share.
cdef double SHORT = 1e-2, RESTORED = 0.5
cdef int SHORT_STEPS = 5
# Below this infeasibility, a failed search is first blamed on the factors.
cdef double BARELY_INFEASIBLE = 1e-6
# A predicted point gets so many steps with no line search, and so many in all.
cdef int BOLD_STEPS = 25, PREDICTED_STEPS = 100
# Where the objectives have no value on a bound, they are surveyed this far inside.
cdef double INSIDE = 1e-6
# A variable this large has run off to infinity.
cdef double FAR = 1e20


@cython.final
cdef class BarrierMethod:
    cdef readonly TaskFunctions functions
    cdef readonly BarrierPoint point
    cdef readonly KktMatrix kkt
    cdef readonly FilterSearch search
    cdef readonly int iterations  # since the task was set
    cdef public object observer   # called after each step, and stops the solve with True
    cdef NewtonStep step
    cdef bint convex
    cdef double tol, gap_share, most_gap
    cdef int most_iterations, last_iteration

    cdef double mu        # the barrier parameter while it is held, and otherwise 0
    cdef double best      # the least error of late, in the objective's units
    cdef double closest   # and as a multiple of the tolerances
    cdef double restored  # the infeasibility that the latest restoration left
    cdef int idle, short_steps, nearly, unhalved

    def __init__(self, layout, bint convex, double tol, int most_iterations):
        entries = layout.constant_entries.copy()
        self.functions = TaskFunctions(layout, entries)
        self.point = BarrierPoint(self.functions, layout, FEASIBLE * tol)
        self.kkt = KktMatrix(self.point, layout, entries)
        self.step = NewtonStep(self.point, self.kkt)
        self.search = FilterSearch(self.point, self.step)
        self.convex, self.tol, self.most_iterations = convex, tol, most_iterations

    def set_task(self, mix, references, double gap_share, double most_gap):
        """The duality gap may be this share of the objective's size, and at most the last."""
        self.functions.set_task(mix, references)
        self.point.take_task()
        self.gap_share, self.most_gap, self.iterations = gap_share, most_gap, 0

    def survey(self, x, bint inside):
        """Return the objectives at x, or a little inside its bounds, and how steep each is."""
        cdef BarrierPoint p = self.point
        cdef TaskFunctions f = self.functions
        cdef const double* slopes = f.entries + f.starts[p.order]
        cdef const int* columns = f.indices + f.starts[p.n]
        cdef int i, k, width = f.width - 1
        cdef double total
        place(self.step, x, INSIDE * inside)
        p.evaluate()
        p.differentiate()
        sizes = []
        for i in range(f.m):
            total = 0
            for k in range(width):
                total += fabs(slopes[i * width + k]) * p.unit[columns[k]]
            sizes.append(total)
        return p.evaluated[:f.m].copy(), sizes

    def solve_from(self, x, bint near):
        """Solve from x alone, which may be known to be ``near`` a solution. Return the status."""
        self.last_iteration = self.most_iterations
        return self.iterate() if begin_at(self.step, x, near, self.convex) else NOT_FINITE

    def solve_predicted(self, double caution, bint boldly):
        """Solve from a guess at the whole state, and return the status. It soon gives up.

        The guess is moved off its bounds until the duality gap is ``caution`` times its errors.
        """
        cdef BarrierPoint p = self.point
        cdef double gap
        cdef int j
        self.last_iteration = min(self.iterations + PREDICTED_STEPS, self.most_iterations)
        p.lift(0.1 * self.least_mu())
        if not settle(p):
            return NOT_FINITE
        gap = p.gap - p.products + p.dual_error
        # A task's row may have had almost no weight, and be about to get much.
        for j in range(p.bounds - p.lasting_bounds):
            gap = larger(gap, fabs(p.c[j] - p.v[p.n + j]))
        gap *= caution
        if p.bounds and gap > self.gap_goal():
            p.lift(gap / p.bounds)
            if not settle(p):
                return NOT_FINITE
        self.step.shift = self.step.last_shift = 0
        return self.follow() if boldly else self.iterate()

    cdef double gap_goal(self) noexcept:
        cdef double size = self.point.gap_size
        return smaller(self.gap_share * size, larger(self.most_gap, LEAST_GAP * size))

    cdef double error(self) noexcept:
        """The worst of the three conditions, as a multiple of its tolerance."""
        cdef BarrierPoint p = self.point
        cdef double dual = p.dual_error / (self.tol * p.dual_size)
        return larger(larger(p.gap / self.gap_goal(), dual), p.excess)

    cdef double mean_product(self) noexcept:
        return self.point.products / larger(self.point.bounds, 1)

    cdef double least_mu(self) noexcept:
        return AIM * self.gap_goal() / larger(self.point.bounds, 1)

    cdef bint factor(self, bint checked) except -1:
        """Begin an iteration. Return whether the matrix could be given the right inertia."""
        cdef BarrierPoint p = self.point
        cdef double share = FORCING * self.tol
        self.iterations += 1
        self.functions.hessian(p.y, 1)
        p.measure_curvature()
        self.kkt.urgency = share * p.rows / (GAP_FORCING * self.gap_goal())
        self.kkt.accuracy = smaller(share * larger(self.error(), 1), LEAST_ACCURACY)
        return self.step.factor(0, checked, False)

    cdef void stay_inside(self, double mu) noexcept:
        cdef double share = mu / self.mean_product() if self.point.bounds else 0
        self.search.inside = 1 - smaller(larger(share, LEAST_LEFT), MOST_LEFT)

    cdef int follow(self) except -1:
        """Take whole steps, and look at the inertia only where they end."""
        cdef BarrierPoint p = self.point
        cdef double mu, first = self.error()
        cdef int _
        p.reweigh()
        for _ in range(min(BOLD_STEPS, self.last_iteration - self.iterations)):
            self.factor(False)
            mu = self.step.predict_and_correct(self.least_mu())
            if self.kkt.broken:
                continue
            self.stay_inside(mu)
            if not (self.search.whole(mu, False) and p.differentiate()):
                return STALLED
            if self.error() <= 1:
                return CONVERGED if self.convex or self.kkt.has_right_inertia() else STALLED
        return self.iterate() if self.error() < first else STALLED

    cdef int iterate(self) except -1:
        cdef int status
        self.mu, self.best, self.closest, self.restored = 0, INFINITY, INFINITY, INFINITY
        self.idle = self.short_steps = self.nearly = self.unhalved = 0
        self.search.begin()
        status = self.verdict()
        while status == GOING:
            if not self.choose_barrier():
                status = NOT_FINITE
            elif not self.advance():
                status = self.recover()
            elif not self.point.differentiate():
                status = NOT_FINITE
            if status == GOING:
                status = STOPPED if self.observer and self.observer() else self.verdict()
        return status

    cdef int verdict(self) noexcept:
        cdef BarrierPoint p = self.point
        cdef double error = self.error()
        cdef int i
        self.nearly = self.nearly + 1 if error <= NEARLY else 0
        if error <= 1 or self.nearly > NEARLY_ITERATIONS:
            return CONVERGED
        self.unhalved = self.unhalved + 1 if CLOSE > error > 0.5 * self.closest else 0
        if not self.unhalved:
            self.closest = error
        elif self.unhalved > STALL_ITERATIONS:
            return STALLED
        for i in range(p.n - 1):
            if fabs(p.v[i]) > FAR and self.search.fall > 0:
                return UNBOUNDED if p.excess <= 1 else STALLED
        return MAX_ITER if self.iterations >= self.last_iteration else GOING

    cdef bint choose_barrier(self) except -1:
        """Hold the barrier parameter when Mehrotra's steps go nowhere, until it is solved for.

        They may have reached the bounds long before the solution, and are then moved off them.
        Returns whether the functions are still finite.
        """
        cdef BarrierPoint p = self.point
        cdef double error = p.gap + p.dual_error + p.infeasibility * p.scale
        if self.mu:
            if error > SOLVED * self.mu * larger(p.bounds, 1):
                return True
            self.mu, self.best, self.idle = 0, error, 0
        elif error < PROGRESS * self.best:
            self.best, self.idle = error, 0
        else:
            self.idle += 1
            if self.idle >= IDLE_STEPS:
                self.mu = larger(HELD_SHARE * self.mean_product(), self.least_mu())
                error = CAUTIOUS_SHARE * smaller(error, p.dual_size) / larger(p.bounds, 1)
                if error > SOLVED * self.mu:
                    self.mu = error
                    p.lift(error)
                    if not settle(p):
                        return False
        self.search.corners.clear()
        p.reweigh()
        return True

    cdef bint advance(self) except -1:
        """Take a step, and return whether the next may help."""
        cdef BarrierPoint p = self.point
        cdef double mu = self.mu, before = p.infeasibility
        cdef bint moved = False, stuck
        if not self.factor(not self.convex):
            return False
        if not mu:
            mu = self.step.predict_and_correct(self.least_mu())
            if self.kkt.broken:
                return not self.kkt.is_spent()
            self.stay_inside(mu)
            moved = self.search.whole(mu, True)
            mu = larger(mu, CAUTIOUS_SHARE * self.mean_product())
        if not moved:
            self.step.aim(mu)
            self.step.solve(True)
            if self.kkt.broken:
                return self.point.evaluate() and not self.kkt.is_spent()
            self.stay_inside(mu)
            moved = self.search.backtrack(mu)
        stuck = self.search.length < SHORT and p.excess > 1 and p.infeasibility > PROGRESS * before
        self.short_steps = self.short_steps + 1 if stuck else 0
        return moved and self.short_steps < SHORT_STEPS

    cdef int recover(self) except -1:
        """Restore feasibility or, if that is not the trouble, regularise more."""
        cdef BarrierPoint p = self.point
        cdef double mu = larger(self.mean_product(), self.least_mu())
        cdef double goal = RESTORED * smaller(p.infeasibility, self.restored)
        cdef int outcome
        if not (p.evaluate() and p.differentiate()):
            return NOT_FINITE
        if self.error() <= NEARLY:
            return CONVERGED
        self.mu, self.short_steps, self.idle, self.best = 0, 0, 0, INFINITY
        if p.excess <= 1 or p.infeasibility < BARELY_INFEASIBLE:
            if not self.kkt.is_spent():
                self.kkt.distrust()
                return GOING
            if p.excess <= 1:
                return STALLED
        outcome = restore(self.search, goal, self.last_iteration, &self.iterations)
        if outcome == NEARER:
            self.restored = p.infeasibility
            restart(self.step, smaller(mu, p.scale))
            return GOING
        if outcome == LEAST_VIOLATION and p.excess > 1:
            return INFEASIBLE
        return MAX_ITER if self.iterations >= self.last_iteration else STALLED
