# distutils: sources = csrc/linalg/dense.c
"""Keeps a run with nonlinear constraints or local terms from ending where it should not."""

cimport cython
from libc.math cimport fabs, fmod, pow

from ....base.dense cimport nq_max, nq_min
from ....qp.kernel cimport NQ_SOLVED
from ..constants cimport (
    CONVERGED, FAR_FROM_FEASIBLE, GOING, GOLDEN, INFEASIBLE, JUMP_TRIALS, LESS_VIOLATION,
    MOST_JUMPS, NEARLY_FEASIBLE, NOT_FINITE, QP_FAILED, SHORTEST_JUMP, STALLED,
)


@cython.final
cdef class Guard(Buffers):
    def __init__(self, Recovery recovery, Penalty penalty):
        self.point, self.recovery, self.penalty = recovery.point, recovery, penalty
        self.restoration = Restoration(recovery.units)

    cdef void start(self) noexcept nogil:
        self.jumps = 0
        self.penalty.start()

    cdef int follow(self) except -1 nogil:
        return self.restore() if self.penalty.is_stuck() else GOING

    cdef int review(self, int status) except -1 nogil:
        cdef bint stalled = status == STALLED or status == QP_FAILED
        if not (stalled or status == CONVERGED):
            return status
        if self.point.objectives.local:
            if self.point.objectives.next_model(stalled):
                self.recovery.subproblem.cold_start()
                self.recovery.stalls = 0
                return GOING
        if stalled:
            status = self.recovery.recover(status)
        if status == GOING:
            return status
        if self.penalty.worst(NEARLY_FEASIBLE) < 0:
            self.penalty.measure_chords()
        return status if self.penalty.worst(NEARLY_FEASIBLE) < 0 else self.restore()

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

    cdef bint is_far_from_equalities(self) noexcept nogil:
        return self.restoration.equalities and self.point.scaling and (
            self.penalty.worst(FAR_FROM_FEASIBLE) >= 0
        )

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

    cdef int find_domain(self) except -1 nogil:
        cdef int i, number
        cdef double reach = 1
        for i in range(self.point.n):
            reach = nq_max(fabs(self.point.now.x[i]), reach)
        for number in range(JUMP_TRIALS * MOST_JUMPS):
            if number == (MOST_JUMPS - 1) * JUMP_TRIALS:
                reach /= SHORTEST_JUMP
            if self.place_trial(number, reach):
                if self.point.differentiate_trial():
                    return True
        return False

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
        if self.recovery.units.project(self.point.trial.x) != NQ_SOLVED:
            return False
        return self.point.evaluate_trial()
