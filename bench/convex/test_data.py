"""Fronts on data of real size, beside a specialist for each. Every time includes the set-up."""

import os
from pathlib import Path

import convex_data as data
import cvxpy as cp
import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

import npqna_fast as nq

RIGHT = 1e-6
ALPHA = 0.95
# With dense data on one core, this is the faster of Clarabel's factorisations.
QDLDL = {"direct_solve_method": "qdldl"}


def dual_simplex_sweep(R, floors):
    """The least CVaR for each floor on the mean, from the dual LP with a warm basis."""
    k, n = R.shape
    R = R / R.std()
    # The columns are the scenarios' weights, and the prices of the budget and of the floor.
    top = np.column_stack([R.T, np.ones(n), R.mean(axis=0)])
    matrix = sparse.csc_array(np.vstack([top, np.append(np.ones(k), [0, 0])]))
    lp, solver = highspy.HighsLp(), highspy.Highs()
    lp.num_col_, lp.num_row_, lp.sense_ = k + 2, n + 1, highspy.ObjSense.kMaximize
    lp.col_cost_ = np.append(np.zeros(k), [1, 0])
    lp.col_lower_ = np.append(np.zeros(k), [-np.inf, 0])
    lp.col_upper_ = np.append(np.full(k, 1 / ((1 - ALPHA) * k)), [np.inf, np.inf])
    lp.row_lower_, lp.row_upper_ = np.append(np.full(n, -np.inf), 1), np.append(np.zeros(n), 1)
    columns = lp.a_matrix_
    columns.start_, columns.index_, columns.value_ = matrix.indptr, matrix.indices, matrix.data
    for option in (("output_flag", False), ("solver", "simplex"), ("presolve", "off")):
        solver.setOptionValue(*option)
    solver.passModel(lp)
    found = []
    for floor in floors:
        solver.changeColCost(k + 1, floor)
        solver.run()
        found.append(solver.getObjectiveValue())
    return np.array(found)


@pytest.mark.benchmark(group="Mean against CVaR, 30 points")
@pytest.mark.parametrize("size", ["S&P", "2500x100", "10000x200", "100000x30"])
def test_cvar(race, size):
    if size == "S&P":
        from skfolio.datasets import load_sp500_dataset

        R = load_sp500_dataset().pct_change().dropna().to_numpy()
    else:
        R = data.returns(*map(int, size.split("x")))
    R, count = (R, 30) if race.timed else (R[:400, :20], 4)

    def ours():
        objectives = [nq.CVaR(-R, alpha=ALPHA), nq.Linear(-R.mean(axis=0))]
        problem = nq.Problem(objectives, lower=0, constraints=data.budget(R.shape[1]))
        return nq.pareto_front(problem, count)

    front = race.ours(ours, once=R.size > 10**6)
    floors = np.minimum(-front.fun[:, 1], R.mean(axis=0).max() * (1 - 1e-12)) / R.std()
    floors[0] = R.mean(axis=0).min() / R.std()  # it too must find the safest portfolio
    least = race.peer("HiGHS", lambda: dual_simplex_sweep(R, floors))
    error = np.abs(front.fun[:, 0] / (R.std() * least) - 1).max()
    race.note(error=error)
    assert len(front) == count
    assert error <= RIGHT
    assert front.x.min() == 0
    assert np.abs(front.x.sum(axis=1) - 1).max() <= 1e-12


def plan_objective(x, weights, matrices):
    """A weighted sum of the mean squared deviation from 50, and excesses over 10 and 30."""
    value, gradient = 0, 0
    for weight, (A, transposed), dose in zip(weights, matrices, (50, 10, 30), strict=True):
        r = A @ x - dose if dose == 50 else np.maximum(A @ x - dose, 0)
        value += weight * (r @ r) / len(r)
        gradient += 2 * weight / len(r) * (transposed @ r)
    return value, gradient


def lbfgs(x, weights, matrices, **options):
    bounds = [(0, None)] * len(x)
    settings = {"jac": True, "method": "L-BFGS-B", "bounds": bounds, "options": options}
    return minimize(plan_objective, x, (weights, matrices), **settings)


@pytest.mark.benchmark(group="Radiotherapy with three objectives, 20 points")
def test_radiotherapy(race):
    folder = Path(os.environ.get("NPQNA_DATA", "")) / "tg119"
    if not folder.is_dir():
        pytest.skip("NPQNA_DATA does not hold tg119/")
    names, count = ("target", "core", "body"), 20 if race.timed else 4
    doses = [
        sparse.csr_array(sparse.load_npz(folder / f"{name}.npz"), dtype=float) for name in names
    ]
    doses = doses if race.timed else [A[::4][:, ::5] for A in doses]
    matrices = [(A, A.T) for A in doses]

    def ours():
        target, core, body = doses
        objectives = [
            nq.LeastSquares(target, 50) * 2 / target.shape[0],
            nq.SquaredHinge(core, -10, 1 / core.shape[0]),
            nq.SquaredHinge(body, -30, 1 / body.shape[0]),
        ]
        return nq.pareto_front(nq.Problem(objectives, lower=0), count)

    def sweep():
        x, found = np.ones(doses[0].shape[1]), []
        for row, core in enumerate(np.geomspace(0.03, 30, 5 if race.timed else 1)):
            for body in np.geomspace(0.3, 300, 4)[:: (-1) ** row]:
                found.append(lbfgs(x, (1, core, body), matrices, ftol=1e-8))
                x = found[-1].x
        return found

    front = race.ours(ours, once=True)
    assert all(result.success for result in race.peer("L-BFGS-B", sweep))
    # Started from our points, a tight L-BFGS-B must find nothing lower.
    gains = []
    for x, fun, weights in zip(front.x, front.fun, front.weights, strict=True):
        weights = weights / (weights @ np.ptp(front.fun, axis=0))
        gains.append(weights @ fun - lbfgs(x, weights, matrices, ftol=0, gtol=0, maxfun=30).fun)
    race.note(error=np.abs(gains).max())
    assert len(front) == count
    assert np.abs(gains).max() <= RIGHT


@pytest.mark.benchmark(group="A frontier with short sales and a singular covariance, 30 points")
def test_singular_covariance(race):
    n, count = (300, 30) if race.timed else (30, 4)
    R = data.returns(n // 3, n)
    mean, factor = R.mean(axis=0), (R - R.mean(axis=0)) / np.sqrt(len(R) - 1)

    def ours():
        objectives = [nq.Quadratic(2 * np.cov(R.T)), nq.Linear(-mean)]
        problem = nq.Problem(objectives, lower=-1, upper=1, constraints=data.budget(n))
        return nq.pareto_front(problem, count)

    def sweep(floors, risk_unit, mean_unit):
        x, floor = cp.Variable(n), cp.Parameter()
        limits = [cp.sum(x) == 1, x >= -1, x <= 1, mean / mean_unit @ x >= floor]
        program = cp.Problem(cp.Minimize(cp.sum_squares(factor / risk_unit @ x)), limits)
        found = []
        for floor.value in floors / mean_unit:
            found.append(program.solve(cp.CLARABEL, **QDLDL) * risk_unit**2)
        return np.array(found)

    front = race.ours(ours, once=True)
    variances, floors = front.fun[:-1, 0], -front.fun[:-1, 1]  # the last point is a corner
    least = race.peer("CVXPY + Clarabel", lambda: sweep(floors, R.std(), np.abs(mean).max()))
    error = np.abs(variances - least).max() / np.ptp(front.fun[:, 0])
    race.note(error=error)
    assert len(front) == count
    assert error <= RIGHT


def clarabel_sweep(y, D, penalties):
    x, penalty = cp.Variable(len(y)), cp.Parameter(nonneg=True)
    program = cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + penalty * cp.norm1(D @ x)))
    found = []
    for penalty.value in penalties:
        found.append(program.solve(cp.CLARABEL))
    return np.array(found)


@pytest.mark.benchmark(group="Fit against total variation, 30 points")
def test_total_variation(race):
    (y, D), count = data.image(64 if race.timed else 18), 30 if race.timed else 4

    def ours():
        fit = nq.LeastSquares(sparse.eye_array(len(y)), y)
        return nq.pareto_front(nq.Problem([fit, nq.L1(1, D)]), count)

    front = race.ours(ours, once=True)
    penalties = np.clip(front.weights[:, 1] / np.maximum(front.weights[:, 0], 1e-300), 1e-3, 100)
    least = race.peer("CVXPY + Clarabel", lambda: clarabel_sweep(y, D, penalties))
    fits, sizes = ((front.x - y) ** 2).sum(axis=1) / 2, np.abs(front.x @ D.T).sum(axis=1)
    error = np.abs((fits + penalties * sizes) / least - 1)[1:].max()
    race.note(error=error)
    assert len(front) == count
    assert error <= RIGHT
    assert front.x[0] == pytest.approx(y, abs=RIGHT)
