"""pareto_front where local solves alone would fail, or cost too much."""

import warnings

import numpy as np
import pytest
from front_tools import gap_ratio, nearest, widest_hole
from scipy.optimize import NonlinearConstraint

import npqna_fast as nq
from npqna_fast import problems
from npqna_fast.front.geometry import selection
from npqna_fast.front.geometry.points import Points, nondominated
from npqna_fast.front.search.stage import Search

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ALONG, SEEDS = np.linspace(0, 1, 1000), range(20)


def pass_rate(is_right, seeds=SEEDS):
    return np.mean([is_right(seed) for seed in seeds])


def shifted(name, first, shift, **sizes):
    """A test problem whose box has moved in all but its first variables."""
    problem = problems.get(name, **sizes)
    moves = shift * (np.arange(problem.n) >= first)
    box = {"lower": problem.lower + moves, "upper": problem.upper + moves}
    return nq.Problem(list(problem._objectives), **box)


def test_zdt4_off_centre():
    def is_right(seed):
        front = nq.pareto_front(shifted("ZDT4", 1, 1.7), seed=seed)
        return (
            np.abs(front.x[:, 1:]).max() <= 1e-6
            and front.converged.sum() == 100
            and gap_ratio(front.fun) <= 1.1
            and np.abs(front.fun[[0, -1]] - [[0, 1], [1, 0]]).max() <= 1e-4
        )

    assert pass_rate(is_right) >= 0.9


@pytest.mark.parametrize(
    ("name", "m", "power", "size"),
    [("DTLZ1", 3, 1, 0.5), ("DTLZ3", 3, 2, 1), ("DTLZ4", 3, 2, 1), ("DTLZ2", 5, 2, 1)],
)
def test_dtlz_off_centre(name, m, power, size):
    problem = shifted(name, m - 1, 0.137, m=m)
    truth = np.random.default_rng(0).dirichlet(np.ones(m), 3000)
    truth *= size / np.linalg.norm(truth, power, axis=1, keepdims=True)
    fronts = [nq.pareto_front(problem, seed=seed).fun for seed in SEEDS]
    errors = [np.abs(np.linalg.norm(fun, power, axis=1) - size).max() for fun in fronts]
    holes = [widest_hole(fun, truth) / nearest(fun).mean() for fun in fronts]
    assert {len(fun) for fun in fronts} == {100}
    assert np.mean(np.less_equal(errors, 1e-4)) >= 0.9
    assert np.mean(np.less_equal(holes, 1.6 if m == 3 else 2)) >= 0.7


def test_a_front_where_every_derivative_is_infinite():
    front = nq.pareto_front(problems.get("ZDT6"))
    assert len(front) == 100
    assert front.converged.all()
    assert not front.x[:, 1:].any()
    assert front.ideal[0] <= 0.2808 + 1e-3


def test_a_function_with_hidden_kinks_and_steps():
    def fun(x):
        g = np.abs(x[1:3] - x[0] / 2).sum() + np.floor(8 * np.abs(x[3] - 0.4))
        return x[0] + g, (1 - x[0]) ** 2 + g

    front = nq.pareto_front(nq.Problem.from_function(fun, n=4, lower=0, upper=1), 50)
    assert front.nfev <= 35_000
    assert widest_hole(front.fun, np.column_stack([ALONG, (1 - ALONG) ** 2])) <= 0.03


@pytest.mark.parametrize(
    ("keywords", "most"),
    [({"lower": -2, "upper": 2}, 3000), ({"convex": True}, 3000), ({}, 15_000)],
)
def test_a_flat_minimum_costs_few_calls(keywords, most):
    seen = []

    def fun(x):
        seen.append(x.tobytes())
        return x @ x, np.sum((x - 1) ** 4)

    front = nq.pareto_front(nq.Problem.from_function(fun, n=3, m=2, **keywords), 20)
    assert front.converged.sum() == 20
    assert np.ptp(front.x, axis=1).max() <= 1e-3
    assert len(seen) == front.nfev <= most
    assert len(set(seen)) >= 0.9 * len(seen)


def test_a_wrong_gradient_is_reported():
    def fun(x):
        return x @ x, (x - 1) @ (x - 1)

    problem = nq.Problem.from_function(fun, lambda x: [x + 3, 2 * x + 1], n=3, lower=-2, upper=2)
    with pytest.warns(RuntimeWarning, match="no point of the front is certified"):
        assert not nq.pareto_front(problem, 10).converged.any()


def test_an_objective_that_is_infinite_on_a_bound_is_reported():
    with pytest.warns(RuntimeWarning, match="'f1' is arbitrary"):
        nq.pareto_front(nq.Problem(["log(x1) + sin(x2)", "1 - x1"], lower=0, upper=1), 10)


def test_a_piece_beyond_a_flat_end():
    first = "(x2 - 3.87)^2 + sqrt(x3) - x1^1.3 - (x1 - 1.22)^2"
    second = "sqrt(x3) + tanh((x1 - 0.2)^2) + x2^1.3 + sqrt(x2)"
    problem = nq.Problem([first, second], lower=0, upper=6)
    assert pass_rate(lambda seed: nq.pareto_front(problem, 30, seed=seed).ideal[1] <= 1e-6) >= 0.9


@pytest.mark.parametrize("rule", ["x1 + x2 <= 1000", "x1 + x2 <= 1.3", "x2 - x3 == 0.25"])
def test_the_search_runs_under_linear_constraints(rule):
    centres = {"x2": 0.3, "x3": 0.05, "x4": 0.8, "x5": 0.65}
    g = " + ".join(f"7*({x} - {c})^2 + 1 - cos(33*({x} - {c}))" for x, c in centres.items())
    objectives = [f"x1*(1 + {g})", f"(1 - x1)*(1 + {g})"]
    problem = nq.Problem(objectives, lower=0, upper=1, constraints=rule)

    def is_right(seed):
        fun = nq.pareto_front(problem, 20, seed=seed).fun
        return widest_hole(fun, np.column_stack([ALONG, 1 - ALONG])) <= 0.05

    assert pass_rate(is_right) >= 0.9


def convex_dtlz2(x, m=8):
    """With fourth powers, almost all of the box is near 0 in the first objectives."""
    angles, size = np.pi / 2 * x[:, : m - 1], 1 + ((x[:, m - 1 :] - 0.4) ** 2).sum(axis=1)
    cosines = np.cumprod(np.column_stack([size, np.cos(angles)]), axis=1)
    return (cosines * np.column_stack([np.sin(angles), np.ones(len(x))])) ** 4


def twisted_sphere(x):
    """UF8's kind: the other variables must follow the first two, and need not where x2 is 0."""
    a, b, n = np.pi / 2 * x[:, 0], np.pi / 2 * x[:, 1], x.shape[1]
    best = 0.5 + 0.5 * x[:, 1:2] * np.sin(4 * a[:, None] + np.arange(2, n) * np.pi / n)
    misses = 32 * ((x[:, 2:] - best) ** 2).reshape(len(x), -1, 3).mean(axis=1)
    return np.column_stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)]) + misses


@pytest.mark.parametrize(("fun", "n", "m"), [(convex_dtlz2, 12, 8), (twisted_sphere, 20, 3)])
def test_every_objective_keeps_its_range(fun, n, m):
    problem = nq.Problem.from_function(fun, n=n, m=m, lower=0, upper=1, vectorized=True)

    fronts = [nq.pareto_front(problem, 60, max_evals=8000, seed=seed) for seed in range(7)]
    ranges = np.array([np.ptp(front.fun, axis=0) for front in fronts])
    assert np.mean(ranges.min(axis=1) >= 0.6) >= 0.8
    assert np.abs(np.median(ranges, axis=0) - 1).max() <= 0.2


def test_a_budget_is_used_while_few_points_are_known():
    def fun(x):
        g = np.abs(x[:, 1:] - 0.3).sum(axis=1)
        return np.column_stack([x[:, 0] + g, 1 - x[:, 0] + g])

    specks = NonlinearConstraint(lambda x: np.sin(7 * np.pi * x[0]) ** 2, -np.inf, 1e-2)
    box = {"n": 4, "m": 2, "lower": 0, "upper": 1}
    problem = nq.Problem.from_function(fun, **box, constraints=specks, vectorized=True)
    with warnings.catch_warnings(action="ignore"):
        fronts = [nq.pareto_front(problem, 20, max_evals=4000, seed=seed) for seed in range(3)]
    assert min(front.nfev for front in fronts) >= 3600
    assert np.median([len(np.unique((7 * front.x[:, 0]).round())) for front in fronts]) >= 7


def test_an_ample_budget_leaves_enough_to_certify_a_constrained_front():
    def fun(x):
        return np.column_stack([(x**2).sum(axis=1), ((x - 1) ** 2).sum(axis=1)])

    hole = NonlinearConstraint(lambda x: (x[0] - 2) ** 2 + x[1] ** 2, 1, np.inf)
    box = {"n": 2, "m": 2, "lower": -2, "upper": 3}
    problem = nq.Problem.from_function(fun, **box, constraints=hole, vectorized=True)
    for seed in range(2):
        assert nq.pareto_front(problem, 40, max_evals=6000, seed=seed).converged.mean() >= 0.9


def test_no_point_of_a_grid_beats_a_small_problem():
    """Basins cross along these fronts, and a solve stays in the one that it starts in."""
    grid = np.stack(np.meshgrid(*[np.linspace(-2, 2, 201)] * 2), axis=-1).reshape(-1, 2)

    def is_right(seed):
        a, b, c, d = np.random.default_rng(seed).uniform(-1, 1, 4).round(2)
        texts = [f"sin(3*x1 + {a}*x2) + {b}*x2", f"abs(x1*x2 - {c}) + cos(4*x2) + {d}*x1", "x1^2"]
        problem = nq.Problem(texts[: 2 + seed % 2], lower=-2, upper=2)
        fun, best = nq.pareto_front(problem, 30, seed=seed).fun, problem.evaluate(grid)
        best = best[nondominated(best)]
        return ((fun[:, None] - best) / np.ptp(best, axis=0)).min(axis=2).max() <= 0.01

    with warnings.catch_warnings(action="ignore"):
        assert pass_rate(is_right) >= 0.9


@pytest.mark.parametrize("size", [2500, 30_000])
def test_many_known_points_are_thinned_evenly(size):
    t = np.append(np.random.default_rng(0).random(size - 2), [0, 1])
    fun = selection.best_of(Points.evaluated(t[:, None], np.column_stack([t, 1 - t])), 2000).fun
    assert len(np.unique(fun[:, 0])) == len(fun) == 2000
    assert np.diff(np.sort([0, *fun[:, 0], 1])).max() <= 1 / 2000 + 2 * np.diff(np.sort(t)).max()


def test_an_elite_that_has_collapsed_is_not_taken_for_the_front(monkeypatch):
    def collapse(search, allowance):
        search.archive.keep(search.archive.rows()[1][:, 1].argmin(keepdims=True))
        return True

    monkeypatch.setattr(Search, "is_repeatable", collapse)
    front = nq.pareto_front(problems.get("ZDT2", 6), 20)
    assert "local solves" in [step.stage for step in front.log]
    np.testing.assert_allclose(front.fun[:, 1], 1 - front.fun[:, 0] ** 2, atol=1e-6)
    assert len(front) == 20 and np.ptp(front.fun, axis=0).min() > 0.99


@pytest.mark.parametrize(("ripple", "children"), [(0, 600), (1, 3000)])
def test_the_challenge_is_slight_only_where_no_solve_shows_another_basin(ripple, children):
    behind = f"(y - 0.4)^2 + {ripple}*(1 - cos(25*(y - 0.4)))"
    problem = nq.Problem(
        [f"x + {behind}", f"1 - x^2 + {behind}"],
        variables={"x": (0, 1), "y": (0, 1)},
        constraints="x^2 + y^2 <= 1.1",
    )
    log = nq.pareto_front(problem, 20).log
    assert [step.evaluations for step in log if step.stage == "challenge"] == [children]
