"""The methods for convex data, on awkward data and under limits."""

import signal
import time

import awkward_data as awkward
import convex_data as data
import numpy as np
import pytest
from scipy import optimize, sparse

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.solver.choose import choose
from npqna_fast.solver.contract import NO_LIMITS, Batch, Limits, Solved
from npqna_fast.solver.data.form import ConvexData
from npqna_fast.solver.data.solver import DataSolver
from npqna_fast.solver.fallback import Fallback
from npqna_fast.solver.interior.pricing import Pricing
from npqna_fast.solver.interior.systems import Pattern
from npqna_fast.solver.newton.minimisers import descent
from npqna_fast.solver.npqna.solver import Npqna


def solved(problem, weights, limits=NO_LIMITS, solver=None):
    program, weights = program_of(problem), np.array(weights, float)
    solver = solver or choose(program, nq.Options()).solver
    out, count = Solved.blank(len(weights), program), len(weights)
    solver.solve(
        Batch(np.zeros((count, program.n)), weights[:, None], np.zeros((count, 1))), limits, out
    )
    return out


@pytest.mark.parametrize(
    ("family", "large", "count"),
    [(awkward.far_data, False, 24), (awkward.far_signal, False, 6), (awkward.far_data, True, 6)],
)
def test_data_far_from_zero_has_the_front_of_the_centred_data(family, large, count):
    assert not any(awkward.fault(family, seed, large) for seed in range(count))


@pytest.mark.parametrize("loss", [nq.Huber, nq.LeastSquares])
def test_an_exact_fit_is_found_beside_a_feature_near_a_billion(loss):
    X = np.random.default_rng(0).normal([1, 1e9, 0], [0, 1, 1], (60, 3))
    result = nq.minimize(nq.Problem(loss(X, 20 * (X[:, 1] - 1e9) + X[:, 2])), np.zeros(3))
    assert result.success
    assert result.x[1:] == pytest.approx([20, 1], abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("factors", [1, 4])
def test_correlated_groups_take_few_sweeps_and_no_other_solver(monkeypatch, seed, factors):
    sweeps = []
    monkeypatch.setattr(descent, "check_time", lambda: sweeps.append(1))
    A, b = data.correlated(150, 1500, seed, factors)
    problem = nq.Problem([nq.LeastSquares(A, b), nq.GroupL2(np.arange(1500) // 10)])
    front = nq.pareto_front(problem, 10, limits={1: 8})
    gradients = (front.x @ A.T - b) @ A
    steepest = np.linalg.norm(gradients.reshape(10, -1, 10), axis=2).max(axis=1)
    gaps = (gradients * front.x).sum(axis=1) + steepest * front.fun[:, 1]
    assert gaps.max() <= 1e-6 * front.fun[-1, 0]
    assert 0 < len(sweeps) < 3000
    assert "NPQNA" not in str(front.log)


def test_word_counts_need_no_hessian(monkeypatch):
    X, y = data.word_counts(4100, 4100)
    front = nq.pareto_front(nq.Problem([nq.Logistic(X, y), nq.L1()]), 5, limits={1: 400})
    gradients = -(y / (1 + np.exp(y * (front.x @ X.T)))) @ X / len(y)
    gaps = (gradients * front.x).sum(axis=1) + np.abs(gradients).max(axis=1) * front.fun[:, 1]
    assert gaps.max() <= 1e-6 * np.ptp(front.fun[:, 0])
    assert "NPQNA" not in str(front.log)


@pytest.mark.parametrize("seed", range(3))
def test_a_bounded_lasso_with_few_rows_leaves_a_dense_start_at_once(seed):
    A, b = data.regression(8, 110, seed)
    problem = nq.Problem([nq.LeastSquares(A.round(1), b), nq.L1()], lower=-9, upper=9)
    front = nq.pareto_front(problem, 5, max_evals=300)
    assert len(front) == 5
    assert np.count_nonzero(front.x[1:], axis=1).max() <= 8


def impossible(*objectives):
    R = data.returns(1000, 50)
    limits = {"budget": data.budget(50), "risk": nq.CVaR(-R) <= 1e-4}
    return nq.Problem([nq.Linear(-R.mean(axis=0)), *objectives], lower=0, constraints=limits)


def test_an_impossible_limit_is_proved_so_by_the_same_method():
    out = solved(impossible(), [[1], [2]])
    assert (out.rows["status"] == nq.Status.INFEASIBLE).all()
    assert not out.fallbacks
    R = data.returns(1000, 50)
    safest = nq.minimize(nq.Problem(nq.CVaR(-R), lower=0, constraints=data.budget(50)), np.ones(50))
    result = nq.minimize(impossible(), np.ones(50))
    assert result.violation == pytest.approx(safest.fun[0] - 1e-4, rel=1e-6)
    assert "risk" in result.message
    with pytest.raises(ValueError, match=r"infeasible.*risk"):
        nq.pareto_front(impossible(nq.Quadratic(np.eye(50))), 5)


def test_a_point_outside_its_limit_is_no_success(monkeypatch):
    real = Pricing.solve

    def outside(self, task, start, *, exact):
        answer = real(self, task, start, exact=exact)
        return answer and answer._replace(x=np.eye(50)[0])

    monkeypatch.setattr(Pricing, "solve", outside)
    monkeypatch.setattr(DataSolver, "_check_constraints", lambda _: None)
    R = data.returns(1000, 50)
    limits = [data.budget(50), nq.CVaR(-R) <= 0.03]
    problem = nq.Problem(nq.Linear(-R.mean(axis=0)), lower=0, constraints=limits)
    first = choose(program_of(problem), nq.Options()).solver._first
    assert solved(problem, [[1]], solver=first).rows["status"] == nq.Status.STALLED


def test_a_zero_pivot_is_noticed():
    free = program_of(nq.Problem(nq.Linear([1, 1])))
    pattern = Pattern(ConvexData([], free.region), sparse.csr_array(np.ones((1, 2))))
    assert pattern.factor(np.array([2.0, 1, 1]))(np.array([3.0, 2])) == pytest.approx([1, 1])
    assert pattern.factor(np.ones(3)) is None


def test_a_front_does_without_nnls(monkeypatch):
    problem = data.lasso(200, 0, np.asarray)
    wanted = nq.pareto_front(problem, 6)

    def cycle(*_):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr(optimize, "nnls", cycle)
    front = nq.pareto_front(problem, 6)
    assert (np.abs(front.fun - wanted.fun) <= 0.02 * np.ptp(wanted.fun, axis=0)).all()


@pytest.mark.parametrize("build", [data.logistic_groups, data.mean_cvar])
def test_a_deadline_ends_a_solve_between_two_iterations(monkeypatch, build):
    problem = build(120, 0, np.asarray)
    needed, ticks = solved(problem, [[1, 0.01]]).rows["nfev"][0], iter(range(10**9))
    monkeypatch.setattr(time, "time", lambda: next(ticks))
    rows = solved(problem, [[1, 0.01]] * 2, Limits(deadline=4)).rows
    assert (rows["status"] == nq.Status.STOPPED).all()
    assert 0 < rows["nfev"].sum() < needed


def test_an_interrupted_path_keeps_every_point_that_is_solved(monkeypatch):
    problem, real, calls = data.lasso(200, 0, np.asarray), DataSolver._report, []

    def counted(*arguments):
        calls.append(1)
        if len(calls) == last:
            signal.raise_signal(signal.SIGINT)
        return real(*arguments)

    monkeypatch.setattr(DataSolver, "_report", counted)
    last = 0
    nq.pareto_front(problem, 100)
    last, calls[:] = len(calls) - 6, []
    with pytest.raises(KeyboardInterrupt) as caught:
        nq.pareto_front(problem, 100)
    assert len(caught.value.front) >= 90


def test_the_last_resort_gets_only_its_evaluations():
    problem = nq.Problem(["100*(x2 - x1^2)^2 + (1 - x1)^2", "x1^4"])
    hasty, patient = (Npqna(program_of(problem), nq.Options(max_iter=most)) for most in (1, 999))
    weights = [[1, 0.01]] * 3
    alone = solved(problem, weights, solver=hasty).rows["nfev"].sum()
    rows = solved(problem, weights, solver=Fallback(hasty, lambda: patient, 5)).rows
    assert (rows["status"] == nq.Status.MAX_ITER).all()
    assert rows["nfev"].sum() == alone + 5
