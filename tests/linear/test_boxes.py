"""Fronts with discrete variables or a cardinality, judged by trying everything."""

import itertools
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import moocore
import numpy as np
import pytest
from models.linear import PlainHighs, commitment, knapsack, siting
from scipy.optimize import LinearConstraint

import npqna_fast as nq
from npqna_fast.front.stages.discrete.lattice import Enumerate
from npqna_fast.model.linear.form import common_step

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def no_listing(monkeypatch):
    """Small problems, which the judge can list, then go to the boxes all the same."""
    monkeypatch.setattr(Enumerate, "is_affordable", classmethod(lambda *_: False))


def efficient(values):
    return np.unique(values[moocore.is_nondominated(values)], axis=0)


def grid(*axes):
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def missed(front, truth):
    """By how much of the ranges some true point beats all that were returned."""
    span = np.maximum(np.ptp(truth, axis=0), 0.05)
    return ((front.fun[:, None] - truth) / span).max(axis=2).min(axis=0).max()


def beaten(front, truth):
    span = np.maximum(np.ptp(truth, axis=0), 0.05)
    return ((front.fun[:, None] - truth) / span).min(axis=2).max()


def random_program(seed):
    """A few integers and up to two reals, which the judge puts on a grid."""
    rng = np.random.default_rng([seed, 20])
    (whole, top), reals = [(2, 6), (3, 3), (5, 1), (2, 15)][seed % 4], int(rng.integers(3))
    n, m, squares = whole + reals, int(rng.choice([2, 2, 3])), rng.random() < 0.5
    X = grid(*[np.arange(top + 1.0)] * whole, *[np.linspace(0, 3, [0, 301, 31][reals])] * reals)
    inside, sizes, constraints = X[rng.integers(len(X))], X.max(axis=0), []
    row = rng.integers(-2, 6, n).astype(float)
    if rng.random() < 0.6:
        constraints.append(LinearConstraint(row, -np.inf, row @ inside + 0.5))
        X = X[X @ row <= row @ inside + 0.5]
    if rng.random() < 0.3:
        constraints.append(f"x1 + 2*x2 == {inside[0] + 2 * inside[1]}")
        X = X[X[:, :2] @ [1, 2] == inside[:2] @ [1, 2]]
    if rng.random() < 0.4:
        constraints.append(nq.Quadratic(2 * np.eye(n)) <= inside @ inside + 0.5)
        X = X[(X**2).sum(axis=1) <= inside @ inside + 0.5]
    objectives, values = [], []
    for _ in range(m):
        B = np.round(16 * squares * rng.normal(size=(n, n)) / sizes / n**0.5) / 16
        c = np.round(64 * (rng.normal(size=n) / sizes - B.T @ B @ (rng.random(n) * sizes))) / 64
        objectives.append(nq.Quadratic(B.T @ B, c) if squares else nq.Linear(c))
        values.append(((X @ B.T) ** 2).sum(axis=1) / 2 + X @ c)
    truth, limits = efficient(np.column_stack(values)), None
    if rng.random() < 0.3:
        limits = {0: rng.choice(truth[:, 0]) + 1e-3 * bool(reals)}
        truth = truth[truth[:, 0] <= limits[0]]
    variables = {f"x{i + 1}": nq.Integer(0, top) if i < whole else (0, 3) for i in range(n)}
    return (
        nq.Problem(objectives, variables=variables, constraints=constraints),
        limits,
        truth,
        reals,
    )


@pytest.mark.usefixtures("no_listing")
@pytest.mark.parametrize("seed", range(16))
def test_random_linear_and_quadratic_programs(seed):
    problem, limits, truth, reals = random_program(seed)
    front = nq.pareto_front(problem, 30, limits=limits)
    assert front.converged.all() and not (front.x[:, : problem.n - reals] % 1).any()
    assert beaten(front, truth) < 1e-4
    assert (front.fun.min(axis=0) <= truth.min(axis=0) + 1e-4).all()
    exact = not reals and len(truth) <= 30
    assert missed(front, truth) <= (1e-9 if exact else 0.06 if problem.m == 2 else 0.2)


@pytest.mark.usefixtures("no_listing")
@pytest.mark.parametrize(("m", "items"), [(1, 12), (2, 13), (3, 9), (4, 7)])
@pytest.mark.parametrize("unit", [1.0, 0.01, "real"])
def test_every_point_of_a_knapsack(m, items, unit):
    model = knapsack(items, m, m)
    noise = np.random.default_rng(0).uniform(1, 2, model.costs.shape)
    model = model._replace(costs=model.costs * (noise if unit == "real" else unit))
    X = grid(*[[0.0, 1.0]] * items)
    truth = efficient((X[(model.rows @ X.T)[0] <= model.high] @ model.costs.T).round(9))
    front = nq.pareto_front(model.problem(), "all")
    np.testing.assert_allclose(np.unique(front.fun.round(9), axis=0), truth)
    assert len(front) == len(truth) and front.converged.all()


@pytest.mark.parametrize("name", ["2KP50-11", "sppnw41"])
def test_published_fronts(name):
    path = Path(os.environ.get("NPQNA_DATA", "")) / "integer" / f"{name}.mop"
    if not path.exists():
        pytest.skip("NPQNA_DATA does not name a folder with vOptLib's programs")
    front = nq.pareto_front(nq.Problem.from_file(path), "all")
    assert sorted(front.fun.tolist()) == sorted(np.loadtxt(path.with_suffix(".front")).tolist())


@pytest.mark.parametrize("model", [knapsack(40), siting(4, 8), commitment(3, 4)])
def test_few_points_are_optimal_and_even(model):
    front, plain = nq.pareto_front(model.problem(), 7), PlainHighs(model, 0)
    assert len(front) == 7 and model.violation(front.x) < 1e-9
    assert plain.shortfall(front.fun) < 1e-4
    assert missed(front, plain.sweep(7)) < 0.2


def test_segments_and_the_jumps_between_them_are_kept():
    variables = {"k": nq.Integer(0, 2), "x": (0, 1)}
    front = nq.pareto_front(nq.Problem(["3*k + x", "-3*k - x"], variables=variables), 30)
    for k in range(3):
        x = front["x"][front["k"] == k]
        assert len(x) >= 8 and x.min() < 0.15 and x.max() > 0.85 and np.diff(x).max() < 0.25


@pytest.mark.parametrize("listing", [True, False])
@pytest.mark.parametrize("square", ["", " + 0*exp(k/9)"])
def test_a_limit_may_be_met_exactly(listing, square, request):
    listing or request.getfixturevalue("no_listing")
    variables = dict.fromkeys("kj", nq.Integer(0, 20))
    problem = nq.Problem([f"3*k + 5*j{square}", "4*k + 7*j"], variables=variables, maximize=1)
    assert nq.pareto_front(problem, limits={"f1": 30}).fun[-1].tolist() == [30, 42]


@pytest.mark.usefixtures("no_listing")
@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1, 1e16])
@pytest.mark.parametrize("sizes", [[1, 2.2, 4.7, 10], [0.1, 0.2, 0.3, 0.4, 0.7]])
def test_choices_in_any_unit(unit, sizes):
    costs, most = np.array([[1, 2, 3], [-3, -2, -2.5]]), sizes[-1] + sizes[0] + sizes[1]
    problem = nq.Problem(
        [nq.Linear(cost) for cost in costs],
        variables=dict.fromkeys("abc", nq.Choice(unit * np.array(sizes))),
        constraints=LinearConstraint(np.ones(3), -np.inf, most * unit),
    )
    X, front = grid(*[sizes] * 3), nq.pareto_front(problem, "all")
    truth = efficient((X[X.sum(axis=1) <= most + 1e-9] @ costs.T).round(9))
    np.testing.assert_allclose(front.fun / unit, truth, atol=1e-9)
    assert np.isin(front.x, unit * np.array(sizes)).all()


@pytest.mark.parametrize("big", [1e6, 1e12])
@pytest.mark.parametrize("cost", ["z", "z + 1e-6*x^2"])
def test_a_vast_coefficient(big, cost):
    variables = {"x": (0, 20), "z": nq.Integer(0, 1)}
    problem = nq.Problem([cost, "-x"], variables=variables, constraints=f"x <= 10 + {big}*z")
    x = nq.pareto_front(problem, 10).x
    assert x[x[:, 1] == 0, 0].max() == pytest.approx(10, abs=1e-3) and x[-1].tolist() == [20, 1]
    assert x[x[:, 1] == 0, 0].max() <= 10 + 1e-9


def test_steps_of_objectives():
    cases = [
        ([6, -10, 0], 2),
        ([0.1, 0.25, 19.99], 0.01),
        ([3e-9, 4.5e-9], 1.5e-9),
        ([1, np.pi], 0),
    ]
    for numbers, step in cases:
        assert common_step(np.array(numbers, float)) == pytest.approx(step)


def test_a_conflict_among_whole_numbers_is_named():
    constraints = {"room": "a + b + c <= 150", "even": "2*a + 4*b == c", "odd": "c == 7"}
    for top in (9, 999):
        variables = dict.fromkeys("abc", nq.Integer(0, top))
        problem = nq.Problem(["a", "b"], variables=variables, constraints=constraints)
        with pytest.raises(ValueError, match=r"allowed values.*'even'.*'odd'") as caught:
            nq.pareto_front(problem)
        assert "room" not in str(caught.value)


@pytest.mark.parametrize("solves", [1, 5, 12])
def test_a_budget_leaves_a_true_gap(solves):
    problem = knapsack(30).problem()
    with pytest.warns(RuntimeWarning, match="the budget ran out"):
        front = nq.pareto_front(problem, "all", max_evals=solves)
    assert front.nfev <= solves
    if solves > 4:
        gap = float(re.search(r"at most ([\d.]+)%", front.doubts[-1])[1]) / 100
        assert 0 < missed(front, nq.pareto_front(problem, "all").fun) <= 1.05 * gap < 0.55


def test_a_hard_program_keeps_the_time_and_marks_what_is_unproved(capfd):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (30, 250)).astype(float)
    values = weights.mean(axis=0) * rng.uniform(1, 2, (2, 250))
    model = knapsack(1)._replace(costs=-values, rows=weights, low=-np.inf, high=weights.sum(1) / 2)
    began = time.time()
    with pytest.warns(RuntimeWarning, match="not proved optimal"):
        front = nq.pareto_front(model.problem(), 8, max_time=1.5)
    assert time.time() - began < 2.5
    assert not front.converged.any() and model.violation(front.x) == 0
    assert capfd.readouterr() == ("", "")


def test_repairs_of_starts_keep_the_time():
    rows = np.random.default_rng(0).integers(0, 100, (6, 50)).astype(float)
    split = LinearConstraint(rows, rows.sum(axis=1) // 2, rows.sum(axis=1) // 2)
    variables = {"z": nq.Integer(np.zeros(50), 1)}
    problem = nq.Problem.from_function(
        lambda z: [z[0], z[1]], m=2, variables=variables, constraints=split
    )
    began = time.time()
    with pytest.raises(ValueError, match=r"no (feasible )?point"):
        nq.pareto_front(problem, max_time=0.5)
    assert time.time() - began < 1.5


@pytest.mark.parametrize("model", [knapsack(24), siting(3, 5)._replace(whole=False)])
def test_an_interrupted_run_resumes_to_the_same_front(model, tmp_path):
    whole, path = nq.pareto_front(model.problem(), 9), tmp_path / "front.checkpoint"

    def interrupt(done, total):
        if done >= 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        nq.pareto_front(model.problem(), 9, checkpoint=path, progress=interrupt)
    assert len(caught.value.front) >= 3
    resumed = nq.pareto_front(model.problem(), 9, checkpoint=path)
    np.testing.assert_allclose(resumed.fun, whole.fun, rtol=1e-12)


def test_workers_share_the_boxes():
    problem = knapsack(24).problem()
    with ThreadPoolExecutor(2) as executor:
        shared = nq.pareto_front(problem, "all", executor=executor)
    np.testing.assert_array_equal(shared.x, nq.pareto_front(problem, "all").x)


def test_a_heuristic_for_many_integers_says_so():
    weights = np.arange(1.0, 41)
    problem = nq.Problem.from_function(
        lambda z: np.column_stack([z @ weights, -z @ weights[::-1]]),
        vectorized=True,
        variables={"z": nq.Integer(np.zeros(40), 1)},
    )
    with pytest.warns(RuntimeWarning, match="a heuristic chose the values of 40"):
        nq.pareto_front(problem, 10, max_evals=300)
    with pytest.raises(ValueError, match="n_points='all' needs"):
        nq.pareto_front(problem, "all")


def on_each_support(make, n, most, least, count=12):
    """The fronts of all the problems in which the signs of the variables are given."""
    fronts = []
    for signs in itertools.product((0, 1, -1) if least else (0, 1), repeat=n):
        if (used := np.count_nonzero(signs)) == most or (least and used < most):
            signs = np.array(signs)
            lower = np.select([signs == 0, (signs > 0) & (least > 0)], [0, least], -np.inf)
            upper = np.select([signs == 0, signs < 0], [0, -least], np.inf)
            try:
                problem = make(lower, upper, [])
            except ValueError:
                continue
            fronts.append(nq.pareto_front(problem, count).fun)
    return efficient(np.vstack(fronts))


@pytest.mark.parametrize("risk", ["variance", "tail", "function"])
@pytest.mark.parametrize(("least", "floor"), [(0, 0), (0.25, 0), (0.3, -0.5)])
def test_a_cardinality(risk, least, floor):
    rng, n = np.random.default_rng(3), 4 if floor else 5
    returns = rng.normal(size=(12, n)) * np.arange(1, n + 1) + np.arange(n)
    S, budget = np.cov(returns.T), LinearConstraint(np.ones(n), 1, 1)
    own = nq.Smooth(lambda x: x @ S @ x / 2, lambda x: S @ x)
    first = {"variance": nq.Quadratic(S), "tail": nq.CVaR(-returns, alpha=0.7), "function": own}

    def make(lower, upper, more, risk="variance" if risk == "function" else risk):
        objectives = [first[risk], nq.Linear(-returns.mean(axis=0))]
        bounds = {"lower": np.maximum(lower, floor), "upper": upper}
        return nq.Problem(objectives, **bounds, constraints=[budget, *more], convex=True)

    problem = make(-np.inf, np.inf, [nq.Cardinality(2, least)], risk)
    front, truth = nq.pareto_front(problem, 15), on_each_support(make, n, 2, least)
    assert front.converged.all() and len(front) == 15
    assert (front.x != 0).sum(axis=1).max() == 2 and np.abs(front.x[front.x != 0]).min() >= least
    assert beaten(front, truth) < 1e-4 and missed(front, truth) < 0.1
    result = nq.minimize(problem, np.full(n, 1 / n))
    assert result.success and np.count_nonzero(result.x) <= 2
    assert (result.fun - truth).min(axis=1).max() < 1e-6


def test_the_best_subset_of_a_regression():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 14)) + rng.normal(size=(30, 1))
    b = A[:, :6] @ rng.normal(size=6) + rng.normal(size=30)
    problem = nq.Problem(nq.LeastSquares(A, b), constraints=nq.Cardinality(3))
    subsets = [list(some) for some in itertools.combinations(range(14), 3)]
    best = min(subsets, key=lambda some: np.linalg.lstsq(A[:, some], b, rcond=None)[1][0])
    assert nq.pareto_front(problem).x[0].nonzero()[0].tolist() == best
    runs = nq.multistart(problem, rng.normal(size=(2, 14)))
    assert [x.nonzero()[0].tolist() for x in runs.x] == [best] * 2
    with pytest.warns(RuntimeWarning, match=r"1 of 1 points are not proved.*max_iter"):
        assert not nq.pareto_front(problem, max_iter=3).converged.any()


@pytest.mark.parametrize(
    ("most", "floor", "x"), [(0, -9, [0, 0]), (1, 0.5, [1, 0]), (5, -9, [1, 3])]
)
def test_a_cardinality_that_leaves_no_choice(most, floor, x):
    objective, limit = "(x1 - 1)^2 + (x2 - 3)^2", nq.Cardinality(most)
    problem = nq.Problem(objective, lower=[floor, -9], constraints=limit)
    np.testing.assert_allclose(nq.pareto_front(problem).x, [x], atol=1e-9)


def test_a_cardinality_without_convexity_is_a_doubt():
    problem = nq.Problem("sin(x1) + sin(x2) + x3", lower=-2, upper=2, constraints=nq.Cardinality(1))
    with pytest.warns(RuntimeWarning, match="not known to be convex"):
        assert nq.pareto_front(problem).x.tolist() == [[0, 0, -2]]


def test_bad_cardinalities():
    for arguments in [(1.5,), (True,), ("2",), (-1,), (2, -0.1), (2, np.nan), (2, [1, 2])]:
        with pytest.raises((TypeError, ValueError), match="Cardinality's"):
            nq.Cardinality(*arguments)
    with pytest.raises(ValueError, match="keep 3 variables from 0"):
        nq.Problem(nq.L1(), n=3, lower=0.1, constraints=nq.Cardinality(2))
    for objective in (nq.Linear([1, 2, 3]), nq.Quadratic(np.eye(3))):
        constraints = ["x1 + x2 + x3 == 1", nq.Cardinality(2)]
        problem = nq.Problem(objective, lower=0, upper=0.4, constraints=constraints)
        assert "Cardinality(2)" in repr(problem)
        with pytest.raises(ValueError, match=r"infeasible.*Cardinality\(2\)"):
            nq.pareto_front(problem)
