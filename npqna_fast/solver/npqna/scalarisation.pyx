# distutils: sources = csrc/linalg/dense.c
"""Chooses the scalarised objectives: each objective on a common scale, or the mixes of a front.

A nonsmooth constraint G ≤ 0 is mixed in as an exact penalty: max_c F_c + ρ·max(G, 0) is the largest
of the F_c and the F_c + ρG. So each such constraint adds a copy of the scalarised objectives, and
keeps its own kinks and curvature.
"""

cimport cython
from libc.math cimport INFINITY, fabs, frexp, ldexp

from ...base.dense cimport nq_dot, nq_max, nq_min, nq_zero
from ...qp.linearised cimport Linearised
from ...qp.mix cimport Entry, Mix, to_objectives
from .constants cimport DRIFT, FIRST_WEIGHT, MILD_IMBALANCE
from .curvature.model cimport Curvature


@cython.final
cdef class Scalarisation(Buffers):
    def __init__(self, Iterate point, Curvature curvature, int m):
        self.point, self.work, self.proportion = point, point.work, curvature.proportion
        self.owners.append(curvature)
        self.m, self.before = m, self.doubles(m)

    cdef void balance(self) noexcept nogil:
        # Equal B_c make the subproblem a single QP, which is worth some imbalance of the gradients.
        cdef Mix* mix = &self.work.mix
        cdef const double* size = self.point.size
        cdef int j, m = self.m
        cdef double least = INFINITY, most = 0
        for j in range(m):
            least = nq_min(size[j] * self.proportion[j], least)
            most = nq_max(size[j] * self.proportion[j], most)
        cdef bint alike = 1 / DRIFT < least and most < nq_min(MILD_IMBALANCE * least, DRIFT)
        if alike and mix.alike:
            return
        for j in range(m):
            mix.entry[j] = Entry(j, j, self.proportion[j] if alike else 1)
            if self.point.scaling and not alike:
                mix.entry[j].weight = 1 / size[j]
            self.point.reference[j] = 0
        mix.entries = mix.count = mix.base = m
        mix.diagonal, mix.alike, self.point.minimax = True, alike, False
        self.work.apply_mix()

    cdef bint is_unbalanced(self, double limit) noexcept nogil:
        cdef int j
        cdef double least = INFINITY, most = 0
        if not self.point.scaling or self.point.minimax and self.weights != self.own_weights:
            return False
        for j in range(self.m):
            least = nq_min(self.point.size[j] * self.work.mix.entry[j].weight, least)
            most = nq_max(self.point.size[j] * self.work.mix.entry[j].weight, most)
        return most > limit * least or not self.point.minimax and (
            most > DRIFT or least < 1 / DRIFT
        )

    cdef int rebalance(self, const double* sizes) except -1 nogil:
        cdef int j
        if self.point.minimax:
            for j in range(self.point.m):
                self.point.first_size[j] = sizes[j] or 1
            return self.from_here(self.point.first_size)
        # The multipliers stay as they are in the user's units.
        for j in range(self.m):
            self.before[j] = self.work.mix.entry[j].weight
        self.balance()
        self.work.carry_multipliers(self.before)
        return 0

    cdef bint set_minimax(self, int count, const double* weights,
                          const double* reference) noexcept nogil:
        cdef Mix* mix = &self.work.mix
        cdef int c, j, exponent, entries = 0, m = self.m
        cdef double weight, size = 0
        cdef bint changed = count != mix.count or self.mixed.count > 0
        self.count, self.weights, self.reference = count, weights, reference
        # A power of two brings the gradients near 1.
        for c in range(count):
            size = nq_max(nq_dot(m, weights + c * m, self.point.first_size), size)
        frexp(size, &exponent)
        cdef double factor = ldexp(1, -exponent)
        for c in range(count):
            self.point.reference[c] = factor * reference[c]
            for j in range(m):
                if not weights[c * m + j] > 0:
                    continue
                weight = factor * weights[c * m + j]
                changed |= (mix.entry[entries].scalarised != c or mix.entry[entries].objective != j
                            or mix.entry[entries].weight != weight)
                mix.entry[entries] = Entry(c, j, weight)
                entries += 1
        changed |= entries != mix.entries
        mix.entries, mix.count, mix.base = entries, count, count
        mix.diagonal, mix.alike, self.point.minimax = False, self.work.shared, True
        if self.mixed.count or self.work.constraints.count:
            self.mix_in_constraints()
        if changed:
            self.work.apply_mix()
        return changed

    cdef void mix_in_constraints(self) noexcept nogil:
        cdef Mix* mix = &self.work.mix
        cdef Linearised* C = &self.work.constraints
        cdef Mixed* G = &self.mixed
        cdef int c, e, k, copy, entries = mix.entries
        for k in range(C.count):
            C.weight[k] = C.weight[k] or FIRST_WEIGHT / self.steepness(C.source[k], C.limit[k])
        for k in range(G.count):
            if not G.weight[k]:
                G.weight[k] = FIRST_WEIGHT / self.steepness(G.source[k], G.limit[k])
            for e in range(entries):
                c = mix.entry[e].scalarised
                copy = (k + 1) * mix.base + c
                mix.entry[mix.entries] = Entry(copy, mix.entry[e].objective, mix.entry[e].weight)
                mix.entries += 1
                if e + 1 == entries or mix.entry[e + 1].scalarised != c:
                    mix.entry[mix.entries] = Entry(copy, G.source[k], G.weight[k])
                    mix.entries += 1
                    self.point.reference[copy] = self.point.reference[c] + G.weight[k] * G.limit[k]
            mix.count += mix.base

    cdef double steepness(self, int source, double limit) noexcept nogil:
        cdef double distance = fabs(self.point.now.F[source] - limit)
        return nq_max(distance / self.point.reach, self.point.size[source])

    cdef int from_here(self, const double* sizes) except -1 nogil:
        cdef Py_ssize_t j, m = self.m
        if not self.own_weights:
            with gil:
                self.own_weights, self.own_reference = self.doubles(m * m), self.doubles(m)
        for j in range(m):
            self.own_weights[j * m + j] = 1 / sizes[j] if self.point.scaling else 1
            self.own_reference[j] = self.own_weights[j * m + j] * self.point.now.F[j]
        self.set_minimax(m, self.own_weights, self.own_reference)
        return 0

    cdef void renew(self) noexcept nogil:
        if self.point.minimax:
            self.set_minimax(self.count, self.weights, self.reference)
        else:
            self.balance()

    cdef double users_weights(self, double* weights) noexcept nogil:
        cdef const Mix* mix = &self.work.mix
        cdef int e, j, c
        cdef double total = 0
        if not self.mixed.count:
            to_objectives(mix, self.m, self.work.weights(), weights)
        else:  # a limit on an objective is a constraint, and no part of that objective's weight
            nq_zero(self.m, weights)
            for e in range(mix.entries):
                c = mix.entry[e].scalarised
                if c < mix.base or e + 1 < mix.entries and mix.entry[e + 1].scalarised == c:
                    weights[mix.entry[e].objective] += mix.entry[e].weight * self.work.weights()[c]
        for j in range(self.m):
            total += weights[j]
        for j in range(self.m):
            weights[j] /= total
        return 1 / total
