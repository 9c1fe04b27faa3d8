"""Large convex trade-offs on made-up markets and signals, each for us and for CVXPY."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq


class TwoWays(NamedTuple):
    problem: Callable  # returns ours
    conic: Callable  # takes the module cvxpy, and returns x, the objectives and the constraints

    def violation(self, points):
        x, _, constraints = self.conic(pytest.importorskip("cvxpy"))
        worst = 0.0
        for point in points:
            x.value = point
            worst = max([worst, *(np.max(own.violation()) for own in constraints)])
        return worst


def weighted_minima(model):
    """Return what gives Clarabel's least value for each row of weights. It is compiled once."""
    cp = pytest.importorskip("cvxpy")
    _, objectives, constraints = model.conic(cp)
    mix = cp.Parameter(len(objectives), nonneg=True)
    total = sum(mix[j] * objective for j, objective in enumerate(objectives))
    program = cp.Problem(cp.Minimize(total), constraints)

    def solve(weights):
        mix.value = weights
        return program.solve(solver="CLARABEL")

    solve(np.ones(len(objectives)))
    return lambda rows: np.array([solve(weights) for weights in rows])


def drawdown(days, seed=0, worst=False):
    """20 stocks, and the running peak of their value on each day: drawdown against return."""
    rng, k = np.random.default_rng(seed), 20
    returns = 0.01 * (rng.standard_t(4, (days, k)) + rng.normal(size=(days, 1)))
    returns += rng.uniform(0, 0.002, k)
    falls = sparse.csr_array(np.hstack([-returns.cumsum(axis=0), np.eye(days)]))
    rises = sparse.csr_array(np.diff(np.eye(days, k + days, k), axis=0))
    loss, stocks = np.append(-returns.mean(axis=0), np.zeros(days)), np.arange(k + days) < k

    def problem():
        risk = nq.MaxAffine(falls, np.zeros(days)) if worst else nq.CVaR(falls)
        peaks = LinearConstraint(sparse.vstack([falls, rises]), 0, np.inf)
        budget = LinearConstraint(1.0 * stocks, 1, 1)
        return nq.Problem([risk, nq.Linear(loss)], lower=0, constraints=[budget, peaks])

    def conic(cp):
        x, tail = cp.Variable(k + days), days // 20
        risk = cp.max(falls @ x) if worst else cp.sum_largest(falls @ x, tail) / tail
        return x, [risk, loss @ x], [x >= 0, cp.sum(x[:k]) == 1, falls @ x >= 0, rises @ x >= 0]

    return TwoWays(problem, conic)


def portfolio(n, seed=0, tracking=False, impact=False, turnover=None, three=False):
    """A factor model with limits on sectors: risk against expected loss."""
    rng, k = np.random.default_rng(seed), min(50, n // 10)
    loadings = rng.normal(size=(k, n)) * np.linspace(0.05, 0.01, k)[:, None]
    loadings[0] += 0.15
    own, loss = rng.uniform(0.15, 0.45, n), -rng.normal(0.06, 0.03, n)
    held, costs, top = rng.dirichlet(np.full(n, 2)), rng.uniform(0.02, 0.1, n), max(0.02, 8 / n)
    sectors = sparse.csr_array((np.ones(n), (rng.integers(11, size=n), np.arange(n))))
    root = sparse.csr_array(sparse.vstack([sparse.csr_array(loadings), sparse.diags_array(own)]))

    def problem():
        risk = nq.L2(1, root, root @ held) if tracking else nq.LeastSquares(root, np.zeros(k + n))
        cost, traded = nq.Linear(loss), nq.L1(np.ones(n), offset=held)
        if impact:
            pairs = enumerate(zip(costs.tolist(), held.tolist(), strict=True), 1)
            cost += nq.Formula("+".join(f"{c}*abs(x{i} - {h})^1.5" for i, (c, h) in pairs))
        limits = [
            LinearConstraint(np.ones(n), 1, 1),
            LinearConstraint(sectors, sectors @ held - 0.03, sectors @ held + 0.03),
            *([traded <= turnover] if turnover else []),
        ]
        return nq.Problem([risk, cost, traded][: 2 + three], lower=0, upper=top, constraints=limits)

    def conic(cp):
        x = cp.Variable(n)
        risk = cp.norm2(root @ (x - held)) if tracking else cp.sum_squares(root @ x) / 2
        cost = loss @ x + (costs @ cp.abs(x - held) ** 1.5 if impact else 0)
        limits = [cp.sum(x) == 1, x >= 0, x <= top, cp.abs(sectors @ (x - held)) <= 0.03]
        limits += [cp.norm1(x - held) <= turnover] if turnover else []
        return x, [risk, cost, cp.norm1(x - held)][: 2 + three], limits

    return TwoWays(problem, conic)


def periods(n, count, seed=0):
    """Holdings over time: variance against expected loss and the cost of trading.

    We get each period's covariance as a dense matrix, and CVXPY gets its factors.
    """
    rng, each = np.random.default_rng(seed), sparse.eye_array(count)
    loadings, own = rng.normal([0.15, 0, 0, 0, 0], 0.05, (n, 5)).T, rng.uniform(0.15, 0.45, n)
    fading = 0.8 ** np.arange(count)
    loss = -0.06 - 0.03 * (np.column_stack([fading, 1 - fading]) @ rng.normal(size=(2, n))).ravel()
    trades = sparse.csr_array(sparse.eye_array(n * count) - sparse.eye_array(n * count, k=-n))
    held, budgets = (np.arange(n * count) < n) / n, sparse.kron(each, np.ones((1, n)), "csr")
    Q = sparse.kron(each, loadings.T @ loadings + np.diag(own**2), "csr")
    root = sparse.kron(each, sparse.csr_array(np.vstack([loadings, np.diag(own)])), "csr")

    def problem():
        objectives = [nq.Quadratic(2 * Q), nq.Linear(loss) + nq.L1(0.005, trades, held)]
        return nq.Problem(
            objectives, lower=0, upper=0.1, constraints=LinearConstraint(budgets, 1, 1)
        )

    def conic(cp):
        x = cp.Variable(n * count)
        objectives = [cp.sum_squares(root @ x), loss @ x + 0.005 * cp.norm1(trades @ x - held)]
        return x, objectives, [x >= 0, x <= 0.1, budgets @ x == 1]

    return TwoWays(problem, conic)


def trend(n, seed=0):
    """A random walk's piecewise-linear trend: the misfit against the changes of slope."""
    walk = 7 + 0.01 * np.random.default_rng(seed).normal(0.03, 1, n).cumsum()
    bends = sparse.csr_array(sparse.diags_array([1.0, -2, 1], offsets=range(3), shape=(n - 2, n)))

    def conic(cp):
        x = cp.Variable(n)
        return x, [cp.sum_squares(x - walk) / 2, cp.norm1(bends @ x)], []

    objectives = [nq.LeastSquares(sparse.eye_array(n, format="csr"), walk), nq.L1(1, bends)]
    return TwoWays(lambda: nq.Problem(objectives), conic)


def entropy(n, seed=0):
    """The weights of a survey: the misfit of 20 margins against their entropy."""
    rng = np.random.default_rng(seed)
    margins, wanted = 1.0 * (rng.random((20, n)) < 0.3), rng.uniform(0.2, 0.4, 20)

    def problem():
        text = "+".join(f"x{i}*log(x{i})" for i in range(1, n + 1))
        total = LinearConstraint(np.ones(n), 1, 1)
        return nq.Problem([nq.LeastSquares(margins, wanted), text], lower=0, constraints=total)

    def conic(cp):
        x = cp.Variable(n)
        return x, [cp.sum_squares(margins @ x - wanted) / 2, -cp.sum(cp.entr(x))], [cp.sum(x) == 1]

    return TwoWays(problem, conic)


MODELS = {
    "drawdown at risk": drawdown,
    "largest drawdown": partial(drawdown, worst=True),
    "factor portfolio": portfolio,
    "turnover cap": partial(portfolio, turnover=0.4),
    "tracking error": partial(portfolio, tracking=True),
    "market impact": partial(portfolio, impact=True),
    "tracking error and turnover": partial(portfolio, tracking=True, three=True),
    "many periods": periods,
    "trend filter": trend,
    "entropy": entropy,
}
