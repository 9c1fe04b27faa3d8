"""Hundreds and thousands of variables, and problems too large to hold."""

from unittest.mock import Mock

import cvxpy as cp
import data_problems
import numpy as np
import pytest
from oracle import Twin
from scipy import sparse
from scipy.optimize import LinearConstraint, isotonic_regression
from sparse_logistic import SparseLogistic

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.qp import sparse_factor
from npqna_fast.solver.npqna.solver import Npqna


@pytest.mark.parametrize("engine", ["auto", "active-set", "osqp"])
@pytest.mark.parametrize(("weight", "reach"), [(0.1, np.inf), (0.0, 0.2), (0.1, 0.2)])
def test_hundreds_of_variables_with_l1_terms_and_bounds(weight, reach, engine):
    n, rng = 200, np.random.default_rng(0)
    twin, objectives = Twin(n), []
    for offset in (0.0, 0.1):
        A, b = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=n)
        A *= rng.random((n, n)) < 0.2
        loss = nq.LeastSquares(A, b)
        objectives.append(loss + nq.L1(weight, offset=np.full(n, offset)) if weight else loss)
        misfit = cp.sum_squares(sparse.csr_array(A) @ twin.x - b) / 2
        twin.objectives.append(misfit + weight * cp.norm1(twin.x - offset))
    if np.isfinite(reach):
        twin.constraints = [cp.abs(twin.x) <= reach]
    problem = nq.Problem(objectives, lower=-reach, upper=reach)
    result = nq.minimize(problem, rng.normal(size=n), qp_solver=engine)
    assert result.success, result.message
    twin.check(result.x, result.fun)


@pytest.mark.parametrize(
    ("build", "size"), [(data_problems.denoising, 1000), (data_problems.support_vectors, 1000)]
)
def test_large_sparse_polyhedral_terms(build, size):
    problem, twin = build(size)
    result = nq.minimize(problem, np.zeros(problem.n))
    assert result.success, result.message
    twin.check(result.x, result.fun)


@pytest.mark.parametrize(("n", "memory"), [(200, 3), (200, None), (5000, None)])
def test_sparse_logistic_losses_with_l1(n, memory):
    data = SparseLogistic(n)
    data.check(nq.minimize(data.problem(), data.x0, memory=memory))


def test_limited_memory_is_chosen_where_a_matrix_could_not_be_held():
    n = 200_000  # one n × n matrix would take 320 GB
    centre, identity = np.linspace(-2, 2, n), sparse.eye_array(n)
    problem = nq.Problem([nq.LeastSquares(identity, centre) + nq.L1(0.5)], lower=-1, upper=1)
    result = nq.minimize(problem, np.ones(n))
    assert result.success, result.message
    expected = np.clip(np.sign(centre) * np.maximum(np.abs(centre) - 0.5, 0), -1, 1)
    np.testing.assert_allclose(result.x, expected, atol=1e-6)
    assert np.all(result.x[np.abs(centre) < 0.49] == 0)


def test_a_problem_too_large_for_memory_is_refused_with_the_size_it_needs():
    def never(x):
        pytest.fail("the refusal must come before any evaluation")

    n = 3_000_000  # exact Hessians would take 72 TB each
    problem = nq.Problem([nq.Smooth(never, never, never)] * 2, n=n)
    with pytest.raises(MemoryError, match=r"\d.* [GTP]i?B"):
        nq.minimize(problem, np.zeros(n), method="npga")


@pytest.mark.parametrize("memory", [None, 10])
def test_a_wide_lasso_from_a_dense_start_needs_few_linear_solves(memory):
    """Hundreds of coordinates change sign, along directions with next to no curvature."""
    rng = np.random.default_rng(0)
    n, A = 800, rng.normal(size=(160, 800))
    b = A[:, :10].sum(axis=1) + rng.normal(size=len(A)) / 10
    weight = np.abs(b @ A).max() / 100
    problem = nq.Problem([nq.LeastSquares(A, b) + nq.L1(weight)])
    solver = Npqna(program_of(problem), nq.Options(memory=memory))
    x, _, status, *_ = solver.minimize(rng.normal(size=n), None)
    descent = (b - A @ x) @ A / weight
    assert status == nq.Status.CONVERGED
    assert np.abs(descent).max() <= 1 + 1e-4
    np.testing.assert_allclose(descent[x != 0], np.sign(x[x != 0]), atol=1e-4)
    assert solver.linear_solves <= 8 * n


@pytest.mark.parametrize("engine", ["auto", "osqp"])
def test_a_convex_fit_to_400_samples(engine):
    t = np.linspace(-1, 1, 400)
    y = t**2 + np.random.default_rng(0).normal(0, 0.1, len(t))
    second = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(len(t) - 2, len(t)))
    problem = nq.Problem(
        nq.LeastSquares(sparse.eye_array(len(t)), y), constraints=LinearConstraint(second, 0)
    )
    result = nq.minimize(problem, y, qp_solver=engine)
    assert (second @ result.x).min() >= -1e-9
    assert result.success or engine == "osqp"
    x = cp.Variable(len(t))
    least = cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2), [second @ x >= 0]).solve(cp.CLARABEL)
    assert not result.success or result.fun[0] <= least + 1e-7


def test_a_chain_on_sparse_rows_keeps_its_factor(monkeypatch):
    rng, n = np.random.default_rng(0), 500
    eye = sparse.eye_array(n, format="csr")
    targets = np.linspace(0, [1, 3], n).T + 0.3 * rng.normal(size=(2, n))
    weights = np.array([rng.uniform(1, 3, n), np.ones(n)])
    fits = zip(weights, targets, strict=True)
    objectives = [nq.LeastSquares(sparse.diags_array(w), w * y) for w, y in fits]
    problem = nq.Problem(objectives, constraints=LinearConstraint(eye[1:] - eye[:-1], 0, np.inf))
    splu, system = Mock(wraps=sparse_factor.splu), Mock(wraps=sparse_factor._System)
    monkeypatch.setattr(sparse_factor, "splu", splu)
    monkeypatch.setattr(sparse_factor, "_System", system)
    front = nq.pareto_front(problem, 100, qp_solver="osqp")
    assert 0 < splu.call_count < system.call_count / 2
    for x, mix in zip(front.x[::9], front.weights[::9], strict=True):
        total = mix @ weights**2
        best = isotonic_regression(mix @ (weights**2 * targets) / total, weights=total).x
        assert x == pytest.approx(best, abs=1e-5)
