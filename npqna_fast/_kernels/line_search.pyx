# distutils: sources = csrc/dense.c
"""The averaged nonmonotone search: the first α = μρʰ with F_j(x + αd) ≤ C_j + ταθ for all j."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from .dense cimport nq_dot, nq_largest, nq_max, nq_min
from .qp cimport nq_qp
from .workspace cimport poll, to_criteria, weigh

# With scaling, interpolation may shorten a rejected step by more than ρ, down to this factor.
cdef double BOLDEST_CUT = 0.1
cdef double SHORTEST = 1e-60
# Rows may be broken by this share of ‖x‖ when μ > 1 steps beyond x + d.
cdef double ROW_ERROR = 1e-13
# Values at points this close, relative to ‖x‖, differ by their rounding error alone.
cdef double NOISE_SPACING = 1e-13
cdef int NOISE_SAMPLES = 6


@cython.final
cdef class LineSearch(Buffers):
    def __init__(self, Iterate point, Projector region, options):
        self.point, self.work, self.region = point, point.work, region
        self.eta = options.eta if options.method == "npqna" else 0
        self.rho, self.tau, self.mu = options.rho, options.tau, options.mu
        self.level = self.doubles(point.m)
        self.value, self.slop = self.doubles(point.m), self.doubles(point.m)

    cdef void start(self) noexcept nogil:
        cdef int c
        self.count = 1
        for c in range(self.work.qp.criteria):
            self.level[c] = self.point.value[c] - self.point.shift[c]

    cdef void record(self) noexcept nogil:
        cdef int c
        cdef double value, past = self.eta * self.count
        self.count = past + 1
        for c in range(self.work.qp.criteria):
            # A step may rise by a rounding error. C_j does not follow it, so those cannot add up.
            value = self.point.value[c] - self.point.shift[c]
            value += past / self.count * (self.level[c] - value)
            self.level[c] = nq_min(value, self.level[c])

    cdef int search(self, double theta) except -1 nogil:
        cdef double factor
        self.alpha, self.shortened, self.point.culprit = self.mu, False, -1
        while self.alpha > SHORTEST and self.place_trial(self.alpha):
            factor = self.rho
            if self.alpha <= 1 or self.region.holds(self.point.trial.x, ROW_ERROR):
                self.region.clip(self.point.trial.x)
                if self.point.evaluate_trial():
                    factor = self.shortening(theta)
                    if factor == 1 and self.point.differentiate_trial():
                        return True
                elif self.point.scaling and self.shortened:
                    factor = BOLDEST_CUT
                self.shortened = True
            self.alpha *= nq_min(factor, self.rho)
            poll(self.work)
        return False

    cdef bint place_trial(self, double alpha) noexcept nogil:
        # Set the trial point to x + αd, and return whether that differs from x.
        cdef nq_qp* q = &self.work.qp
        cdef const double* x = self.point.now.x
        cdef double z
        cdef int i, k
        cdef bint moved = False
        for i in range(q.n):
            z, k = x[i] + alpha * q.d[i], q.segment[i] + (q.pin[i] > 0)
            if alpha == 1 and q.pin[i] and q.d[i] == q.gap[k]:
                z = q.lines.knot[k]  # exactly, where x + (knot − x) might miss
            elif fabs(z) <= 8 * DBL_EPSILON * fabs(x[i]):
                z = 0
            self.point.trial.x[i] = z
            moved |= z != x[i]
        return moved

    cdef double shortening(self, double theta) noexcept nogil:
        # 1 if the trial point passes; else the factor at which a parabola has its minimum.
        cdef int c
        cdef double factor = 1, value, fall, decrease = self.alpha * theta
        to_criteria(self.work, 1, self.point.trial.F, self.value)
        to_criteria(self.work, 1, self.point.objectives.value_noise, self.slop)
        for c in range(self.work.qp.criteria):
            value = self.value[c] - self.point.anchor[c] - self.level[c]
            if value <= self.tau * decrease + 2 * self.point.slop[c] + nq_min(
                self.slop[c], 2 * self.point.slop[c]
            ):
                continue
            if not self.point.scaling:
                return self.rho
            fall = self.alpha * (self.bow(c) - theta)  # what the slope at x predicts
            factor = nq_min(nq_max(fall / (2 * (value + fall)), BOLDEST_CUT), factor)
            factor = nq_min(factor, self.rho)
        return factor

    cdef double bow(self, int c) noexcept nogil:
        # ½ dᵀB_c d
        cdef int e
        cdef double total = 0
        cdef const double* d = self.work.qp.d
        for e in range(self.work.entries):
            if self.work.entry[e].criterion == c:
                self.work.product(self.work.entry[e].objective, d, self.work.subgradient)
                total += self.work.entry[e].weight * nq_dot(self.point.n, d, self.work.subgradient)
        return total / 2

    cdef int measure_noise(self, double theta) except -1 nogil:
        cdef int j, k
        cdef double change
        cdef double* hidden = self.point.hidden_noise
        cdef double before = weigh(self.work, self.point.noise) + weigh(self.work, hidden)
        cdef double spacing = NOISE_SPACING * self.point.x_size
        spacing /= nq_largest(self.point.n, self.work.qp.d)
        for k in range(1, NOISE_SAMPLES + 1):
            if not (k * spacing < 1 and self.place_trial(k * spacing)):
                break
            self.region.clip(self.point.trial.x)
            if not self.point.evaluate_trial():
                break
            for j in range(self.point.m):
                # The part of a change that repeats the one before it is slope, not noise.
                change = self.point.trial.F[j] - self.point.now.F[j]
                if k > 1:
                    hidden[j] = nq_max(fabs(change - self.value[j] * k / (k - 1)), hidden[j])
                self.value[j] = change
        self.point.refresh()
        return weigh(self.work, hidden) > nq_max(4 * before, -theta / 100)
