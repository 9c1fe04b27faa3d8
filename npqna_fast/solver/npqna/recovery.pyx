# distutils: sources = csrc/linalg/dense.c
"""Notices that a run has stalled, and tries each remedy once before giving up."""

cimport cython
from libc.math cimport INFINITY

from ...base.dense cimport nq_copy, nq_dot, nq_zero
from .constants cimport (
    BOLDEST_CUT, CLEAR_FALL, CONVERGED, CRAWL, GOING, HARMFUL_IMBALANCE, LOWER_RESIDUAL,
    MOST_BLIND_STEPS, NOT_FINITE, REAL_FALL, SHORTENED_STALLS, STALLED, UNIT_ROUNDS,
)
from .units.choice cimport AT_START, MIDWAY


@cython.final
cdef class Recovery(Buffers):
    def __init__(self, Scalarisation scalarisation, Curvature curvature, Subproblem subproblem,
                 LineSearch search, Stopping stop):
        self.point, self.work = subproblem.point, subproblem.work
        self.scalarisation, self.curvature, self.subproblem = scalarisation, curvature, subproblem
        self.search, self.stop, self.units = search, stop, stop.units

    cdef void start(self) noexcept nogil:
        self.remeasured = self.stop.passes = 0
        self.start_remedies()

    cdef void start_remedies(self) noexcept nogil:
        self.stalls = self.blind_steps = 0
        self.remedy, self.least_residual = RESCALE, INFINITY

    cdef void record_progress(self) noexcept nogil:
        cdef int c, count = self.work.mix.count
        cdef const double* weights = self.work.weights()
        cdef double fall = 0, rounding = nq_dot(count, weights, self.point.rounding)
        cdef double residual = self.subproblem.residual
        cdef double crawl = CRAWL * self.stop.tol * self.point.unit_length * self.point.scaling
        for c in range(count):
            fall += weights[c] * (self.search.before[c] - self.search.level[c])
        if self.search.alpha <= BOLDEST_CUT and self.search.alpha * self.subproblem.length < crawl:
            self.stalls += SHORTENED_STALLS
        elif fall > REAL_FALL * rounding:
            self.stalls, self.blind_steps, self.least_residual = 0, 0, residual
            if fall > CLEAR_FALL * rounding:
                self.remedy = RESCALE
                nq_zero(self.point.m, self.point.hidden_noise)  # it may be less here
        elif (residual < LOWER_RESIDUAL * self.least_residual
              and self.blind_steps < MOST_BLIND_STEPS):
            self.stalls, self.least_residual = 0, residual
            self.blind_steps += 1
        else:  # a model that has nothing more to learn will do no better next time
            self.stalls += SHORTENED_STALLS if self.search.shortened or self.curvature.newton else 1

    cdef int recover(self, int status) except -1 nogil:
        cdef int remedy, culprit = self.point.culprit
        self.stalls, self.least_residual = 0, INFINITY
        while self.remedy != NO_REMEDY:
            remedy = self.remedy
            self.remedy += 1
            if remedy == RESTART:
                return GOING if self.restart() else NOT_FINITE
            if remedy == MEASURE_UNITS:
                if self.rescale_variables(MIDWAY):
                    return GOING
            if status != STALLED:
                continue
            # Under stale scales, one objective's rounding error can hide another's decrease.
            if remedy == RESCALE and not self.point.minimax:
                if self.scalarisation.is_unbalanced(HARMFUL_IMBALANCE):
                    self.rescale_objectives(self.point.size)
                    return GOING
            if remedy == MEASURE_NOISE:
                if self.search.measure_noise(self.subproblem.theta):
                    self.search.start()
                    return GOING
        status = self.give_verdict(status)
        if status == CONVERGED:
            return status
        self.point.culprit = culprit
        return NOT_FINITE if culprit >= 0 else status

    cdef int resume(self, Change change) except -1 nogil:
        if change == UNITS:
            self.curvature.start(False)
            self.scalarisation.renew()
        self.point.refresh()
        self.search.start()
        if change == UNITS:
            return self.subproblem.cold_start()
        return self.subproblem.warm_start(change == MIX)

    cdef int rescale_objectives(self, const double* sizes) except -1 nogil:
        self.scalarisation.rebalance(sizes)
        self.resume(MIX)
        if self.point.minimax:  # the multipliers, and a Lagrangian's curvature, were in old scales
            self.restart()
            self.start()
        return 0

    cdef int choose_units(self) except -1 nogil:
        if not self.units.measure(AT_START):
            self.evaluate_again()
        return 0

    cdef int rescale_variables(self, Occasion occasion) except -1 nogil:
        cdef int culprit = self.point.culprit
        if self.remeasured == UNIT_ROUNDS:
            return False
        if not self.units.measure(occasion):
            self.point.culprit = culprit
            return False
        self.remeasured += 1
        self.resume(UNITS)
        self.stalls, self.least_residual, self.stop.passes = 0, INFINITY, 0
        return True

    cdef int evaluate_again(self) except -1 nogil:
        # Hessians need the latest evaluation to be at x.
        if self.curvature.exact or not self.curvature.trusted:
            return True
        nq_copy(self.point.n, self.point.now.x, self.point.trial.x)
        return self.point.expand_trial()

    cdef int restart(self) except -1 nogil:
        # Forget the B_j and the working set.
        if not self.evaluate_again():
            return False
        self.subproblem.cold_start()
        return self.curvature.start(True)

    cdef int give_verdict(self, int status) except -1 nogil:
        # A point that no step improves may be as critical as the objectives' precision can show.
        if status != STALLED:
            return status
        if not self.subproblem.begin():
            return STALLED
        if self.units.measured and not self.work.weigh(self.point.hidden_noise) > 0:
            self.search.measure_noise(self.subproblem.theta)  # new units made it forget
        if self.stop.is_critical_to_precision():
            return CONVERGED
        if self.stop.is_critical_for_one():
            return CONVERGED
        if self.work.constraints.count:  # that test cleared the multipliers
            self.subproblem.begin()
        return STALLED
