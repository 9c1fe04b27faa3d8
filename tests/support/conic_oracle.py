"""Convex terms written for CVXPY, and checks of points and fronts against Clarabel."""

import warnings

import cvxpy as cp
import numpy as np

import npqna_fast as nq


def expression(term, x, proxes=None):
    """``proxes`` maps each Prox term to a function that writes it for CVXPY."""
    total = term._as_sum()
    parts = (scale * _atom(atom, x, proxes) for scale, atom in total.parts)
    return sum(parts, cp.Constant(total.constant))


def _atom(t, x, proxes):
    match t:
        case nq.Linear():
            return t.c @ x + t.constant
        case nq.Quadratic():
            return cp.quad_form(x, cp.psd_wrap(t.Q)) / 2 + t.c @ x + t.constant
        case nq.LeastSquares():
            return cp.sum_squares(t.A @ x - t.b) / 2
        case nq.Logistic():
            return cp.sum(cp.logistic(-cp.multiply(t.y, t.A @ x))) / len(t.y)
        case nq.SquaredHinge():
            return cp.sum_squares(cp.multiply(np.sqrt(t.weight), cp.pos(t.A @ x + t.b)))
        case nq.Huber():
            excess = cp.Variable(len(t.b))
            return cp.sum_squares(t.A @ x - t.b - excess) / 2 + t.delta @ cp.abs(excess)
        case nq.Hinge():
            return t.weight @ cp.pos(t.A @ x + t.b)
        case nq.L1():
            u = (x if t.matrix is None else t.matrix @ x) - t.offset
            return cp.sum(cp.multiply(t.weight, cp.abs(u)))
        case nq.L2():
            return t.weight * cp.norm((x if t.matrix is None else t.matrix @ x) - t.offset)
        case nq.GroupL2():
            return sum(w * cp.norm(x[t.groups == g]) for g, w in enumerate(t.weight))
        case nq.CVaR():
            v, chances = cp.Variable(), t.probabilities
            chances = np.full(len(t.b), 1 / len(t.b)) if chances is None else chances
            return v + chances @ cp.pos(t.A @ x + t.b - v) / (1 - t.alpha)
    return proxes[t](x)


class Oracle:
    """Minimises weighted sums of a problem's objectives. ``limits`` are (term, most) pairs."""

    def __init__(self, problem, limits=(), proxes=None):
        self.problem, self.limits = problem, limits
        x, self.weights = cp.Variable(problem.n), cp.Parameter(problem.m, nonneg=True)
        lower, upper, rows, row_lower, row_upper = problem._region
        constraints = [expression(term, x, proxes) <= most for term, most in limits]
        general = [(rows @ x, row_lower, row_upper)] if len(row_lower) else []
        for value, low, high in [(x, lower, upper), *general]:
            equal = low == high
            below, above = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
            constraints += [value[equal] == low[equal]] if equal.any() else []
            constraints += [value[below] >= low[below]] if below.any() else []
            constraints += [value[above] <= high[above]] if above.any() else []
        values = [expression(objective, x, proxes) for objective in problem._objectives]
        total = sum(self.weights[j] * value for j, value in enumerate(values))
        self.program = cp.Problem(cp.Minimize(total), constraints)

    def least(self, weights):
        self.weights.value = weights
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it may stop just short of these tolerances
            return self.program.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)

    def check(self, x, fun, weights, spans, tolerance=1e-6):
        """Assert that x is feasible, has these values, and minimises its weighted sum."""
        lower, upper, rows, row_lower, row_upper = self.problem._region
        assert (lower <= x).all()
        assert (x <= upper).all()
        assert (np.maximum(row_lower - rows @ x, rows @ x - row_upper) <= 1e-9).all()
        for term, most in self.limits:
            assert nq.Problem(term, n=len(x)).evaluate(x)[0] <= most + 1e-7 * abs(most)
        np.testing.assert_allclose(self.problem.evaluate(x) / spans, fun / spans, 1e-10, 1e-10)
        weights = weights / (weights @ spans)
        assert abs(weights @ fun - self.least(weights)) <= tolerance

    def check_front(self, front, every=1):
        """Check the points, and that the front reaches each objective's minimum."""
        spans = np.ptp(front.fun, axis=0)
        for i in range(0, len(front), every):
            self.check(front.x[i], front.fun[i], front.weights[i], spans)
        for weights in np.diag(1 / spans):
            assert (front.fun @ weights).min() - self.least(weights) <= 1e-6
