"""The error bound for 4 to 8 objectives, and its two kernels beside Qhull and HiGHS."""

import pickle
import re

import numpy as np
import pytest
from front_tools import assert_clean, distances, gap_ratio, normalise, true_error
from scipy.optimize import LinearConstraint, linprog
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.distance import cdist

import npqna_fast as nq
from npqna_fast.front.bound import certify, sandwich
from npqna_fast.front.bound.depth import Hull
from npqna_fast.front.bound.polyhedron import Polyhedron

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def revealed(fun, minimiser, count=2000):
    """The error that random weighted sums show. ``minimiser`` maps rows of weights to values."""
    rng, m = np.random.default_rng(0), fun.shape[1]
    weights = np.vstack([rng.dirichlet(np.full(m, shape), count // 2) for shape in (0.2, 1)])
    truth = minimiser(weights / np.ptp(fun, axis=0))
    # The kernel only picks the likeliest, which HiGHS then measures.
    likely = Hull(normalise(fun)).depths(normalise(truth, fun)).argsort()[-3:]
    return true_error(fun, truth[likely])


def bowls(m, n, units=1.0):
    """A problem, and the values at the exact minimisers of its weighted sums."""
    centres = np.random.default_rng(m + n).normal(size=(m, n))
    problem = distances(centres, units=units)

    def minimiser(weights):
        weights = weights * units
        return problem.evaluate(weights @ centres / weights.sum(axis=1, keepdims=True))

    return problem, minimiser


@pytest.mark.parametrize("m", [2, 4, 6])
@pytest.mark.parametrize("zeros", [0, 0.4])
def test_the_polyhedron_has_qhulls_vertices(m, zeros):
    rng, outer = np.random.default_rng(m), Polyhedron(m)
    planes = [np.append(-axis, 0) for axis in np.eye(m)]
    for _ in range(40):
        w = rng.random(m) * (rng.random(m) >= zeros)
        s = w.sum() - np.linalg.norm(w) * rng.uniform(0.99, 1)
        heights = np.where(outer.depths > -np.inf, outer.vertices @ w, np.inf)
        if outer.cut(heights.argmin(), w, s):
            planes.append(np.append(-w, s))
    lid = np.append(np.ones(m), -1e6)
    theirs = HalfspaceIntersection(np.array([*planes, lid]), np.full(m, 2.0)).intersections
    theirs = theirs[theirs.sum(axis=1) < 9e5]
    ours = outer.vertices[outer.depths > -np.inf]
    assert len(ours) == outer.count == len(theirs) > m
    assert cdist(theirs, ours).min(axis=1).max() < 1e-7


@pytest.mark.parametrize(("count", "m"), [(1, 4), (3, 8), (60, 5), (900, 8)])
@pytest.mark.parametrize("ties", [False, True])
def test_depths_agree_with_highs(count, m, ties):
    rng = np.random.default_rng(count)
    points, ys = rng.random((count, m)), rng.random((12, m)) - 0.3
    if ties:
        points, ys = (3 * points).round() / 3, (3 * ys).round() / 3
    rows, cost = np.column_stack([points.T, -np.ones(m)]), np.eye(count + 1)[-1]
    bounds = [(0, None)] * count + [(None, None)]
    theirs = [linprog(cost, rows, y, [1 - cost], [1], bounds).fun for y in ys]
    np.testing.assert_allclose(Hull(points).depths(ys), theirs, atol=1e-9)


@pytest.mark.parametrize(
    ("m", "n", "count"),
    [(4, 5, 100), (5, 9, 100), (6, 6, 3), (8, 9, 30), (7, 2, 100), (4, 1, 100), (8, 1, 50)],
)
def test_it_holds_and_is_tight(m, n, count):
    problem, minimiser = bowls(m, n, np.geomspace(1e-6, 1e6, m))
    front = nq.pareto_front(problem, count)
    if count < m:  # too few points to show the ranges
        assert front.error_bound > 0.1
    else:
        error = revealed(front.fun, minimiser)
        assert error <= front.error_bound <= 3 * error


@pytest.mark.parametrize("seed", range(6))
def test_a_curve_has_no_hole_and_reaches_the_ends_within_it(seed):
    centres = np.random.default_rng(seed).normal(size=(6, 1))
    front = nq.pareto_front(distances(centres), 100)
    assert len(front) == 100
    assert np.all(front.ideal <= 1e-4 * front.nadir)
    assert gap_ratio(front.fun[front.x[:, 0].argsort()]) < 2
    assert front.error_bound is not None


def test_limits_and_convex_constraints():
    centres = np.random.default_rng(0).normal(size=(5, 2))
    problem = distances(centres, constraints=["x1^2 + x2^2 <= 0.5"])
    limit = problem.evaluate([0, 0])[2]
    front = nq.pareto_front(problem, 40, limits={2: limit})
    grid = np.indices((301, 301)).reshape(2, -1).T / 200 - 0.75
    truth = problem.evaluate(grid[(grid**2).sum(axis=1) <= 0.5])
    error = revealed(front.fun, lambda _: truth[truth[:, 2] <= limit])
    assert error <= front.error_bound <= 3 * error
    point = front.best(0, {1: front.fun[:, 1].mean()}, blend=True)
    assert point.x @ point.x <= 0.5 + 1e-8
    assert point.fun[2] <= limit + 1e-8


def test_a_linear_problem_against_all_its_vertices():
    costs = np.random.default_rng(0).normal(size=(5, 6))
    problem = nq.Problem([nq.Linear(c) for c in costs], lower=0, upper=1, maximize=[1, 3])
    sign, corners = np.array([1, -1, 1, -1, 1]), np.indices([2] * 6).reshape(6, -1).T
    front = nq.pareto_front(problem, 30)
    error = true_error(sign * front.fun, sign * (corners @ costs.T))
    assert error <= front.error_bound <= 1.7 * error
    exact = nq.pareto_front(problem, 30, error=1e-8)
    assert true_error(sign * exact.fun, sign * (corners @ costs.T)) <= exact.error_bound <= 1e-8


@pytest.mark.parametrize("m", [4, 8])
def test_a_flat_front_has_no_error(m):
    rows = LinearConstraint(np.ones(m), 1, 1)
    problem = nq.Problem([nq.Linear(c) for c in np.eye(m)], lower=0, constraints=rows)
    assert 0 <= nq.pareto_front(problem, 30).error_bound <= 1e-10


@pytest.mark.parametrize("others", [["x1^2", "3*(x1 - 1)^2"], ["7 + 0*x1", "x2^2"]])
def test_repeated_and_constant_objectives_change_nothing(others):
    problem = nq.Problem(["x1^2", "(x1 - 1)^2", *others])
    front, line = nq.pareto_front(problem, 20), np.linspace(0, 1, 10_001)
    error = true_error(front.fun[:, :2], np.column_stack([line**2, (line - 1) ** 2]))
    assert error <= front.error_bound <= 1.7 * error


def test_the_solvers_tolerance_is_allowed_for():
    centres = np.random.default_rng(0).normal(size=(4, 3))
    problem = distances(centres, 2, convex=True)
    front = nq.pareto_front(problem, 100, tol=1e-2)
    truth = problem.evaluate(np.random.default_rng(1).dirichlet(np.full(4, 0.5), 2000) @ centres)
    assert revealed(front.fun, lambda _: truth) <= front.error_bound < 0.1


@pytest.mark.parametrize(("m", "error"), [(4, 5e-3), (6, 3e-2)])
def test_points_are_added_until_the_error_is_met(m, error):
    problem, minimiser = bowls(m, 7)
    front = nq.pareto_front(problem, 20, error=error)
    assert error / 4 <= revealed(front.fun, minimiser) <= front.error_bound <= error
    assert_clean(front, problem)
    assert len(nq.pareto_front(problem, 20, error=0.5)) == 20


@pytest.mark.parametrize(
    ("m", "module", "limit", "size"),
    [
        (3, certify, "_MOST_POINTS", 2000),
        (4, sandwich, "MOST_POINTS", 2000),
        (6, sandwich, "MOST_VERTICES", 30_000),
    ],
)
def test_it_says_early_what_can_be_met(m, module, limit, size, monkeypatch):
    monkeypatch.setattr(module, limit, size)
    problem, _ = bowls(m, 7)
    with pytest.warns(RuntimeWarning, match=f"not 1e-07: .*{size:,}.* should be met") as caught:
        early = nq.pareto_front(problem, 20, error=1e-7)
    offer = float(re.search(r"error=(\S+)", str(caught[0].message))[1])
    full = nq.pareto_front(problem, 20, error=offer)
    assert full.error_bound <= offer < early.error_bound
    assert len(early) < len(full)


def test_a_bound_that_the_limits_cut_short_still_holds(monkeypatch):
    monkeypatch.setattr(sandwich, "MOST_VERTICES", 200)
    problem, minimiser = bowls(6, 7)
    front = nq.pareto_front(problem, 50)
    assert 2 * revealed(front.fun, minimiser) < front.error_bound < 1


def test_an_error_below_rounding_is_reported():
    problem = nq.Problem(["x1^2 + 1e13", "(x1 - 1)^2", "(x1 - 2)^2", "(x1 - 3)^2"])
    with pytest.warns(RuntimeWarning, match="not 1e-06: the accuracy of the solves"):
        assert nq.pareto_front(problem, 10, error=1e-6).error_bound > 1e-6


def test_it_is_the_same_however_it_is_reached(tmp_path):
    problem, _ = bowls(5, 4)
    front = nq.pareto_front(problem, 30)
    front.save(tmp_path / "front.npz")
    assert nq.load(tmp_path / "front.npz").error_bound == front.error_bound > 0
    assert pickle.loads(pickle.dumps(front)).error_bound == front.error_bound
    assert front[:10].error_bound is None
    plain = nq.pareto_front(problem, 30, error=0.03)
    for _ in range(2):
        logged = nq.pareto_front(problem, 30, error=0.03, checkpoint=tmp_path / "log")
        np.testing.assert_array_equal(logged.fun, plain.fun)
        assert logged.error_bound == plain.error_bound
