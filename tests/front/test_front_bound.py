"""The error bound is never below the true error, and at most ten times it."""

import numpy as np
import orlib
import pytest
import two_bowls
from front_tools import assert_clean, distances, hull_points, true_error
from scipy.optimize import LinearConstraint

import npqna_fast as nq

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SEGMENT = np.linspace(0, 1, 400_001)[:, None]
TRIANGLE = [(0, 0), (1, 0), (0.3, 1)]


def assert_tight(front, truth):
    error = true_error(front.fun, truth)
    assert error <= front.error_bound <= max(10 * error, 1e-13)  # it allows for rounding


@pytest.mark.parametrize(
    ("count", "engine"),
    [(2, "auto"), (3, "osqp"), (10, "osqp"), (10, "auto"), (100, "auto"), (1000, "auto")],
)
@pytest.mark.parametrize("power", [1, 2])
def test_two_objectives(power, count, engine):
    problem = distances([(0, 0), (1, 1)], power, units=(1e-6, 1e5), convex=True)
    front = nq.pareto_front(problem, count, qp_solver=engine)
    assert_tight(front, problem.evaluate(SEGMENT * [1, 1]))


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-9])
def test_the_solvers_tolerance_is_allowed_for(tol):
    problem = nq.Problem(
        [nq.Formula(f"cosh(x1 - {c}) + exp(x2) - x2") for c in (0, 2)], convex=True
    )
    front = nq.pareto_front(problem, 300, x0=(5, 3), tol=tol)
    assert true_error(front.fun, problem.evaluate(SEGMENT * [2, 0])) <= front.error_bound


@pytest.mark.parametrize("count", [4, 11, 50])
def test_a_polygonal_front(count):
    corners = np.array([(0, 7), (1, 3), (2, 1.5), (4, 0.5), (9, 0)])
    normals = np.diff(corners, axis=0)[:, ::-1] * [-1, 1]
    rows = LinearConstraint(normals, (normals * corners[1:]).sum(axis=1), np.inf)
    problem = nq.Problem([nq.Linear(c) for c in np.eye(2)], lower=0, constraints=rows)
    assert_tight(nq.pareto_front(problem, count), corners)
    assert nq.pareto_front(problem, count, error=1e-9).error_bound <= 1e-9


@pytest.mark.parametrize("m", [2, 3])
def test_a_flat_front_has_no_error(m):
    rows = LinearConstraint(np.ones(m), 1, 1)
    problem = nq.Problem([nq.Linear(c) for c in np.eye(m)], lower=0, constraints=rows)
    assert 0 <= nq.pareto_front(problem, 30).error_bound <= 1e-10


@pytest.mark.parametrize("count", [3, 20, 100])
@pytest.mark.parametrize("centres", [np.eye(3), TRIANGLE, [(0, 0), (1, 0), (0.4, 0)]])
def test_three_objectives(centres, count):
    problem = distances(centres, units=(1, 1e3, 1e-2))
    front = nq.pareto_front(problem, count)
    assert_tight(front, problem.evaluate(hull_points(centres, 80)))


@pytest.mark.parametrize("number", orlib.NUMBERS)
@pytest.mark.parametrize("count", [10, 100])
def test_published_frontiers(number, count):
    data = orlib.Portfolio(number)
    front = nq.pareto_front(data.problem(), count)
    assert_tight(front, np.column_stack([data.variances, -data.returns]))


@pytest.mark.parametrize("error", [1e-3, 1e-7])
def test_points_are_added_until_the_error_is_met(error):
    problem = distances([(0,), (1,)], 2, convex=True)
    front = nq.pareto_front(problem, 5, error=error)
    assert front.error_bound <= error
    assert_tight(front, problem.evaluate(SEGMENT))
    assert_clean(front, problem)
    # They go where they help: as many even points do worse.
    assert nq.pareto_front(problem, len(front)).error_bound > error


def test_a_bound_below_the_solvers_tolerance():
    front = nq.pareto_front(nq.problems.paper(2), 1000)
    assert_tight(front, nq.pareto_front(nq.problems.paper(2), 20_011).fun)
    assert nq.pareto_front(nq.problems.paper(17), error=1e-8).error_bound <= 1e-8


def test_points_are_added_to_a_surface():
    problem = distances(TRIANGLE)
    front = nq.pareto_front(problem, 10, error=1e-3)
    assert front.error_bound <= 1e-3
    assert len(front) < 1500
    assert_clean(front, problem)
    assert_tight(front, problem.evaluate(hull_points(TRIANGLE, 100)))


def test_a_users_function_is_not_called_once_the_front_is_built():
    calls = []
    front = nq.pareto_front(
        two_bowls.bowls(lambda x: calls.append(x) or two_bowls.fun(x), convex=True)
    )
    calls.clear()
    assert_tight(front, np.array([*map(two_bowls.fun, SEGMENT[::100] * [2, 2, 2])]))
    assert not calls


def test_an_error_already_met_adds_nothing():
    assert len(nq.pareto_front(two_bowls.compiled_bowls(), 100, error=1e-2)) == 100


def test_an_error_out_of_reach_is_reported():
    problem = nq.Problem([nq.Formula("x1**2 + 1e9"), nq.Formula("(x1 - 1)**2")])
    with pytest.warns(RuntimeWarning, match="the error bound is .*, not 1e-09"):
        front = nq.pareto_front(problem, error=1e-9)
    assert front.error_bound > 1e-9


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (two_bowls.bowls(), "convex=True"),
        (two_bowls.compiled_bowls(convex=False), "this one is not"),
        (distances(np.eye(9)), "at most 8 objectives"),
    ],
)
def test_no_bound_without_convexity_or_past_eight_objectives(problem, words):
    assert nq.pareto_front(problem, 5, starts=2).error_bound is None
    with pytest.raises(ValueError, match=words):
        nq.pareto_front(problem, error=1e-3)
