"""Verdicts that units, a restoration or a penalty could falsify, and limits on time."""

import time

import cutest
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.solver.contract import NO_LIMITS, Batch, Limits, Solved
from npqna_fast.solver.npqna.solver import Npqna


def scalarised(problem, x0, mix, reference=None, limits=NO_LIMITS, **options):
    """Return the row of one solve by Algorithm 1."""
    program, mix = program_of(problem), np.array([mix], float)
    references = np.zeros(mix.shape[:2]) if reference is None else np.array([reference], float)
    out = Solved.blank(1, program)
    batch = Batch(np.array([x0], float), mix, references)
    Npqna(program, nq.Options(**options)).solve(batch, limits, out)
    return {key: array[0] for key, array in out.rows.items()}


@pytest.mark.parametrize("level", [1e-4, 1e2, 1e6, 1e12, 1e24])
@pytest.mark.parametrize(
    ("formula", "least"),
    [
        ("x1^2 + x2^2", lambda level: level),
        ("x1*x2", lambda level: 2 * level),
        ("x1^8 + x2^8", lambda level: level**0.25),
    ],
)
def test_a_start_where_the_violation_is_stationary_is_left(formula, least, level):
    result = nq.minimize(nq.Problem("x1^2 + x2^2", constraints=f"{formula} >= {level}"), [0, 0])
    assert result.success
    assert result.fun[0] == pytest.approx(least(level), rel=1e-6)


@pytest.mark.parametrize(
    "name",
    ["TENBARS1", "TRO3X3", "READING9", "CATMIX", "NET1", "ALJAZZAF", "ROSEPETAL2", "ELATTAR"],
)
def test_cutest_problems_on_which_a_first_attempt_fails(name):
    case = cutest.Cutest(cutest.read(name))
    result = nq.minimize(case.problem(), case.x0)
    assert result.success
    assert case.is_solved(result.x)


def test_the_cutest_functions_are_those_of_s2mpj():
    for name in ("HS71", "TENBARS1", "READING9", "HS100", "ROSEPETAL2"):
        source = cutest.read(name)
        x = source.x0.ravel() + np.random.default_rng(0).uniform(0, 0.1, source.n)
        (f, gradient), (values, J) = source.fgx(x), source.cJx(x)
        wanted = f, gradient.ravel(), values.ravel(), J.toarray()
        for ours, theirs in zip(cutest.Cutest(source).expand(x), wanted, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_a_penalty_without_a_minimum_does_not_make_a_problem_unbounded(seed):
    """The state follows bounded controls, but the objective falls with its square."""
    rng = np.random.default_rng(seed)
    gain, pull = rng.uniform(0.2, 0.9, 2).round(2)
    steps = [f"y{k + 1} == {gain}*y{k}*u{k} + {pull}*u{k}" for k in range(4)]
    variables = {"y0": (0, 0)} | {f"y{k}": (-np.inf, np.inf) for k in range(1, 5)}
    variables |= {f"u{k}": (0, 1) for k in range(4)}
    problem = nq.Problem("-y4^2 - y3^2 - y2*y3", variables=variables, constraints=steps)
    result = nq.minimize(problem, rng.uniform(0.1, 1, 9))
    assert result.success
    assert result.violation < 1e-9
    assert np.abs(result.x).max() <= 1 + pull / (1 - gain)


@pytest.mark.parametrize("constraint", ["x2 == x1^2", "x1*x2 >= 1", "x1^2 - x2^2 == 1"])
def test_a_problem_that_is_unbounded_along_its_constraint_says_so(constraint):
    result = nq.minimize(nq.Problem("-x1", constraints=constraint), [1.5, 2])
    assert result.status == nq.Status.UNBOUNDED


@pytest.mark.parametrize("seed", range(10))
def test_dependent_equalities_whose_limits_are_rounding_errors(seed):
    rng = np.random.default_rng(seed)
    n, A = 30, rng.normal(size=(8, 30))
    x = rng.uniform(0.5, 1, n)
    A[:5] -= np.outer(A[:5] @ x, x) / (x @ x)
    A = np.vstack([A, rng.normal(size=(4, 5)) @ A[:5]])
    cost, b = rng.uniform(1, 2, n), A @ x
    problem = nq.Problem([nq.Linear(cost)], lower=0, constraints=LinearConstraint(A, b, b))
    row = scalarised(problem, np.zeros(n), [[1]])
    assert row["status"] == nq.Status.CONVERGED
    assert row["fun"][0] == pytest.approx(linprog(cost, A_eq=A[:8], b_eq=b[:8]).fun, rel=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_a_rounding_error_in_a_matrix_sets_no_unit(seed):
    rng = np.random.default_rng(seed)
    A, y = np.c_[np.ones(40), rng.normal(size=(40, 4))], rng.normal(size=40)
    M = rng.normal(size=(2, 5)) * (np.arange(5) > 0)
    dusty = M + (M == 0) * 10 ** rng.uniform(-18, -13)
    loss = [nq.LeastSquares(A, y + 1), nq.Huber(A, y + 1), nq.Logistic(A, y > -0.5)][seed % 3]
    ours, clean = (
        scalarised(nq.Problem([loss, nq.L1(1, matrix)]), np.zeros(5), [[1, 0.01]])
        for matrix in (dusty, M)
    )
    assert ours["status"] == nq.Status.CONVERGED
    np.testing.assert_allclose(ours["x"], clean["x"], atol=1e-4)


@pytest.mark.parametrize("size", [1e-6, 1e-9, 1e-12, 1e-17, 1e-40])
def test_a_start_of_rounding_errors_sets_no_unit(size):
    problem = nq.Problem.from_function(lambda x: [x @ x, (x - 1) @ (x - 1)], n=4)
    row = scalarised(problem, size * np.array([1, -0.3, 0.5, 2]), np.eye(2), [0, 0])
    np.testing.assert_allclose(row["x"], 0.5, atol=1e-5)
    assert row["nfev"] < 150


@pytest.mark.parametrize("x1", [2e-20, 2 - 4e-16, 2 - 1e-12])
def test_a_slope_that_vanishes_at_the_start_sets_no_unit(x1):
    problem = nq.Problem(["max(x1, 0)^2", "max(2 - x1, 0)^2 + abs(x2) + max(x3, 0)"])
    row = scalarised(problem, [x1, 0, -60], [[3, 1]])
    assert row["status"] == nq.Status.CONVERGED
    assert row["x"][0] == pytest.approx(0.5, abs=1e-6)
    assert row["nit"] < 40


@pytest.mark.parametrize("engine", ["active-set", "osqp"])
def test_a_deadline_ends_a_long_qp(engine):
    """Either engine needs many seconds for the first QP. Time counts as the processor's."""
    rng = np.random.default_rng(0)
    A = sparse.csr_array(rng.normal(size=(1500, 1000)) * (rng.random((1500, 1000)) < 0.01))
    limit = LinearConstraint(A, -np.inf, rng.uniform(0, 0.1, 1500))
    problem = nq.Problem([nq.Linear(rng.normal(size=1000))], lower=-9, upper=9, constraints=limit)
    program = program_of(problem)
    solver, out = Npqna(program, nq.Options(qp_solver=engine)), Solved.blank(1, program)
    began = time.process_time()
    solver.descend(np.zeros((1, 1000)), Limits(deadline=time.time() + 0.2), out)
    assert time.process_time() - began < 1.2
    assert out.rows["status"][0] == nq.Status.STOPPED
    assert (A @ out.rows["x"][0] <= limit.ub + 1e-9).all()


@pytest.mark.parametrize("seed", range(60))
def test_linear_costs_drag_variables_from_the_minimum_of_their_squares(seed):
    """The start, the limits and the zeros of the rows are all but 0."""
    rng = np.random.default_rng(seed)
    n, k = rng.integers(2, 7), rng.integers(1, 4)
    Q, costs = np.diag(np.r_[rng.uniform(1, 9, n), np.zeros(k)]), 10.0 ** rng.integers(0, 4, k)
    A = np.c_[rng.normal(size=(k + 1, n)), -np.eye(k + 1, k)]

    def dust(*shape):
        return rng.normal(size=shape) * 10 ** rng.uniform(-18, -12)

    b = dust(k + 1)
    rows = LinearConstraint(A + (A == 0) * dust(*A.shape), np.r_[[-np.inf] * k, b[-1]], b)
    problem = nq.Problem([nq.Quadratic(Q, np.r_[np.zeros(n), costs])], constraints=rows)
    row = scalarised(problem, dust(n + k), [[1]])
    # Each inequality holds as an equality, so the optimality conditions are linear.
    system = np.block([[Q, A.T], [A, np.zeros((k + 1, k + 1))]])
    x = np.linalg.solve(system, np.r_[np.zeros(n), -costs, np.zeros(k + 1)])[: n + k]
    assert row["status"] == nq.Status.CONVERGED
    np.testing.assert_allclose(row["x"], x, atol=1e-5 * np.abs(x).max())


@pytest.mark.parametrize("mark", [np.nan, np.inf, 1e6, 1e10])
def test_a_start_beside_failing_runs_gives_no_false_success(mark):
    """Past a wall the function marks a failure. The weighted sum is least inside it, or on it."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        wall, share, hit = rng.uniform(0.6, 0.9), rng.choice([0.4, 0.98]), rng.random(2) < 0.7

        def run(x, wall=wall, hit=hit):
            return np.where(hit & (x[0] > wall), mark, [x @ x, (x - 1) @ (x - 1)])

        problem = nq.Problem.from_function(run, n=2, m=2, lower=-2, upper=2)
        x0 = wall - 10 ** rng.uniform(-12, 0), rng.uniform(-2, 2)
        row = scalarised(problem, x0, [[1 - share, share]])
        assert row["fun"].max() < 20
        if row["status"] == nq.Status.CONVERGED or share < wall:
            least = min(share, wall) if hit.any() else share
            np.testing.assert_allclose(row["x"], [least, share], atol=1e-4)
