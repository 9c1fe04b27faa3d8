"""Evaluates a formula with kinks, and gives the cuts of a convex model of it at one point.

The smooth expressions under the kinks are *leaves*, which the model replaces by their tangents.
Each node above them has a convex upper model and a concave lower model of its change. A smooth node
is linear in its operands, and takes their upper or lower model by the sign of each slope. The upper
model of a maximum is the maximum of its branches', and the lower is that of one active branch. A
norm counts as smooth, but near its tip its upper model is the cone itself.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmod, isfinite, sqrt
from libc.string cimport memcpy, memset

from ..constants cimport AT_TIP, GOLDEN, MOST_CONE_STALLS, MOST_MODELS, NEAR_TIP, TIED_EPSILONS
from ..kernel cimport Kernel, rounding
from .tape cimport Op, Slot, Step, TapeKernel, take_step


cdef enum:
    UPPER = 0
    LOWER = 1


cdef struct Operand:
    int node, unused
    double factor, shift  # a kink reads factor·node + shift


cdef struct Seed:
    int slot, a, b
    double adjoint        # what the slot has before the backward pass


cdef struct Edge:
    int node
    double factor, shift
    double latest         # a kink's operand at the latest point; a smooth step's slope there
    double level          # a kink's operand at the model's point; −∞ if the model leaves it out
    double correction     # added to that level, after a step that the model misjudged
    double slope          # at the model's point, of the step or of the branch that is chosen
    double taken[2]       # the slope of each model at the latest z
    double partial[2]     # the slope of the smooth branch behind each


cdef struct Node:
    double weight
    double value, size    # at the latest point. The error is about ``size`` epsilons
    double level          # the value at the model's point
    double largest        # of a norm's levels
    double change[2]      # of each model, from its point to z
    double adjoint[2]
    double branch[2]      # the value of the smooth branch behind each model
    bint needed[2]
    bint finite           # whether its slopes are
    bint still            # whether it is constant around the model's point
    bint tied, near_tip
    bint forced           # whether it depends on the tie that is being tried
    int choice            # a maximum's branch in the lower model
    int ahead, behind     # its choices along the probing direction, and against it


cdef inline int side_of(int side, double slope) noexcept nogil:
    return side ^ (slope < 0)


@cython.final
cdef class KinkedKernel(Kernel):
    cdef TapeKernel below
    cdef Py_ssize_t leaves, count  # of the nodes
    cdef const int* slots          # (leaves,) in the tape below
    cdef const int* starts         # (leaves + 1,) into sources
    cdef const int* sources
    cdef const Step* steps         # (count − leaves,)
    cdef Node* nodes
    cdef Edge* edges
    cdef double constant, precision, unused_noise

    # The leaves' gradients, as sparse rows over the variables in use.
    cdef int* row_starts           # (leaves + 1,)
    cdef int* columns
    cdef Seed* seeds               # each leaf's steps from the last, and then its variables
    cdef int* seed_starts          # (leaves + 1,)
    cdef double* gradients         # at the latest point, if ``differentiated``
    cdef double* tangents          # at the model's point
    cdef double* saved             # at a point nearby, which may stand in
    cdef bint differentiated
    cdef bint steep                # whether some of ``gradients`` are not finite

    cdef double* point             # (used,) the model's
    cdef double* move              # (used,) scratch
    cdef double* slope             # (used,) scratch
    cdef double* plane             # (used,) the model's gradient, if it is ``flat``
    cdef double total, level       # the value at the latest point, and at the model's
    cdef bint frozen               # whether the model has been placed since the last reset
    cdef bint correcting, corrected
    cdef bint flat                 # whether it is affine
    cdef int stalls                # points at which a stall made every norm a cone
    cdef int ties, tried           # concave kinks that are tied, and models tried for them
    cdef Py_ssize_t tie, option    # the next node to force, and to what

    def __init__(self, TapeKernel below, leaves, starts, sources, steps, operands, weights,
                 double constant):
        self.n, self.below, self.constant = below.n, below, constant
        self.cuts = self.local = self.remembers = True
        below.value_noise = &self.unused_noise
        self.leaves, self.count = len(leaves), len(leaves) + len(steps)
        self.slots = <const int*>self.borrow(leaves, self.leaves, sizeof(int))
        self.starts = <const int*>self.borrow(starts, self.leaves + 1, sizeof(int))
        self.sources = <const int*>self.borrow(sources, len(sources), sizeof(int))
        self.steps = <const Step*>self.borrow(steps, len(steps), sizeof(Step))
        self.nodes = <Node*>self.doubles(self.count * sizeof(Node) // sizeof(double))
        self.edges = <Edge*>self.doubles(len(operands) * sizeof(Edge) // sizeof(double))
        cdef const Operand* given = <const Operand*>self.borrow(operands, len(operands),
                                                                sizeof(Operand))
        cdef const double* weight = self.floats(weights, self.count)
        cdef Py_ssize_t i, k, entries = 0, summed = 0
        for i in range(len(operands)):
            self.edges[i].node = given[i].node
            self.edges[i].factor, self.edges[i].shift = given[i].factor, given[i].shift
        for i in range(self.count):
            self.nodes[i].weight = weight[i]
            summed += weight[i] != 0
        self.precision = rounding(summed)
        self.row_starts, self.columns = self.integers(self.leaves + 1), self.integers(len(sources))
        for i in range(self.leaves):
            for k in range(self.starts[i], self.starts[i + 1]):
                if self.sources[k] <= below.used:
                    self.columns[entries] = self.sources[k] - 1
                    entries += 1
            self.row_starts[i + 1] = entries
        self.gradients, self.tangents = self.doubles(entries), self.doubles(entries)
        self.saved = self.doubles(entries)
        self.fold_sums(len(sources))
        self.point, self.move = self.doubles(below.used), self.doubles(below.used)
        self.slope, self.plane = self.doubles(below.used), self.doubles(below.used)

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        self.frozen, self.stalls = False, 0
        for i in range(self.leaves, self.count):
            self.nodes[i].largest = 0

    cdef int add_value(self, const double* x, double* value) except -1 nogil:
        cdef Py_ssize_t i
        cdef Node* node
        cdef const Slot* slot
        cdef double total = 0, summed = fabs(self.constant), inherited = 0, unused = 0
        self.below.add_value(x, &unused)
        self.differentiated = False
        for i in range(self.count):
            node = self.nodes + i
            if i < self.leaves:
                slot = self.below.slots + self.slots[i]
                node.value, node.size = slot.value, slot.size
            else:
                self.evaluate(self.steps + i - self.leaves, node)
            if not isfinite(node.size):  # an infinite slope, as of sqrt at 0, bounds nothing
                node.size = fabs(node.value)
            if node.weight != 0:
                total += node.weight * node.value
                summed += fabs(node.weight * node.value)
                inherited += fabs(node.weight) * node.size
        self.total = total + self.constant
        value[0] += self.scale * self.total
        self.value_noise[0] += fabs(self.scale) * (
            self.precision * summed + 0.5 * DBL_EPSILON * inherited
        )
        return 0

    cdef inline double size_of(self, const Edge* edge) noexcept nogil:
        return fabs(edge.factor) * self.nodes[edge.node].size + fabs(edge.shift)

    cdef inline bint is_tie(self, const Edge* pair) noexcept nogil:
        cdef double error = DBL_EPSILON * (self.size_of(pair) + self.size_of(pair + 1))
        return fabs(pair[0].latest - pair[1].latest) <= TIED_EPSILONS * error < INFINITY

    cdef inline void evaluate(self, const Step* step, Node* node) noexcept nogil:
        cdef Edge* edge = self.edges + step.a
        cdef const Node* a
        cdef const Node* b
        cdef Py_ssize_t k
        cdef double squares = 0, sizes = 0, size
        if step.op < Op.MAXIMUM:
            a, b = self.nodes + edge[0].node, self.nodes + edge[1].node
            node.value = take_step(step, a.value, b.value, &edge[0].latest, &edge[1].latest)
            node.size = (
                fabs(edge[0].latest) * a.size + fabs(edge[1].latest) * b.size + fabs(node.value)
            )
            return
        for k in range(step.b - step.a):
            edge[k].latest = edge[k].factor * self.nodes[edge[k].node].value + edge[k].shift
        if step.op == Op.MAXIMUM:
            k = edge[1].latest > edge[0].latest or edge[1].latest != edge[1].latest  # keeps NaN
            node.value, node.size = edge[k].latest, self.size_of(edge + k)
            if self.is_tie(edge):
                node.size = max(node.size, self.size_of(edge + 1 - k))
            return
        for k in range(step.b - step.a):
            size = self.size_of(edge + k)
            squares += edge[k].latest * edge[k].latest
            sizes += size * size
        node.value, node.size = sqrt(squares), sqrt(sizes)

    cdef int fold_sums(self, Py_ssize_t count) except -1:
        # The affine steps at the top of a leaf pass on adjoints that never change.
        cdef Slot* slots = self.below.slots
        cdef const Step* step
        cdef Py_ssize_t i, k, filled = 0, first = 1 + self.below.used
        cdef int* varies = self.integers(first + self.below.length)  # in which leaf, last
        cdef int slot
        self.seeds = <Seed*>self.doubles(count * sizeof(Seed) // sizeof(double))
        self.seed_starts = self.integers(self.leaves + 1)
        for i in range(1, self.leaves):
            for k in range(self.starts[i], self.starts[i + 1]):
                slots[self.sources[k]].adjoint = 0
            slots[self.slots[i]].adjoint = 1
            for k in range(self.starts[i + 1] - 1, self.starts[i] - 1, -1):
                slot = self.sources[k]
                self.seeds[filled] = Seed(slot, 0, 0, slots[slot].adjoint)
                if slot >= first:
                    step = self.below.steps + slot - first
                    if step.op == Op.AFFINE and varies[slot] != i:
                        slots[step.a].adjoint += slots[slot].adjoint * step.s
                        slots[step.b].adjoint += slots[slot].adjoint * step.t
                        continue
                    self.seeds[filled].a, self.seeds[filled].b = step.a, step.b
                    varies[step.a] = varies[step.b] = i
                filled += 1
            self.seed_starts[i + 1] = filled
        return 0

    cdef void differentiate_leaves(self) noexcept nogil:
        # One backward pass over the steps of each. Together they are no longer than the text.
        cdef Slot* slots = self.below.slots
        cdef const Slot* out
        cdef const Seed* seeds = self.seeds
        cdef double* row
        cdef Py_ssize_t i, k, end, used
        cdef bint branches = self.below.branches, finite = True
        if self.differentiated:
            return
        for i in range(1, self.leaves):
            end, used = self.seed_starts[i + 1], self.row_starts[i + 1] - self.row_starts[i]
            for k in range(self.seed_starts[i], end):
                slots[seeds[k].slot].adjoint = seeds[k].adjoint
            for k in range(self.seed_starts[i], end - used):
                out = slots + seeds[k].slot
                if branches and out.adjoint == 0:
                    continue
                slots[seeds[k].a].adjoint += out.adjoint * out.da
                if seeds[k].b:
                    slots[seeds[k].b].adjoint += out.adjoint * out.db
            row = self.gradients + self.row_starts[i]
            for k in range(used):
                row[k] = slots[seeds[end - 1 - k].slot].adjoint
                finite &= isfinite(row[k]) != 0
        self.differentiated, self.steep = True, not finite

    cdef bint is_steep(self) noexcept nogil:
        self.differentiate_leaves()
        return self.steep

    cdef void lend_slopes(self, bint saving) noexcept nogil:
        cdef Py_ssize_t k
        self.differentiate_leaves()
        for k in range(self.row_starts[self.leaves]):
            if saving:
                self.saved[k] = self.gradients[k]
            elif not isfinite(self.gradients[k]):
                self.gradients[k] = self.saved[k]

    cdef bint freeze(self) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef Node* node
        cdef const Step* step
        cdef bint finite = True, moved = not self.frozen
        self.correct(NULL)
        for i in range(self.below.used):
            moved |= self.point[i] != self.below.slots[1 + i].value
            self.point[i] = self.below.slots[1 + i].value
        if moved:
            self.differentiate_leaves()
            memcpy(self.tangents, self.gradients, self.row_starts[self.leaves] * sizeof(double))
            self.frozen, self.level = True, self.total
            for i in range(self.count):
                node = self.nodes + i
                node.level, node.finite, node.still = node.value, isfinite(node.value), i == 0
                if i < self.leaves:
                    for k in range(self.row_starts[i], self.row_starts[i + 1]):
                        node.finite &= isfinite(self.tangents[k]) != 0
                    continue
                step = self.steps + i - self.leaves
                if step.op == Op.MAXIMUM:
                    self.freeze_maximum(self.edges + step.a, node)
                elif step.op == Op.NORM:
                    self.freeze_norm(step, node)
                else:
                    self.freeze_smooth(step, node)
            self.begin_models()
        for i in range(self.count):
            if self.nodes[i].weight != 0 and not self.nodes[i].finite:
                finite = False
        return finite

    cdef void freeze_smooth(self, const Step* step, Node* node) noexcept nogil:
        cdef Py_ssize_t k
        cdef Edge* pair = self.edges + step.a
        cdef const Node* operand
        cdef const Node* other
        node.still = True
        if step.op <= Op.SELECT:  # only a branch that is taken counts
            pair[0].slope, pair[1].slope = 0, pair[1].latest
            if pair[1].slope != 0:
                node.still = self.nodes[pair[1].node].still
                node.finite &= self.nodes[pair[1].node].finite
            return
        for k in range(2):
            operand, other = self.nodes + pair[k].node, self.nodes + pair[1 - k].node
            pair[k].slope = pair[k].latest
            if operand.still:
                if not isfinite(pair[k].slope):  # as for √max(0, x) at x < 0
                    pair[k].slope = 0
            elif not (step.op == Op.PRODUCT and other.still and other.value == 0):
                node.still = False
                node.finite &= operand.finite and isfinite(pair[k].slope) != 0

    cdef void freeze_maximum(self, Edge* pair, Node* node) noexcept nogil:
        cdef Py_ssize_t k
        cdef const Node* operand
        node.tied, node.still = self.is_tie(pair), True
        for k in range(2):
            operand = self.nodes + pair[k].node
            pair[k].level = pair[k].latest
            if node.tied or pair[k].latest == node.value:
                node.finite &= operand.finite
                node.still &= operand.still
            elif not operand.finite:
                pair[k].level = -INFINITY
        self.choose(pair, node, pair[1].latest > pair[0].latest)

    cdef inline void choose(self, Edge* pair, Node* node, int choice) noexcept nogil:
        node.choice = choice
        pair[choice].slope, pair[1 - choice].slope = pair[choice].factor, 0

    cdef void freeze_norm(self, const Step* step, Node* node) noexcept nogil:
        cdef Edge* edge
        cdef Py_ssize_t k
        cdef double moved = 0
        node.largest = max(node.largest, node.value)
        node.tied = node.value <= TIED_EPSILONS * DBL_EPSILON * node.size
        node.still = True
        for k in range(step.a, step.b):
            edge = self.edges + k
            moved += (edge.latest - edge.level) * (edge.latest - edge.level)
            edge.level = edge.latest
            edge.slope = 0 if node.tied else edge.factor * edge.level / node.value
            node.finite &= self.nodes[edge.node].finite
            node.still &= self.nodes[edge.node].still
        # A cone takes many cuts unless the step ends at its tip. One that is small but settled,
        # with its tip further off than the last step went, is better left smooth.
        node.near_tip = (
            node.value <= AT_TIP * max(node.largest, node.size)
            or node.value <= min(NEAR_TIP * node.largest, sqrt(moved))
        )

    cdef void begin_models(self) noexcept nogil:
        # Find which models of which nodes the formula's model reads, and take the first of those.
        cdef Py_ssize_t i, k
        cdef bint active
        cdef int side
        cdef Node* node
        cdef const Edge* edge
        cdef const Step* step
        for i in range(self.count):
            node = self.nodes + i
            node.needed[UPPER] = self.scale * node.weight > 0
            node.needed[LOWER] = self.scale * node.weight < 0
        self.flat, self.ties, self.tried = True, 0, 0
        self.tie, self.option = self.leaves, 0
        for i in range(self.count - 1, self.leaves - 1, -1):
            node, step = self.nodes + i, self.steps + i - self.leaves
            self.ties += node.tied and node.needed[LOWER]
            if node.needed[UPPER] and (step.op == Op.MAXIMUM or node.near_tip):
                self.flat = False
            for side in range(2):
                if not node.needed[side]:
                    continue
                for k in range(step.a, step.b):
                    edge = self.edges + k
                    if step.op == Op.MAXIMUM:
                        active = node.tied or edge.slope != 0
                        if active or (side == UPPER and edge.level > -INFINITY):
                            self.nodes[edge.node].needed[side_of(side, edge.factor)] = True
                    elif node.tied or (node.near_tip and side == UPPER):
                        self.nodes[edge.node].needed[UPPER] = True
                        self.nodes[edge.node].needed[LOWER] = True
                    else:
                        self.nodes[edge.node].needed[side_of(side, edge.slope)] = True
        if self.ties:
            self.break_ties(-1, -1, 0)
            for i in range(self.leaves, self.count):
                self.nodes[i].behind = self.nodes[i].choice
            self.break_ties(1, -1, 0)
            for i in range(self.leaves, self.count):
                self.nodes[i].ahead = self.nodes[i].choice
        self.find_plane()

    cdef void find_plane(self) noexcept nogil:
        if self.flat:
            memset(self.move, 0, self.below.used * sizeof(double))
            self.forward()
            memset(self.plane, 0, self.below.used * sizeof(double))
            self.backward(False, 1, self.tangents, self.plane)

    cdef void break_ties(self, double sign, Py_ssize_t forced, Py_ssize_t option) noexcept nogil:
        # Give each tie the branch that is active along one direction, so that all the ties of all
        # formulas agree. The node ``forced`` takes ``option`` instead, and those above follow it.
        cdef Py_ssize_t i, k
        cdef Node* node
        cdef Edge* edge
        cdef const Step* step
        cdef double length, rise, first, second
        for i in range(self.below.used):
            k = self.below.variables[i]
            self.move[i] = sign * (1 + fmod(GOLDEN * k, 1)) * (self.units[k] if self.units else 1)
        self.move_leaves()
        for i in range(self.leaves, self.count):
            node, step = self.nodes + i, self.steps + i - self.leaves
            edge = self.edges + step.a
            if node.tied and step.op == Op.MAXIMUM:
                first = edge[0].factor * self.nodes[edge[0].node].change[UPPER]
                second = edge[1].factor * self.nodes[edge[1].node].change[UPPER]
                k = second > first
                if i == forced:
                    k = option
                elif self.nodes[edge[0].node].forced != self.nodes[edge[1].node].forced:
                    k = self.nodes[edge[1].node].forced
                self.choose(edge, node, k)
            elif node.tied:
                length = 0
                for k in range(step.b - step.a):
                    rise = edge[k].factor * self.nodes[edge[k].node].change[UPPER]
                    if i == forced:
                        rise = (k == option // 2) * (1 - 2 * (option % 2))
                    edge[k].slope = edge[k].factor * rise
                    length += rise * rise
                for k in range(step.b - step.a):
                    edge[k].slope = edge[k].slope / sqrt(length) if length > 0 else 0
            node.change[UPPER], node.forced = 0, i == forced
            for k in range(step.b - step.a):
                node.forced |= self.nodes[edge[k].node].forced
                if edge[k].slope != 0:
                    node.change[UPPER] += edge[k].slope * self.nodes[edge[k].node].change[UPPER]

    cdef bint next_model(self, bint stalled) noexcept nogil:
        cdef bint changed = True
        if stalled and self.stalls < MOST_CONE_STALLS and self.use_cones():
            return True
        if not self.ties or self.tried >= MOST_MODELS:
            return False
        self.tried += 1
        if self.tried == 1:
            self.break_ties(-1, -1, 0)
        elif not self.force_next_tie():
            # End against the direction, where the next formula will begin.
            self.break_ties(-1, -1, 0)
            changed, self.tried = self.tried > 2, MOST_MODELS
        self.find_plane()
        return changed

    cdef bint use_cones(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef bint changed = False
        for i in range(self.leaves, self.count):
            if self.steps[i - self.leaves].op == Op.NORM:
                changed |= self.nodes[i].needed[UPPER] and not self.nodes[i].near_tip
        if changed:
            self.stalls += 1
            for i in range(self.leaves, self.count):
                self.nodes[i].near_tip = self.steps[i - self.leaves].op == Op.NORM
            self.begin_models()
        return changed

    cdef bint force_next_tie(self) noexcept nogil:
        # Try each branch of each tied maximum, and both ways along each entry of a norm at its tip.
        cdef Py_ssize_t i
        cdef const Step* step
        cdef const Node* node
        cdef bint ahead, behind
        while self.tie < self.count:
            node, step = self.nodes + self.tie, self.steps + self.tie - self.leaves
            if not (node.tied and node.needed[LOWER]) or self.option == (
                2 if step.op == Op.MAXIMUM else 2 * (step.b - step.a)
            ):
                self.tie, self.option = self.tie + 1, 0
                continue
            self.break_ties(1, self.tie, self.option)
            self.option += 1
            ahead = behind = step.op == Op.MAXIMUM
            for i in range(self.leaves, self.count):
                if self.nodes[i].needed[LOWER]:
                    ahead &= self.nodes[i].choice == self.nodes[i].ahead
                    behind &= self.nodes[i].choice == self.nodes[i].behind
            if not (ahead or behind):
                return True
        return False

    cdef void move_to(self, const double* z) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.below.used):
            self.move[i] = z[self.below.variables[i]] - self.point[i]

    cdef void move_leaves(self) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double change
        for i in range(1, self.leaves):
            change = 0
            for k in range(self.row_starts[i], self.row_starts[i + 1]):
                change += self.tangents[k] * self.move[self.columns[k]]
            self.nodes[i].change[UPPER] = self.nodes[i].change[LOWER] = change

    cdef inline double model_of(self, const Edge* edge, int side) noexcept nogil:
        # The upper or lower model of a kink's operand.
        cdef double change = self.nodes[edge.node].change[side_of(side, edge.factor)]
        return edge.level + edge.correction + edge.factor * change

    cdef void correct(self, const double* z) noexcept nogil:
        cdef Py_ssize_t k
        if z and not self.flat:
            self.move_to(z)
            self.correcting = self.corrected = True
            self.forward()
            self.correcting = False
        elif self.corrected and not z:
            self.corrected = False
            for k in range(self.steps[self.count - self.leaves - 1].b):
                self.edges[k].correction = 0

    cdef double forward(self) noexcept nogil:
        # Return the model's change over ``move``, and note the slopes that it takes there.
        cdef Py_ssize_t i, k
        cdef int side
        cdef Node* node
        cdef Edge* edge
        cdef const Step* step
        cdef double change, other, total = 0
        self.move_leaves()
        for i in range(self.leaves, self.count):
            node, step = self.nodes + i, self.steps + i - self.leaves
            edge = self.edges + step.a
            if self.correcting and node.needed[UPPER] and step.op == Op.MAXIMUM:
                for k in range(2):
                    if edge[k].level > -INFINITY:
                        edge[k].correction += edge[k].latest - self.model_of(edge + k, UPPER)
            for side in range(2):
                if not node.needed[side]:
                    continue
                if side == UPPER and step.op == Op.MAXIMUM:
                    change, other = self.model_of(edge, UPPER), self.model_of(edge + 1, UPPER)
                    k = edge[0].level == -INFINITY or (edge[1].level > -INFINITY and other > change)
                    edge[k].taken[UPPER], edge[1 - k].taken[UPPER] = edge[k].factor, 0
                    change = (other if k else change) - node.level
                elif side == UPPER and node.near_tip:
                    change = self.cone(edge, step.b - step.a) - node.level
                else:
                    change = 0
                    for k in range(step.b - step.a):
                        edge[k].taken[side] = other = edge[k].slope
                        if other != 0:
                            change += other * self.nodes[edge[k].node].change[side_of(side, other)]
                node.change[side] = change
        for i in range(self.count):
            other = self.scale * self.nodes[i].weight
            if other != 0:
                total += other * self.nodes[i].change[side_of(UPPER, other)]
        return total

    cdef double cone(self, Edge* edge, Py_ssize_t count) noexcept nogil:
        # Each entry's magnitude is max(upper, −lower), which is convex and not negative.
        cdef Py_ssize_t k
        cdef double upper, lower, entry, length = 0
        for k in range(count):
            upper, lower = self.model_of(edge + k, UPPER), self.model_of(edge + k, LOWER)
            entry = upper if upper >= -lower else lower
            edge[k].taken[UPPER] = edge[k].factor * entry
            length += entry * entry
        length = sqrt(length)
        for k in range(count):
            edge[k].taken[UPPER] = edge[k].taken[UPPER] / length if length > 0 else 0
        return length

    cdef inline int side_read(self, const Edge* edge, int side) noexcept nogil:
        return side_of(side, edge.taken[side])

    cdef void backward(self, bint branches, double weight, const double* rows,
                       double* gradient) noexcept nogil:
        # Add a multiple of the gradient of the model, or of the smooth branches behind it.
        cdef Py_ssize_t i, k
        cdef int side
        cdef Node* node
        cdef const Edge* edge
        cdef const Step* step
        cdef double adjoint, slope
        for i in range(self.count):
            node = self.nodes + i
            adjoint = self.scale * node.weight
            side = side_of(UPPER, adjoint)
            node.adjoint[side], node.adjoint[1 - side] = adjoint, 0
        for i in range(self.count - 1, self.leaves - 1, -1):
            step = self.steps + i - self.leaves
            for side in range(2):
                adjoint = self.nodes[i].adjoint[side]
                if adjoint == 0:
                    continue
                for k in range(step.a, step.b):
                    edge = self.edges + k
                    slope = edge.partial[side] if branches else edge.taken[side]
                    if slope != 0:
                        self.nodes[edge.node].adjoint[self.side_read(edge, side)] += adjoint * slope
        for i in range(1, self.leaves):
            adjoint = weight * (self.nodes[i].adjoint[UPPER] + self.nodes[i].adjoint[LOWER])
            if adjoint != 0:
                for k in range(self.row_starts[i], self.row_starts[i + 1]):
                    gradient[self.columns[k]] += adjoint * rows[k]

    cdef int add_cut(self, const double* z, double* value, double* subgradient) except -1 nogil:
        cdef Py_ssize_t i
        cdef const double* slope = self.plane
        cdef double change = 0
        self.move_to(z)
        if self.flat:
            for i in range(self.below.used):
                change += slope[i] * self.move[i]
        else:
            change = self.forward()
            memset(self.slope, 0, self.below.used * sizeof(double))
            self.backward(False, 1, self.tangents, self.slope)
            slope = self.slope
        value[0] += self.scale * self.level + change
        for i in range(self.below.used):
            subgradient[self.below.variables[i]] += slope[i]
        return 0

    cdef void follow_branches(self, bint latest) noexcept nogil:
        # Evaluate the formula with its kinks held to the slopes that the model took, at the latest
        # point or at the model's. Near its tip a norm is held too, as the cone has its curvature.
        cdef Py_ssize_t i, k
        cdef int side
        cdef Node* node
        cdef Edge* edge
        cdef const Step* step
        cdef double value, entry, squares
        for i in range(1, self.leaves):
            node = self.nodes + i
            node.branch[UPPER] = node.branch[LOWER] = node.value if latest else node.level
        for i in range(self.leaves, self.count):
            node, step = self.nodes + i, self.steps + i - self.leaves
            edge = self.edges + step.a
            for side in range(2):
                if not node.needed[side]:
                    continue
                if step.op < Op.MAXIMUM:
                    node.branch[side] = take_step(
                        step, self.branch_of(edge, side), self.branch_of(edge + 1, side),
                        &edge[0].partial[side], &edge[1].partial[side],
                    )
                    continue
                for k in range(step.b - step.a):
                    edge[k].partial[side] = edge[k].taken[side]
                if step.op == Op.MAXIMUM:  # a constant branch has no slope, and comes first
                    k = edge[1].taken[side] != 0
                    value = edge[k].factor * self.branch_of(edge + k, side)
                    node.branch[side] = value + edge[k].shift
                    continue
                value = squares = 0
                for k in range(step.b - step.a):
                    entry = edge[k].factor * self.branch_of(edge + k, side) + edge[k].shift
                    squares += entry * entry
                    if edge[k].taken[side] != 0:
                        value += entry * edge[k].taken[side] / edge[k].factor
                if squares > 0 and not node.near_tip:
                    value = sqrt(squares)
                    for k in range(step.b - step.a):
                        entry = edge[k].factor * self.branch_of(edge + k, side) + edge[k].shift
                        edge[k].partial[side] = edge[k].factor * entry / value
                node.branch[side] = value

    cdef inline double branch_of(self, const Edge* edge, int side) noexcept nogil:
        return self.nodes[edge.node].branch[self.side_read(edge, side)]

    cdef void add_cut_change(self, const double* z, double weight, double* change) noexcept nogil:
        cdef Py_ssize_t i
        memset(self.slope, 0, self.below.used * sizeof(double))
        if self.flat:  # its slopes are the same at every z, and its branches are the active ones
            for i in range(self.below.used):
                self.slope[i] = -self.plane[i]
        else:
            self.move_to(z)
            self.forward()
            self.follow_branches(False)
            self.backward(True, -1, self.tangents, self.slope)
        self.differentiate_leaves()
        self.follow_branches(True)
        self.backward(True, 1, self.gradients, self.slope)
        for i in range(self.below.used):
            if not isfinite(self.slope[i]):  # the branch does not reach from one point to the other
                return
        for i in range(self.below.used):
            change[self.below.variables[i]] += weight * self.slope[i]
