# distutils: sources = csrc/linalg/dense.c
"""The strategy for nonlinear constraints and local terms: steps lower an exact penalty.

They may leave the constraints, so a run must also be kept from ending where it should not.
"""

cimport cython
from libc.math cimport INFINITY, fabs, fmod, pow

from ....base.dense cimport nq_copy, nq_max, nq_min
from ....qp.kernel cimport NQ_SOLVED
from ..constants cimport (
    CONVERGED, EASY_CORRECTIONS, FAR_FROM_FEASIBLE, FEASIBLE, FINAL_IMBALANCE, GOING, GOLDEN,
    INFEASIBLE, JUMP_TRIALS, LESS_VIOLATION, MOST_JUMPS, MOST_REBALANCINGS, NEARLY_FEASIBLE,
    NOT_FINITE, QP_FAILED, SHORTEST_JUMP, STALLED,
)
from ..recovery cimport Recovery
from ..units.choice cimport IN_DOUBT


@cython.final
cdef class Guard(Strategy):
    def __init__(self, Recovery recovery, Penalty penalty):
        super().__init__(recovery)
        self.units, self.penalty, self.monotone = recovery.units, penalty, False
        self.restoration, self.old_sizes = Restoration(self.units), self.doubles(self.point.m)

    cdef int find_domain(self) except -1 nogil:
        # A start may lie where a constraint has no value, and then says nothing of the way in.
        cdef int i, number, culprit = self.point.culprit
        cdef double reach = 1
        for i in range(self.point.n):
            reach = nq_max(fabs(self.point.now.x[i]), reach)
        for number in range(JUMP_TRIALS * MOST_JUMPS if culprit >= self.scalarisation.m else 0):
            if number == (MOST_JUMPS - 1) * JUMP_TRIALS:
                reach /= SHORTEST_JUMP
            if self.place_trial(number, reach):
                if self.point.differentiate_trial():
                    return self.point.adopt(True)
        self.point.culprit = culprit
        return False

    cdef int approach(self) except -1 nogil:
        self.rescalings = 0
        self.penalty.forget()
        if not (self.restoration.equalities and self.point.scaling
                and self.penalty.worst(FAR_FROM_FEASIBLE) >= 0):
            return GOING
        if not self.reach_equalities():
            return INFEASIBLE
        self.units.to_user(self.point.now.x, self.point.trial.x)
        self.units.reset()
        cdef long long spent = self.point.objectives.nfev
        cdef bint finite = self.point.begin()
        self.point.objectives.nfev += spent
        if finite and self.units.are_needed():
            self.recovery.choose_units()
        return GOING if finite else NOT_FINITE

    cdef void start(self) noexcept nogil:
        self.jumps = 0
        self.penalty.start()

    cdef int first_qp(self) except -1 nogil:
        if not self.subproblem.begin():
            return False
        return self.penalty.steer() if self.penalty.count else 1

    cdef bint is_feasible(self) noexcept nogil:
        # Not if x breaks a constraint that the step would mend.
        return not (self.penalty.consistent and self.penalty.worst(FEASIBLE) >= 0)

    cdef int advance(self, double* theta) except -1 nogil:
        cdef double share = self.search.alpha / self.search.mu
        if self.work.shared:
            if self.search.shortened or self.search.corrections < EASY_CORRECTIONS:
                self.curvature.take_care(share, self.subproblem.curvature())
        # The Hessians of local terms need the last working set.
        cdef bint finite = self.update_curvature()
        self.penalty.relax()
        return GOING if finite else NOT_FINITE

    cdef int follow(self) except -1 nogil:
        return self.restore() if self.penalty.is_stuck() else GOING

    cdef int recover(self, int status) except -1 nogil:
        cdef bint stalled = status == STALLED or status == QP_FAILED
        if not (stalled or status == CONVERGED):
            return status
        if self.point.objectives.local:
            if self.point.objectives.next_model(stalled):
                self.subproblem.cold_start()
                self.recovery.stalls = 0
                return GOING
        if stalled:
            status = self.recovery.recover(status)
        if status == GOING:
            return status
        if self.penalty.worst(NEARLY_FEASIBLE) < 0:
            self.penalty.measure_chords()
        return status if self.penalty.worst(NEARLY_FEASIBLE) < 0 else self.restore()

    cdef int confirm(self, int status) except -1 nogil:
        if status == STALLED and 0 < self.rescalings <= MOST_REBALANCINGS:
            if self.has_hardly_moved():
                # A gradient had truly vanished, and its new scale only magnified the noise.
                self.rescalings = MOST_REBALANCINGS
                return self.rescale(self.old_sizes)
        if status != CONVERGED:
            return status
        # Units that were measured at a special point, such as a vertex, may hide a variable.
        if self.units.measured and self.point.objectives.units and not self.units.doubted:
            if not (self.stop.holds_without_units()
                    and self.penalty.holds_without_units(self.units.first_sizes)):
                if self.recovery.rescale_variables(IN_DOUBT):
                    return GOING
        # An objective that was steep at the start may since have sunk below its rounding error.
        if (self.rescalings < MOST_REBALANCINGS
                and self.scalarisation.is_unbalanced(FINAL_IMBALANCE)):
            nq_copy(self.point.m, self.point.first_size, self.old_sizes)
            return self.rescale(self.point.size)
        return CONVERGED

    cdef int rescale(self, const double* sizes) except -1 nogil:
        self.rescalings += 1
        self.penalty.forget()
        self.recovery.rescale_objectives(sizes)
        self.start()
        return GOING

    cdef bint has_hardly_moved(self) noexcept nogil:
        # Since the last rescaling, which made each value a distance.
        cdef int c
        cdef double highest = -INFINITY
        for c in range(self.work.mix.count):
            highest = nq_max(self.point.value[c], highest)
        return -highest <= self.stop.tol * self.point.unit_length

    cdef int restore(self) except -1 nogil:
        # No step lowers the merit, or the violation. Weigh the violation more, or else look around:
        # x may be a saddle of it, as the origin is of x1·x2 ≥ 1.
        cdef int number
        cdef double violation = self.penalty.distance(self.point.now.F)
        self.penalty.start()
        self.recovery.start_remedies()
        if self.penalty.insist():
            return GOING
        if self.jumps < MOST_JUMPS:
            self.jumps += 1
            for number in range(self.jumps * JUMP_TRIALS, (self.jumps + 1) * JUMP_TRIALS):
                if not self.place_trial(number, self.point.reach):
                    continue
                if self.penalty.distance(self.point.trial.F) < LESS_VIOLATION * violation:
                    if self.point.differentiate_trial():
                        return self.move_to_trial()
        return INFEASIBLE

    cdef int reach_equalities(self) except -1 nogil:
        cdef int number
        if self.restoration.run():
            return True
        # One equality may have been hard only for least squares, and its QPs are cheap.
        if self.restoration.equalities == 1:
            return True
        for number in range(1, MOST_JUMPS + 1):
            if self.place_trial(number * JUMP_TRIALS - 1, self.point.reach):
                if self.point.differentiate_trial() and self.point.accept():
                    if self.restoration.run():
                        return True
        return self.penalty.worst(FAR_FROM_FEASIBLE) < 0

    cdef int move_to_trial(self) except -1 nogil:
        if not self.point.accept():
            return NOT_FINITE
        self.penalty.limit_weights()
        self.recovery.stalls = 0
        return GOING

    cdef int place_trial(self, int number, double reach) except -1 nogil:
        # Evaluate a point of an even sequence around x, at a distance that grows with its number.
        cdef int i
        cdef double low, high, share
        cdef const double* x = self.point.now.x
        reach *= 2 * pow(SHORTEST_JUMP, 1 - (number % JUMP_TRIALS + 1.0) / JUMP_TRIALS)
        for i in range(self.point.n):
            low = nq_max(x[i] - reach, self.point.work.lower[i])
            high = nq_min(x[i] + reach, self.point.work.upper[i])
            share = fmod(0.5 + (number + 1) * pow(i + 1 + GOLDEN, 1 + GOLDEN), 1)
            self.point.trial.x[i] = low + share * (high - low)
        if self.units.project(self.point.trial.x) != NQ_SOLVED:
            return False
        return self.point.evaluate_trial()
