"""What the kernels give for a problem, and slow NumPy twins of the terms defined by data."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.optimize import linprog
from scipy.special import expit

import npqna_fast as nq
from npqna_fast.model.problem import program_of


def objectives_of(problem, **keywords):
    if not isinstance(problem, nq.Problem):
        problem = nq.Problem(problem, **keywords)
    return program_of(problem).model().objectives


def expand(problem, x, order=2, **keywords):
    """Return the values and derivatives that the solver would see."""
    x = np.array(x, dtype=float)
    if not isinstance(problem, nq.Problem):
        keywords["n"] = len(x)
    return objectives_of(problem, **keywords).expand(x, order)


def assert_close(actual, wanted, tolerance=1e-12):
    """Compare relative to the largest entry."""
    np.testing.assert_allclose(actual, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


class Case(NamedTuple):
    term: nq.Term
    value: object
    gradient: object = None  # of a smooth term
    hessian: object = None


def _matrix(rng, rows, n, storage):
    A = rng.normal(size=(rows, n))
    if storage is None:
        return A, A
    A *= rng.random((rows, n)) < 0.4
    return A, storage(A)


def linear(rng, rows, n, storage):
    c = rng.normal(size=n)
    return Case(nq.Linear(c, 3), lambda x: c @ x + 3, lambda x: c, lambda x: np.zeros((n, n)))


def quadratic(rng, rows, n, storage):
    (Q, given), c = _matrix(rng, n, n, storage), rng.normal(size=n)
    S = (Q + Q.T) / 2
    return Case(
        nq.Quadratic(given, c, -2),
        lambda x: x @ Q @ x / 2 + c @ x - 2,
        lambda x: S @ x + c,
        lambda x: S,
    )


def least_squares(rng, rows, n, storage):
    (A, given), b = _matrix(rng, rows, n, storage), rng.normal(size=rows)
    return Case(
        nq.LeastSquares(given, b),
        lambda x: np.sum((A @ x - b) ** 2) / 2,
        lambda x: (A @ x - b) @ A,
        lambda x: A.T @ A,
    )


def logistic(rng, rows, n, storage):
    (A, given), y = _matrix(rng, rows, n, storage), rng.choice([-1, 1], rows)
    return Case(
        nq.Logistic(given, y),
        lambda x: np.logaddexp(0, -y * (A @ x)).mean(),
        lambda x: -(y * expit(-y * (A @ x))) @ A / rows,
        lambda x: A.T * (expit(A @ x) * expit(-A @ x)) @ A / rows,
    )


def squared_hinge(rng, rows, n, storage):
    (A, given), weight, b = _matrix(rng, rows, n, storage), *rng.random((2, rows))
    return Case(
        nq.SquaredHinge(given, b, weight),
        lambda x: weight @ np.maximum(A @ x + b, 0) ** 2,
        lambda x: 2 * weight * np.maximum(A @ x + b, 0) @ A,
        lambda x: 2 * A.T * (weight * (A @ x + b > 0)) @ A,
    )


def huber(rng, rows, n, storage):
    (A, given), b = _matrix(rng, rows, n, storage), rng.normal(size=rows)
    return Case(
        nq.Huber(given, b, 1.3),
        lambda x: special.huber(1.3, A @ x - b).sum(),
        lambda x: np.clip(A @ x - b, -1.3, 1.3) @ A,
        lambda x: A.T * (np.abs(A @ x - b) < 1.3) @ A,
    )


def lasso(rng, rows, n, storage):
    weight, offset = rng.random(n), rng.normal(size=n)
    return Case(nq.L1(weight, offset=offset), lambda x: weight @ np.abs(x - offset))


def l1(rng, rows, n, storage):
    (A, given), weight, offset = _matrix(rng, rows, n, storage), *rng.random((2, rows))
    return Case(nq.L1(weight, given, offset), lambda x: weight @ np.abs(A @ x - offset))


def hinge(rng, rows, n, storage):
    (A, given), weight, b = _matrix(rng, rows, n, storage), *rng.random((2, rows))
    return Case(nq.Hinge(given, b, weight), lambda x: weight @ np.maximum(A @ x + b, 0))


def max_affine(rng, rows, n, storage):
    (A, given), b = _matrix(rng, rows, n, storage), rng.normal(size=rows)
    return Case(nq.MaxAffine(given, b), lambda x: np.max(A @ x + b))


def tail_mean(losses, chances, alpha):
    order = np.argsort(-losses)
    return np.diff(np.minimum(chances[order].cumsum() / (1 - alpha), 1), prepend=0) @ losses[order]


def cvar(rng, rows, n, storage):
    (A, given), chances = _matrix(rng, rows, n, storage), rng.dirichlet(np.ones(rows))
    b = rng.integers(1, 3, rows)  # so that losses tie at 0
    term = nq.CVaR(given, b, alpha=0.7, probabilities=chances)
    return Case(term, lambda x: tail_mean(A @ x + b, chances, 0.7))


def l2(rng, rows, n, storage):
    (A, given), offset = _matrix(rng, rows, n, storage), rng.normal(size=rows)
    return Case(nq.L2(1.5, given, offset), lambda x: 1.5 * np.linalg.norm(A @ x - offset))


def group_l2(rng, rows, n, storage):
    groups, weight = rng.permutation(n) // 3, rng.random((n + 2) // 3)
    return Case(nq.GroupL2(groups, weight), lambda x: weight @ np.sqrt(np.bincount(groups, x * x)))


def support_by_linprog(A, b, x):
    result = linprog(-x, A, b, bounds=(None, None))
    assert result.success, result.message
    return -result.fun


def robust_box(rng, rows, n, storage):
    B = _matrix(rng, n, n, storage)[0] + 3 * np.eye(n)
    delta = rng.uniform(0.1, 1, n)
    term = nq.RobustBox(B if storage is None else storage(B), delta)
    return Case(term, lambda x: support_by_linprog(np.r_[B, -B], np.r_[delta, delta], x))


def support(rng, rows, n, storage):
    A = np.r_[_matrix(rng, rows, n, storage)[0], np.eye(n), -np.eye(n)]
    b = A @ rng.normal(size=n) + rng.uniform(0.1, 1, len(A))  # around a point that is not 0
    term = nq.Support(A if storage is None else storage(A), b)
    return Case(term, lambda x: support_by_linprog(A, b, x))


SMOOTH = [linear, quadratic, least_squares, logistic, squared_hinge, huber]
NONSMOOTH = [lasso, l1, hinge, max_affine, robust_box, support, cvar]
ENVELOPED = [l2, group_l2]
STORAGES = {"dense": None, "csr": sparse.csr_array, "coo matrix": sparse.coo_matrix}
