"""The paper's claims, and the iterates against a plain twin of its algorithms."""

from functools import cache
from itertools import pairwise

import algorithm_twin
import numpy as np
import pytest
from oracle import CRITICAL
from paper_twins import NUMBERS, PaperTwin

import npqna_fast as nq
from npqna_fast import problems
from npqna_fast.base.options import Options
from npqna_fast.model.problem import program_of
from npqna_fast.solver.minimize import State
from npqna_fast.solver.npqna.solver import Npqna

METHODS = ("npqna", "pqna", "npga")
engines = pytest.mark.parametrize("engine", ["active-set", "osqp"])
scalings = pytest.mark.parametrize("scaling", [False, True])
twin_of = cache(PaperTwin)


def trace(problem, x0, **options):
    """Return the result and the State after each step."""
    states = []
    return nq.minimize(problem, x0, callback=states.append, **options), states


def matrices(problem, x0, **options):
    """Return the path from x0, and the B_j after each step."""
    solver, path, found = Npqna(program_of(problem), Options(**options)), [x0], []

    def observe(*fields):
        path.append(State(*fields).x)
        units = np.eye(problem.n)
        found.append([[solver.curvature_times(j, e) for e in units] for j in range(problem.m)])

    solver.minimize(x0, observe)
    return np.array(path), np.array(found)


def cosh_bowls(n):
    """Return a problem that is strongly convex and not quadratic, and its Jacobian."""
    rng = np.random.default_rng(n)
    A, b = rng.normal(size=(2, 2 * n, n)) / np.sqrt(n), rng.normal(size=(2, 2 * n))

    def jac(x):
        return np.einsum("jr,jri->ji", np.sinh(A @ x - b), A) / 4 + x / 2

    def fun(x):
        return (np.cosh(A @ x - b).sum(axis=1) + x @ x) / 4

    return nq.Problem.from_function(fun, jac, n=n), jac


@pytest.mark.parametrize("number", NUMBERS)
def test_theta_is_never_positive_and_is_zero_only_at_critical_points(number):
    twin, problem = twin_of(number), problems.paper(number)
    for x0 in twin.starts(3):
        result, states = trace(problem, x0, scaling=False)
        assert all(state.theta < 0 for state in states)
        assert -1e-9 <= result.theta <= 0
        # A run of no steps reports θ(x) for B_j = I.
        for x in (x0, *(state.x for state in states[:2]), result.x):
            here, criticality = (
                nq.minimize(problem, x, scaling=False, max_iter=0),
                twin.criticality(x),
            )
            assert here.theta == pytest.approx(-criticality, rel=1e-6, abs=CRITICAL)
            assert here.theta <= 0
            assert criticality <= CRITICAL or not here.success


@scalings
@pytest.mark.parametrize("eta", [0, 1e-4, 0.85])
@pytest.mark.parametrize("number", NUMBERS)
def test_the_levels_never_rise_and_stay_above_the_values(number, eta, scaling):
    twin, problem = twin_of(number), problems.paper(number)
    for x0 in twin.starts(10):
        _, states = trace(problem, x0, eta=eta, scaling=scaling)
        levels = np.array([problem.evaluate(x0), *(state.levels for state in states)])
        rounding = 1e-13 * np.maximum(np.abs(levels[1:]), 1)
        assert np.all(np.diff(levels, axis=0) <= rounding)
        assert all(np.all(s.fun <= s.levels + r) for s, r in zip(states, rounding, strict=True))


@pytest.mark.parametrize("n", [2, 5, 12, 40])
@pytest.mark.parametrize("method", ["npqna", "pqna"])
def test_each_update_is_bfgs_and_meets_the_secant_equation(method, n):
    problem, jac = cosh_bowls(n)
    path, found = matrices(problem, np.full(n, 2.0), method=method, scaling=False, max_iter=6)
    found -= np.eye(n) * (method == "pqna")  # ωI
    assert len(found) >= 3
    before = np.array([np.eye(n)] * 2)
    for (x, new), after in zip(pairwise(path), found, strict=True):
        for old, B, y in zip(before, after, jac(new) - jac(x), strict=True):
            np.testing.assert_allclose(B @ (new - x), y, rtol=1e-9, atol=1e-13)
            np.testing.assert_allclose(B, algorithm_twin.bfgs(old, new - x, y), atol=1e-8)
            np.testing.assert_array_equal(B, B.T)
            assert np.linalg.eigvalsh(B)[0] > 0
        before = after


def test_the_update_is_skipped_where_the_curvature_is_negative():
    problem = nq.Problem([nq.Formula("cos(x1) + cos(x2)")], lower=0, upper=4)
    path, found = matrices(problem, np.array([0.1, 0.2]), scaling=False, max_iter=2)
    assert path.max() < np.pi / 2
    np.testing.assert_array_equal(found, [[np.eye(2)]] * 2)


@scalings
@pytest.mark.parametrize("memory", [1, 3, 20])
@pytest.mark.parametrize("n", [4, 30])
def test_limited_memory_is_the_dense_formula_on_the_latest_pairs(n, memory, scaling):
    problem, jac = cosh_bowls(n)
    options = {"memory": memory, "scaling": scaling, "max_iter": 6, "tol": 1e-12}
    path, found = matrices(problem, np.full(n, 2.0), **options)
    assert len(found) > 4
    S, Y = np.diff(path, axis=0), np.diff([jac(x) for x in path], axis=0)
    for k, j in np.ndindex(found.shape[:2]):
        B = Y[k, j] @ Y[k, j] / (S[k] @ Y[k, j]) * np.eye(n)
        for i in range(max(k + 1 - memory, 0), k + 1):
            B = algorithm_twin.bfgs(B, S[i], Y[i, j])
        # Scaling adds a ridge of 1e-8 in the units of the starting gradient.
        np.testing.assert_allclose(found[k, j], B, atol=(1e-5 if scaling else 1e-8) * B.max())


@engines
@scalings
@pytest.mark.parametrize("n", [3, 5, 8])
def test_unit_steps_and_superlinear_convergence(n, scaling, engine):
    problem, _ = cosh_bowls(n)
    early, late = [], []
    for x0 in np.random.default_rng(0).uniform(-3, 3, (20, n)):
        result, states = trace(problem, x0, tol=1e-12, scaling=scaling, qp_solver=engine)
        assert result.success
        errors = np.array([np.linalg.norm(state.x - result.x) for state in states])
        if not scaling:  # scaling may shrink B_j, which at times costs a late step its full length
            assert all(state.alpha == 1 for state in states if -1e-4 < state.theta < -1e-14)
        ratios = errors[1:] / errors[:-1]
        early.extend(ratios[errors[:-1] > 1e-2])
        late.extend(ratios[(errors[:-1] < 1e-6) & (errors[1:] > 1e-12)])
    # Under linear convergence the ratio of successive errors would not fall.
    assert np.median(late) < min(np.median(early) / 3, 0.1)


def test_the_nonmonotone_search_accepts_a_rise_and_the_monotone_one_does_not():
    valley = "100*(x2 - x1**2)**2 + (1 - x1)**2"
    problem = nq.Problem([nq.Formula(valley), nq.Formula(f"{valley} + (x1 - 2)**2")])

    def rise(**options):
        result, states = trace(problem, [-1.2, 1], scaling=False, max_iter=5000, **options)
        assert result.success
        return np.diff([state.fun for state in states], axis=0).max()

    assert rise(eta=0.85) > 1e-2
    assert rise(eta=0) <= 1e-14
    assert rise(eta=0.85, method="pqna") <= 1e-14
    assert rise(eta=0.85, method="npga") <= 1e-14


def assert_follows_the_twin(number, count, **options):
    """Compare the first steps with both engines."""
    twin, problem = twin_of(number), problems.paper(number)
    x0 = max(twin.starts(10), key=lambda x: twin.values(x).min())
    expected = []
    for step in algorithm_twin.steps(twin, x0, **options):
        if len(expected) == count or step["theta"] > -1e-4:
            break
        expected.append(step)
    assert expected
    for engine in ("active-set", "osqp"):
        _, states = trace(problem, x0, scaling=False, qp_solver=engine, **options)
        for state, step in zip(states[: len(expected)], expected, strict=True):
            assert state.alpha == pytest.approx(step["alpha"], rel=1e-12)
            for name, value in step.items():
                error = np.abs(getattr(state, name) - value).max()
                assert error <= 1e-6 * max(np.abs(value).max(), 1), f"{name}, step {state.nit}"


# NPGA as written needs definite Hessians, which IKK1 and VU1 lack.
@pytest.mark.parametrize(
    ("number", "method"),
    [(k, method) for k in NUMBERS for method in METHODS if method != "npga" or k not in (6, 7, 22)],
)
def test_the_first_iterates_are_the_papers(number, method):
    assert_follows_the_twin(number, 3, method=method)


@pytest.mark.parametrize("number", [1, 4, 17, 19])
@pytest.mark.parametrize(
    "options",
    [
        {"mu": 0.6},
        {"mu": 3.0},
        {"rho": 0.2, "mu": 4.0},
        {"tau": 0.9, "rho": 0.7},
        {"eta": 0.85, "mu": 2.5},
        {"omega": 7.0, "method": "pqna"},
    ],
    ids=str,
)
def test_the_papers_parameters_act_as_written(options, number):
    assert_follows_the_twin(number, 4, **options)


@scalings
@pytest.mark.parametrize("options", [{"mu": 0.3}, {"mu": 1.7}, {"mu": 50}, {"tau": 0.9}], ids=str)
@pytest.mark.parametrize("number", [1, 5, 9, 14, 22])
def test_other_step_lengths_stay_feasible_and_end_at_a_critical_point(number, options, scaling):
    twin, problem = twin_of(number), problems.paper(number)
    for x0 in twin.starts(3):
        result, states = trace(problem, x0, scaling=scaling, **options)
        assert all(np.all((twin.lower <= s.x) & (s.x <= twin.upper)) for s in states)
        assert result.success, result.message
        assert twin.criticality(result.x) <= CRITICAL
