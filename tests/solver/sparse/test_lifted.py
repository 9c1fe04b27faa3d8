"""Large convex problems with kinks, tails and norms, against Clarabel."""

import numpy as np
import pytest
from front_tools import assert_clean, gap_ratio
from models.large_convex import MODELS, weighted_minima
from scipy import sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq
from npqna_fast.solver import choose
from npqna_fast.solver.sparse.barrier.factors import BorderedFactors, factors_of
from npqna_fast.solver.sparse.low_rank import split_low_rank

SMALL = {
    "drawdown at risk": (200,),
    "largest drawdown": (200,),
    "factor portfolio": (240,),
    "turnover cap": (240,),
    "tracking error": (240,),
    "market impact": (240,),
    "tracking error and turnover": (240,),
    "many periods": (70, 4),
    "entropy": (200,),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_points_are_optimal_and_the_bound_holds(name, monkeypatch):
    monkeypatch.setattr(choose, "by_highs", lambda *_: None)  # which would take the drawdowns
    model = MODELS[name](*SMALL[name], seed=1)
    front = nq.pareto_front(problem := model.problem(), 12)
    assert front.log[0].solver == "sparse interior point"
    assert (len(front), list(front.doubts)) == (12, [])
    assert_clean(front, problem)
    assert model.violation(front.x) < 1e-7
    assert problem.m > 2 or gap_ratio(front.fun) < 1.3
    span = np.ptp(front.fun, axis=0)
    own = front.weights[1:-1:3]
    others = np.random.default_rng(0).dirichlet(np.ones(problem.m), 4) / span
    weights = np.vstack([own, np.diag(1 / span), others])
    weights /= (weights @ span)[:, None]
    gaps = (weights @ front.fun.T).min(axis=1) - weighted_minima(model)(weights)
    assert gaps.min() > -1e-6
    assert gaps[: len(own) + problem.m].max() < 2e-5
    assert gaps.max() <= front.error_bound < (0.02 if problem.m == 2 else 0.3)


def test_points_are_added_until_the_error_is_met():
    front = nq.pareto_front(MODELS["turnover cap"](200).problem(), 5, error=2e-3)
    assert len(front) > 5
    assert front.error_bound <= 2e-3


def test_objectives_with_a_common_minimiser_give_one_point():
    n = 80
    steps = [f"x{i + 1} - x{i} <= 1" for i in range(1, n)]
    objectives = [nq.LeastSquares(np.eye(n), np.ones(n)), nq.L2(1, np.eye(n), np.ones(n))]
    front = nq.pareto_front(nq.Problem(objectives, constraints=steps), 10)
    assert (len(front), front.log[0].solver) == (1, "sparse interior point")
    np.testing.assert_allclose(front.x, 1, atol=1e-5)


@pytest.mark.parametrize(("level", "unit"), [(7, 1), (300, 1), (0, 1e-9), (0, 1e6)])
def test_a_signals_level_and_unit_do_not_matter(level, unit):
    n = 200
    signal = np.repeat([0, 3, 1, 2], n // 4) + np.random.default_rng(0).normal(0, 0.3, n)
    steps = nq.L1(1, np.diff(np.eye(n), axis=0) / unit)
    idle = LinearConstraint(np.eye(n) / unit, -np.inf, 1e3)
    fit = nq.LeastSquares(np.eye(n) / unit, level + signal)
    front = nq.pareto_front(nq.Problem([fit, steps], constraints=idle), 5)
    assert front.log[0].solver == "sparse interior point"
    ends = [[0, np.abs(np.diff(signal)).sum()], [n * signal.var() / 2, 0]]
    np.testing.assert_allclose(front.fun[[0, -1]], ends, rtol=1e-5, atol=1e-5)
    assert front.nfev < 1000


@pytest.mark.parametrize("seed", range(6))
def test_a_covariances_factors_are_found_only_if_it_has_them(seed):
    rng, n, rank = np.random.default_rng(seed), 60, 1 + 2 * seed
    units = 10 ** rng.uniform(-3, 3, n)
    root, full = rng.normal(size=(rank, n)) * units, np.cov(rng.normal(size=(n, 2 * n)))
    Q = sparse.block_diag([root.T @ root + np.diag(rng.random(n) * units**2), full], "csr")
    rest, found = split_low_rank(Q)
    assert (found.shape[0], rest.nnz) == (rank, n + n * n)
    lengths = np.sqrt(Q.diagonal())
    errors = (rest + found.T @ found - Q).toarray() / lengths / lengths[:, None]
    assert np.abs(errors).max() < 1e-11


@pytest.mark.parametrize("seed", range(3))
def test_bordered_factors_solve_and_count_the_inertia(seed):
    rng, order = np.random.default_rng(seed), 300
    K = rng.normal(size=(order, order)) * (rng.random((order, order)) < 0.005)
    K[rng.choice(order, 20, replace=False)] = rng.normal(size=(20, order))
    K = K + K.T + np.diag(rng.choice([-30, 30], order))
    upper, b = sparse.csc_array(np.triu(K)), rng.normal(size=order)
    factors = factors_of(upper.indptr, upper.indices, upper.data)
    assert isinstance(factors, BorderedFactors)
    for scale in (1, -2):
        upper.data *= scale
        factors.update()
        np.testing.assert_allclose(scale * K @ factors.solve(b), b, atol=1e-9)
        assert (factors.pivots() > 0).sum() == (np.linalg.eigvalsh(scale * K) > 0).sum()
