"""Convex problems on data in awkward forms, each beside a plain twin with the same front."""

import numpy as np
from scipy import sparse

import npqna_fast as nq

LOSSES = {
    "squares": lambda X, y, sign: nq.LeastSquares(X, y),
    "huber": lambda X, y, sign: nq.Huber(X, y),
    "median": lambda X, y, sign: nq.L1(1, X, y),
    "logistic": lambda X, y, sign: nq.Logistic(X, sign),
    "hinge": lambda X, y, sign: nq.Hinge(sparse.diags_array(-sign) @ X, 1),
    "squared hinge": lambda X, y, sign: nq.SquaredHinge(sparse.diags_array(-sign) @ X, 1),
}


def _regression(rng, large):
    """A design whose first columns are an intercept, or one for each of three classes of rows."""
    n = int(rng.choice([20, 105]) if large else rng.integers(5, 9))
    rows, levels = (6 * n + 100 if large else int(rng.choice([60, 150]))), rng.choice([1, 1, 3])
    X = rng.normal(size=(rows, n))
    X[:, :levels] = np.arange(rows)[:, None] % levels == np.arange(levels)
    y = X[:, :5] @ rng.normal(size=5) + 2 * rng.normal(size=rows)
    sign = np.where(y + 2 * rng.normal(size=rows) > np.median(y), 1.0, -1.0)
    kind, store = str(rng.choice([*LOSSES])), rng.choice([np.asarray, np.asarray, sparse.csr_array])
    return X, y, lambda X, y: LOSSES[kind](store(X), y, sign), kind, 1.0 * (np.arange(n) >= levels)


def far_data(rng, large):
    """Features or responses up to 10⁹ from zero, whose level the intercepts absorb."""
    X, y, loss, kind, weights = _regression(rng, large)
    n, shifts, level = len(weights), np.zeros(len(weights)), 0.0
    if rng.random() < 0.4:
        level = 10 ** rng.uniform(4, 9)
    if not level or rng.random() < 0.3:
        shifts[3 : rng.integers(4, 6)] = rng.choice([-1, 1]) * 10 ** rng.uniform(4, 9)
    penalty = rng.choice(["lasso", "ridge", "matrix", "groups"], p=[0.4, 0.2, 0.2, 0.2])
    if penalty == "groups" and kind not in ("median", "hinge"):
        groups = np.unique((np.arange(n) // 2 + 1) * weights, return_inverse=True)[1]
        size = nq.GroupL2(groups, np.arange(groups.max() + 1) > 0)
    elif penalty == "ridge":
        size = nq.Quadratic(np.diag(weights))
    elif penalty == "matrix":
        size = nq.L1(1, rng.normal(size=(3, n)) * weights)
    else:
        size = nq.L1(weights)
    X, y = (X + shifts) - shifts, (y + level) - level  # the twin has only the digits that are kept
    words = f"{kind} {penalty} {X.shape} {shifts[3]:.0e} {level:.0e}"
    return nq.Problem([loss(X + shifts, y + level), size]), nq.Problem([loss(X, y), size]), words


def far_signal(rng, large):
    n, level = (400 if large else 40), 10 ** rng.uniform(4, 9)
    y = (np.repeat(rng.normal(0, 2, 4), n // 4) + 0.3 * rng.normal(size=n) + level) - level
    D, eye = sparse.csr_array(np.diff(np.eye(n), rng.integers(1, 3), axis=0)), sparse.eye_array(n)
    fit = [nq.LeastSquares, nq.Huber][rng.integers(2)]
    rough = [nq.L1(1, D), nq.LeastSquares(D, 0)][rng.integers(2)]
    words = f"{fit.__name__} {rough!r} {level:.0e}"
    return nq.Problem([fit(eye, y + level), rough]), nq.Problem([fit(eye, y), rough]), words


def dust(rng, large):
    """Rounding errors where zeros belong: in a matrix, in weights or in the design."""
    X, y, loss, kind, weights = _regression(rng, large)
    speck, where = 10 ** rng.uniform(-18, -13), rng.integers(3)
    if where == 0:
        M = rng.normal(size=(rng.integers(1, 4), len(weights))) * weights
        pairs = (X, nq.L1(1, M + speck * (M == 0))), (X, nq.L1(1, M))
    elif where == 1:
        pairs = (X, nq.L1(weights + speck)), (X, nq.L1(weights))
    else:
        X[::2, -1] = 0
        pairs = (X + speck * (X == 0), nq.L1(weights)), (X, nq.L1(weights))
    return *(nq.Problem([loss(A, y), size]) for A, size in pairs), f"{kind} {where} {X.shape}"


def agreeing(rng, large):
    """Wide fits that can all be exact at once. There is no twin: the front is the point 0."""
    n = int(rng.choice([100, 120, 300]) if large else 30)
    kinds, rows = rng.choice(["squares", "huber", "median"], 2), int(n * rng.uniform(0.1, 0.45))
    fits = [LOSSES[k](rng.normal(size=(rows, n)), rng.normal(size=rows), None) for k in kinds]
    return nq.Problem(fits), None, f"{kinds} {rows} {n}"


def fault(family, seed, large):
    """Say what is wrong with the front of this problem, if anything is."""
    problem, plain, words = family(np.random.default_rng(seed), large)
    front = nq.pareto_front(problem, 12)
    if plain is None:
        return None if len(front) == 1 and front.fun.max() < 1e-6 else f"{words}: {front.fun}"
    truth = nq.pareto_front(plain, 25).fun
    span = np.ptp(truth, axis=0)
    if len(truth) == 1:
        return None if np.allclose(front.fun, truth, 1e-6, 1e-6) else f"{words}: {front.fun}"
    values, truth = (front.fun - truth.min(axis=0)) / span, (truth - truth.min(axis=0)) / span
    shares = np.linspace(0, 1, 41)
    weights = np.array([shares, 1 - shares])
    missed = ((values @ weights).min(axis=0) - (truth @ weights).min(axis=0)).max()
    checks = {
        "too few points": len(front) == 12,
        "an end is off": np.abs(values.min(axis=0)).max() < 1e-4,
        "an end is dominated": np.abs(values.max(axis=0) - 1).max() < 0.02,
        "a point is beaten": (values[:, None] - truth).min(axis=2).max() < 1e-4,
        "misreported": (np.abs(problem.evaluate(front.x) - front.fun) < 1e-4 * span).all(),
        "the bound is false or useless": missed - 1e-6 <= (front.error_bound or 1) < 0.1,
    }
    wrong = [name for name, holds in checks.items() if not holds]
    return f"{words}: {wrong}" if wrong else None
