"""Seeded convex problems that are made of data, in any size."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq


def returns(scenarios, assets, seed=0):
    """Daily returns with a market, four other factors and fat tails."""
    rng = np.random.default_rng(seed)
    loadings = np.column_stack([rng.normal(1, 0.3, assets), rng.normal(0, 0.4, (assets, 4))])
    common = 0.008 * rng.standard_t(5, (scenarios, 5)) @ loadings.T
    own = rng.standard_t(5, (scenarios, assets)) * rng.uniform(0.008, 0.025, assets)
    return common + own + rng.uniform(0, 0.001, assets)


def regression(rows, n, seed=0):
    """A Gaussian design and noisy targets, to which a tenth of the variables matter, or 50."""
    rng = np.random.default_rng(seed)
    A, truth = rng.normal(size=(rows, n)), rng.normal(size=min(50, n // 10 + 2))
    return A, A[:, : len(truth)] @ truth + rng.normal(size=rows)


def correlated(rows, n, seed=0, factors=1):
    """A design whose columns share some factors, and targets to which 20 of them matter."""
    rng = np.random.default_rng(seed)
    loadings = np.vstack([np.ones(n), rng.normal(size=(factors - 1, n))])
    A = rng.normal(size=(rows, n)) + 0.5 * rng.normal(size=(rows, factors)) @ loadings
    matter = rng.permutation(n)[:20] if seed % 2 else np.arange(20)  # in many groups, or in two
    return A, A[:, matter] @ rng.normal(size=20) + rng.normal(size=rows)


def word_counts(documents, words, seed=0):
    """Unit rows of tf-idf weights, for 60 words each drawn by Zipf's law, and labels ±1."""
    rng = np.random.default_rng(seed)
    chances = 1 / (10 + np.arange(words))
    drawn = rng.choice(words, 60 * documents, p=chances / chances.sum())
    X = sparse.csr_array(
        (np.ones(len(drawn)), (np.arange(len(drawn)) // 60, drawn)), (documents, words)
    )
    X = X @ sparse.diags_array(1 + np.log((1 + documents) / (1 + (X > 0).sum(axis=0))))
    X = sparse.csr_array(sparse.diags_array(X.power(2).sum(axis=1) ** -0.5) @ X)
    effects = 8 * rng.normal(size=words) * (rng.random(words) < 0.1)
    return X, np.where(rng.logistic(size=documents) < X @ effects, 1, -1)


def image(side, seed=0):
    """A noisy disc and square, and the differences between neighbouring pixels."""
    i, j = np.mgrid[:side, :side] / side
    clean = ((i - 0.4) ** 2 + (j - 0.4) ** 2 < 0.08) + 0.5 * ((i > 0.6) & (j > 0.5))
    noisy = clean + 0.2 * np.random.default_rng(seed).normal(size=clean.shape)
    eye = sparse.eye_array(side, format="csr")
    step = eye[1:] - eye[:-1]
    return noisy.ravel(), sparse.vstack([sparse.kron(step, eye), sparse.kron(eye, step)], "csr")


def budget(n):
    return LinearConstraint(np.ones(n), 1, 1)


# Each takes a size, a seed and a function that stores a matrix.


def mean_cvar(n, seed, store):
    R = returns(12 * n, n, seed)
    risk = nq.CVaR(store(-R), alpha=0.9)
    return nq.Problem([risk, nq.Linear(-R.mean(axis=0))], lower=0, constraints=budget(n))


def cvar_variance_turnover(n, seed, store):
    R, rng = returns(10 * n, n, seed), np.random.default_rng(seed)
    tail = nq.CVaR(store(-R), 0.001, alpha=0.8, probabilities=rng.dirichlet(np.ones(len(R))))
    cost = nq.Linear(-R.mean(axis=0)) + nq.L1(2e-4, offset=1 / n)
    sector = LinearConstraint(np.arange(n) % 2, 0.3, 0.55)
    return nq.Problem(
        [tail + 20 * nq.Quadratic(np.cov(R.T)), cost],
        lower=-0.05,
        upper=0.6,
        constraints=[budget(n), sector],
    )


def lasso(n, seed, store):
    A, b = regression(n // 2 + 3, n, seed)
    return nq.Problem([nq.LeastSquares(store(A), b), nq.L1()])


def group_lasso(n, seed, store):
    A, b = regression(2 * n, n, seed)
    groups = np.random.default_rng(seed).permutation(n) // 3
    return nq.Problem([nq.LeastSquares(store(A), b), nq.GroupL2(groups)])


def logistic_groups(n, seed, store):
    A, b = regression(4 * n, n, seed)
    loss = nq.Logistic(store(A), b > 0) + 0.01 * nq.Quadratic(np.eye(n))
    groups = np.arange(n) // 4
    penalty = nq.GroupL2(groups, np.arange(groups[-1] + 1) % 3 + 0.5) + nq.L1(0.2)
    return nq.Problem([loss, penalty], lower=np.where(np.arange(n) % 5, -np.inf, 0))


def huber_l1(n, seed, store):
    A, b = regression(3 * n, n, seed)
    b[::7] += 20
    return nq.Problem([nq.Huber(store(A), b, 0.7), nq.L1(offset=0.1)], lower=-1, upper=1)


def doses(n, seed, store):
    rng = np.random.default_rng(seed)
    target, organ = rng.random((2, 2 * n, n)) ** 4 * 10 / n
    excess = nq.SquaredHinge(store(organ), -0.3, rng.random(2 * n))
    return nq.Problem([nq.LeastSquares(store(target), 1), excess], lower=0)


def median_regression(n, seed, store):
    A, b = regression(10 * n, n, seed)
    return nq.Problem([nq.L1(1, store(A), b), nq.Huber(np.eye(n), 0, 0.5)])


def distances(n, seed, store):
    A, b = regression(n // 2, n, seed)
    return nq.Problem([nq.L2(2, store(A), b), nq.L2(offset=np.ones(n))])


def groups_in_a_budget(n, seed, store):
    A, b = regression(2 * n, n, seed)
    penalty = nq.GroupL2(np.arange(n) // 2, 1 + np.arange(n // 2))
    return nq.Problem([nq.LeastSquares(store(A), b), penalty], constraints=budget(n))


STRUCTURED = [
    *(mean_cvar, cvar_variance_turnover, lasso, group_lasso, logistic_groups, huber_l1, doses),
    median_regression,
]
ALL = [*STRUCTURED, distances, groups_in_a_budget]
