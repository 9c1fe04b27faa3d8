"""A front within a budget, and what is left of one after an exception."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from front_tools import distances, widest_hole

import npqna_fast as nq

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore:.*the budget ran out (at|before every)"
)

N = 6
ALONG = np.linspace(0, 1, 500)


def bowls(x):
    return [x @ x, (x - 1) @ (x - 1)]


def rippled(x):
    y = x[1:] - 0.3
    g = 1 + np.sum(y**2 + 2 - 2 * np.cos(8 * y))
    return [x[0], g - x[0] ** 2 / g]


def kinked(x):
    g = np.abs(x[1:] - 0.3).sum()
    return [x[0] + g, 1 - x[0] + g]


BOX = {"lower": [0] + [-2] * (N - 1), "upper": [1] + [3] * (N - 1)}
# Each problem's function, its keywords and its true front.
CASES = {
    "convex": (bowls, {"convex": True}, N * np.column_stack([ALONG, 1 - ALONG]) ** 2),
    "no box": (bowls, {}, N * np.column_stack([ALONG, 1 - ALONG]) ** 2),
    "rippled": (rippled, BOX, np.column_stack([ALONG, 1 - ALONG**2])),
    "kinked": (kinked, BOX, np.column_stack([ALONG, 1 - ALONG])),
}


def watched(name, fault=None, after=np.inf, **more):
    """Return the problem, and the list of the points that its function is given."""
    function, keywords, _ = CASES[name]
    seen = []

    def fun(x):
        if len(seen) >= after:
            raise fault
        seen.append(x.copy())
        return function(x)

    return nq.Problem.from_function(fun, n=N, m=2, **keywords, **more), seen


def assert_sound(front, name):
    np.testing.assert_allclose(front.fun, [CASES[name][0](x) for x in front.x], atol=1e-12)
    assert (front.fun[:, None] <= front.fun[None]).all(axis=2).sum() == len(front)
    assert np.array_equal(front.converged, np.isfinite(front.weights).all(axis=1))


def assert_same(front, other):
    for name in ("x", "fun", "weights", "converged"):
        np.testing.assert_array_equal(getattr(front, name), getattr(other, name))


@pytest.mark.parametrize("budget", [1, 2, 7, 30, 111, 600, 2500])
@pytest.mark.parametrize("name", CASES)
def test_a_budget_is_never_exceeded_and_is_counted(name, budget):
    problem, seen = watched(name)
    front = nq.pareto_front(problem, 40, max_evals=budget)
    assert 0 < len(seen) == front.nfev <= budget
    assert 0 < len(front) <= 40
    assert_sound(front, name)


@pytest.mark.parametrize("name", CASES)
def test_no_point_is_evaluated_twice_and_the_next_front_starts_afresh(name):
    problem, seen = watched(name)
    first = nq.pareto_front(problem, 30)
    assert len({x.tobytes() for x in seen}) == len(seen) == first.nfev
    assert_same(nq.pareto_front(problem, 30), first)
    assert len(seen) == 2 * first.nfev


def test_a_function_that_two_terms_share_is_counted_rightly():
    seen = []

    def bowl(x):
        seen.append(x.tobytes())
        return x @ x

    objectives = [nq.Smooth(bowl), nq.Smooth(bowl) - nq.Linear([2, 2])]
    front = nq.pareto_front(nq.Problem(objectives, lower=-2, upper=2), 10)
    assert len(set(seen)) <= front.nfev <= len(seen)


@pytest.mark.parametrize(
    ("name", "budgets"),
    [("convex", (500, 1000, 4000)), ("kinked", (600, 1500, 4000)), ("rippled", (2000, 6000))],
)
def test_a_small_budget_gives_a_coarse_front_of_full_extent(name, budgets):
    fronts = [nq.pareto_front(watched(name)[0], 40, max_evals=budget) for budget in budgets]
    holes = [widest_hole(front.fun, CASES[name][2]) for front in fronts]
    assert holes[0] <= 0.25
    assert holes[-1] <= 0.025
    assert len(fronts[-1]) == 40


def test_certified_points_are_critical_and_the_others_are_marked():
    front = nq.pareto_front(watched("rippled")[0], 100, max_evals=2600)
    assert 0 < front.converged.sum() < len(front)
    assert np.abs(front.x[front.converged, 1:] - 0.3).max() <= 1e-5
    assert f"{front.converged.sum()} certified" in front.summary()


def test_a_budget_that_is_not_reached_changes_nothing_on_a_convex_problem():
    problem = watched("convex")[0]
    ample = nq.pareto_front(problem, 20, max_evals=10**6, max_time=1e6)
    np.testing.assert_array_equal(ample.x, nq.pareto_front(problem, 20).x)
    assert ample.converged.all()
    assert ample.error_bound < 0.01


def test_a_budget_holds_for_formulas_constraints_and_whole_numbers():
    texts = ["x1^2 + x2^2 + x3", "(x1 - 2)^2 + sin(3*x2) + (x3 - 4)^2"]
    for third in ((0, 5), nq.Integer(0, 5)):
        variables = {"x1": (0, 3), "x2": (0, 3), "x3": third}
        problem = nq.Problem(texts, variables=variables, constraints=["x1*x2 >= 1"])
        for budget in (150, 2000):
            front = nq.pareto_front(problem, max_evals=budget)
            assert front.nfev <= budget
            assert (front["x1"] * front["x2"]).min() >= 1 - 1e-9


def test_an_error_that_the_budget_cannot_reach_is_reported():
    with pytest.warns(RuntimeWarning, match="budget ran out"):
        front = nq.pareto_front(distances([(0, 0), (1, 2)]), 10, error=1e-9, max_evals=500)
    assert len(front) > 10
    assert front.error_bound is None


def test_no_feasible_point_within_the_budget_is_an_error():
    problem = nq.Problem(["x1", "sin(x2)"], lower=0, upper=9, constraints=["sin(x1*x2) >= 2"])
    with pytest.raises(RuntimeError, match=r"gave a feasible point.*Raise max_evals"):
        nq.pareto_front(problem, max_evals=5)


@pytest.mark.parametrize("name", CASES)
def test_the_clock_ends_a_front(name, monkeypatch):
    (problem, seen), now = watched(name), time.time()
    for clock in ("time", "perf_counter"):  # an evaluation takes a second, and nothing else does
        monkeypatch.setattr(time, clock, lambda: now + len(seen))
    front = nq.pareto_front(problem, 100, max_time=700)
    monkeypatch.undo()
    assert_sound(front, name)
    assert len(front) > 1
    assert len(seen) < nq.pareto_front(problem, 100).nfev


def test_the_starts_leave_time_for_the_front_when_steps_cost_more_than_values(monkeypatch):
    def jac(x):
        steps.append(0)
        return [4 * x**3 + 2 * x, 4 * (x - 1) ** 3 + 2 * (x - 1)]

    def fun(x):
        return [np.sum(x**4 + x**2), np.sum((x - 1) ** 4 + (x - 1) ** 2)]

    steps, now = [], time.time()
    problem = nq.Problem.from_function(fun, jac, n=N, m=2)
    for clock in ("time", "perf_counter"):
        monkeypatch.setattr(time, clock, lambda: now + len(steps))
    front = nq.pareto_front(problem, 20, max_time=1000)
    monkeypatch.undo()
    assert front.converged.sum() == 20
    assert len(steps) <= 1000


def test_the_clock_cuts_a_solve_short():
    def slow(x):
        time.sleep(0.002)
        return bowls(x)

    front = nq.pareto_front(nq.Problem.from_function(slow, n=50, m=2), max_time=0.1)
    assert front.nfev <= 50
    assert not front.converged.any()


@pytest.mark.parametrize("name", CASES)
def test_workers_and_a_resume_give_the_same_arrays(name, tmp_path, monkeypatch):
    def run(problem, **keywords):
        return nq.pareto_front(problem, 30, max_evals=1500, seed=3, **keywords)

    whole, path = run(watched(name)[0]), tmp_path / "log"
    with ThreadPoolExecutor(2) as executor:
        assert_same(shared := run(watched(name)[0], executor=executor), whole)
    assert whole.nfev <= shared.nfev <= 1500  # workers do not know each other's points
    # The list of points would otherwise make it another problem each time.
    monkeypatch.setattr("npqna_fast.storage.digests.problem_digest", lambda _: name)
    with pytest.raises(KeyboardInterrupt):
        run(watched(name, KeyboardInterrupt, 0.7 * whole.nfev)[0], checkpoint=path)
    problem, seen = watched(name)
    assert_same(run(problem, checkpoint=path), whole)
    assert len(seen) < 0.7 * whole.nfev


@pytest.mark.parametrize("fault", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("name", CASES)
def test_an_exception_carries_the_front_so_far(name, fault):
    for after, least in ((0, 0), (1200, 2)):
        with pytest.raises(fault) as caught:
            nq.pareto_front(watched(name, fault, after)[0])
        assert len(caught.value.front) >= least
        assert caught.value.front.nfev <= after + 1
    assert_sound(caught.value.front, name)


def test_marks_and_counts_are_saved_sliced_and_merged(tmp_path):
    front = nq.pareto_front(watched("rippled")[0], 100, max_evals=2600)
    front.save(tmp_path / "front.npz")
    assert_same(nq.load(tmp_path / "front.npz"), front)
    assert front[front.converged].converged.all()
    assert np.array_equal(front[::2].merge(front[1::2]).converged, front.converged)
    assert not nq.Front(front.x, front.fun).converged.any()


@pytest.mark.parametrize(
    ("keywords", "kind"),
    [
        ({"max_evals": 0}, ValueError),
        ({"max_evals": 10.5}, ValueError),
        ({"max_evals": True}, TypeError),
        ({"max_time": -1}, ValueError),
        ({"max_time": np.nan}, ValueError),
        ({"max_time": "1h"}, TypeError),
    ],
)
def test_a_bad_budget_is_named(keywords, kind):
    with pytest.raises(kind, match=next(iter(keywords))):
        nq.pareto_front(distances(np.eye(2)), **keywords)
