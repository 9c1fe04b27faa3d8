"""Fronts of CVXPY models, reading included, beside a sweep that CVXPY compiles once for Clarabel.

The sweep finds the two ends, and then minimises the first objective under even limits on the
second, or a weighted sum where the second is quadratic. Each side builds its own model.
"""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import npqna_fast as nq


def table(name):
    datasets = pytest.importorskip("sklearn.datasets")
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    X = X[:, X.std(axis=0) > 0]
    return np.c_[(X - X.mean(axis=0)) / X.std(axis=0), np.ones(len(X))], y


# Each of these prepares its data, and returns what builds (x, objectives, constraints) from x.


def quantile(size):
    X, y = table("diabetes")

    def model(x):
        r = y - X @ x
        return [cp.sum(cp.maximum(0.9 * r, -0.1 * r)) / len(y), cp.norm1(x[:-1])], []

    return X.shape[1], model


def svm(size):
    X, y = (array[:size] for array in table("digits"))
    A = -X * np.where(y % 2, 1, -1)[:, None]
    return X.shape[1], lambda x: (
        [cp.sum(cp.pos(A @ x + 1)) / len(y), cp.sum_squares(x[:-1]) / 2],
        [],
    )


def fairness(size):
    X, y = table("diabetes")
    s, c = np.where(y > np.median(y), 1, -1), X[:, 1] @ X / len(y)
    return X.shape[1], lambda x: (
        [cp.sum(cp.logistic(-cp.multiply(s, X @ x))) / len(y), cp.abs(c @ x)],
        [],
    )


def poisson(size):
    X, y = table("diabetes")
    return X.shape[1], lambda x: (
        [cp.sum(cp.exp(X @ x) - cp.multiply(y, X @ x)) / len(y), cp.norm1(x[:-1])],
        [],
    )


def multitask(size):
    X, y = table("digits")
    Q, R = np.linalg.qr(X[:, :-1])
    targets = Q.T @ (np.eye(10)[y] - 0.1)[:, :size]

    def model(x):
        W = cp.reshape(x, targets.shape, order="C")
        return [cp.sum_squares(R @ W - targets) / 2, cp.sum(cp.norm(W, 2, axis=1))], []

    return targets.size, model


def trend(n):
    y = np.log(pytest.importorskip("skfolio.datasets").load_sp500_index().to_numpy().ravel()[-n:])
    return n, lambda x: ([cp.sum_squares(x - y) / 2, cp.norm1(cp.diff(x, 2))], [])


def entropy(n):
    rng = np.random.default_rng(0)
    A, b = (rng.random((20, n)) < 0.3) * 1.0, rng.uniform(0.2, 0.4, 20)
    return n, lambda x: (
        [cp.sum_squares(A @ x - b) / 2, -cp.sum(cp.entr(x))],
        [cp.sum(x) == 1, x >= 0],
    )


def factor(extra):
    def prepare(n):
        rng, k = np.random.default_rng(0), min(50, n // 4)
        B = rng.normal(size=(n, k)) * np.r_[0.04, np.linspace(0.05, 0.01, k - 1)]
        B[:, 0] += 0.15
        held = rng.lognormal(0, 0.8, n)
        held /= held.sum()
        sectors = sparse.csr_array((np.ones(n), (rng.integers(11, size=n), np.arange(n))))
        d, mean = rng.uniform(0.15, 0.45, n), 0.06 + 0.03 * rng.normal(size=n)
        impact, top = rng.uniform(0.02, 0.1, n), max(0.02, 8 / n)

        def model(w):
            rules = [cp.sum(w) == 1, w >= -top * (extra == "short"), w <= top]
            rules.append(cp.abs(sectors @ (w - held)) <= 0.03)
            risk, loss = cp.sum_squares(B.T @ w) + cp.sum_squares(cp.multiply(d, w)), -mean @ w
            if extra == "tracking":
                risk = cp.norm2(cp.hstack([B.T @ (w - held), cp.multiply(d, w - held)]))
            elif extra == "impact":
                loss += impact @ cp.abs(w - held) ** 1.5
            elif extra == "turnover":
                rules.append(cp.norm1(w - held) <= 0.4)
            elif extra == "short":
                rules.append(cp.norm1(w) <= 1.6)
            return [risk, loss], rules

        return n, model

    return prepare


def scenarios(kind):
    def prepare(T):
        prices = pytest.importorskip("skfolio.datasets").load_sp500_dataset()
        R = prices.pct_change().dropna().to_numpy()[-T:]
        n, mean, peaks = R.shape[1], R.mean(axis=0), kind in ("cdar", "drawdown")

        def model(x):
            w, rules = x[:n], [x >= 0, cp.sum(x[:n]) == 1]
            if peaks:
                fall = x[n:] - R.cumsum(axis=0) @ w
                rules += [fall >= 0, cp.diff(x[n:]) >= 0]
                risk = cp.sum_largest(fall, T // 20) / (T // 20) if kind == "cdar" else cp.max(fall)
            elif kind == "deviation":
                risk = cp.norm1((R - mean) @ w) / T
            else:
                risk = cp.sum_squares(cp.pos((mean - R) @ w)) / T
            return [risk, -mean @ w], rules

        return n + T * peaks, model

    return prepare


def periods(H, n=50):
    rng = np.random.default_rng(0)
    B = rng.normal(size=(n, 5)) * 0.05 + [0.15, 0, 0, 0, 0]
    d, (a, b) = rng.uniform(0.15, 0.45, n), 0.03 * rng.normal(size=(2, n))
    mean = np.concatenate([0.06 + 0.8**h * a + (1 - 0.8**h) * b for h in range(H)])

    def model(x):
        X = cp.reshape(x, (H, n), order="C")
        trades = x - cp.hstack([np.full(n, 1 / n), x[:-n]])
        variance = cp.sum_squares(X @ B) + cp.sum_squares(X @ np.diag(d))
        rules = [x >= 0, x <= 0.1, cp.sum(X, axis=1) == 1]
        return [variance, -mean @ x + 0.005 * cp.norm1(trades)], rules

    return n * H, model


def completion(order):
    rng = np.random.default_rng(0)
    M = rng.normal(size=(order, 2)) @ rng.normal(size=(2, order))
    seen = rng.random(M.shape) < 0.6

    def model(x):
        X = cp.reshape(x, M.shape, order="C")
        return [cp.sum_squares(X[seen] - M[seen]), cp.normNuc(X)], []

    return M.size, model


def kelly(T, n=20):
    returns = np.exp(np.random.default_rng(0).normal(0.01, 0.2, (T, n)))
    return n, lambda x: (
        [-cp.sum(cp.log(returns @ x)) / T, cp.norm(x)],
        [cp.sum(x) == 1, x >= 0],
    )


# Each with its size when it is timed, and when it is only checked.
MODELS = {
    "quantile": (quantile, 0, 0),
    "svm": (svm, 1797, 600),
    "fairness": (fairness, 0, 0),
    "poisson": (poisson, 0, 0),
    "multitask": (multitask, 10, 2),
    "trend": (trend, 1000, 100),
    "entropy": (entropy, 500, 60),
    **{
        f"factor {extra}": (factor(extra), 500, 40)
        for extra in ("plain", "turnover", "short", "tracking", "impact")
    },
    **{
        kind: (scenarios(kind), 1000, 100)
        for kind in ("deviation", "semivariance", "cdar", "drawdown")
    },
    "periods": (periods, 10, 2),
    # We have no terms for these, so both sides use Clarabel.
    "completion": (completion, 10, 3),
    "kelly": (kelly, 300, 30),
}


def sweep(objectives, constraints, count):
    (first, second), level, found = objectives, cp.Parameter(nonneg=True), []

    def solve(problem):
        try:
            problem.solve(cp.CLARABEL)
        except cp.SolverError:
            return
        if problem.status == cp.OPTIMAL or len(found) < 2:
            found.append([first.value, second.value])

    for objective in objectives:
        solve(cp.Problem(cp.Minimize(objective), constraints))
    (_, top), (_, least) = found
    if second.is_quadratic() and not second.is_affine():
        problem = cp.Problem(cp.Minimize(first + level * second), constraints)
        levels = np.geomspace(1e-6, 1e2, count - 2)
    else:
        problem = cp.Problem(cp.Minimize(first), [*constraints, second <= least + level])
        levels = np.linspace(0, top - least, count)[1:-1]
    for level.value in levels:
        solve(problem)
    return np.array(found, float)


@pytest.mark.benchmark(group="CVXPY models: 30 points, reading included")
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", MODELS)
def test_model(race, name):
    prepare, large, small = MODELS[name]
    (n, model), count = prepare(large if race.timed else small), 30 if race.timed else 4

    def ours():
        objectives, constraints = model(cp.Variable(n))
        problem = nq.Problem.from_cvxpy([*map(cp.Minimize, objectives)], constraints)
        return nq.pareto_front(problem, count)

    front = race.ours(ours, once=True)
    theirs = race.peer("CVXPY + Clarabel", lambda: sweep(*model(cp.Variable(n)), count))
    race.note(solver=front.log[0].solver)
    assert len(front) == count
    # None of the sweep's points lies below the plane that supports one of ours.
    below = (front.weights * front.fun).sum(axis=1) - np.nanmin(theirs @ front.weights.T, axis=0)
    assert (below <= 1e-4 * front.weights @ np.ptp(front.fun, axis=0)).all()
