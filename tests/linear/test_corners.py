"""Linear fronts, judged by listing the polytope's vertices and by a plain use of HiGHS."""

import itertools

import numpy as np
import pytest
from models.linear import LinearModel, PlainHighs, energy, transport
from scipy import sparse
from scipy.optimize import linprog

import npqna_fast as nq

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def polytope(seed, m):
    """Small whole numbers, so that many vertices are degenerate and many facets parallel."""
    rng = np.random.default_rng([seed, m])
    rows = rng.integers(0, 5, (4, 4)).astype(float)
    costs = rng.integers(-4, 5, (m, 4)).astype(float)
    return LinearModel(
        costs, sparse.csr_array(rows), np.full(4, -np.inf), rows.sum(1) + 1, 0.0, 3.0
    )


def true_corners(model):
    """The vertices' values that no mix of the others is as good as."""
    rows = np.vstack([model.rows.toarray(), np.eye(4), -np.eye(4)])
    limits, found = np.concatenate([model.high, [3] * 4, [0] * 4]), []
    for some in map(list, itertools.combinations(range(12), 4)):
        if abs(np.linalg.det(rows[some])) > 1e-9:
            x = np.linalg.solve(rows[some], limits[some])
            found += [model.costs @ x] * bool((rows @ x <= limits + 1e-9).all())
    found = np.unique(np.round(found, 9) + 0.0, axis=0)
    found = found[[(found <= y).all(axis=1).sum() == 1 for y in found]]

    def is_corner(i):
        others = np.delete(found, i, axis=0)
        ones = np.ones(len(others))
        return (
            not len(ones) or not linprog(0 * ones, others.T, found[i] + 1e-8, [ones], [1]).success
        )

    return found[[is_corner(i) for i in range(len(found))]]


def assert_same_points(found, truth, tolerance=1e-7):
    assert len(found) == len(truth)
    assert np.abs(found[:, None] - truth).max(axis=2).min(axis=0).max() <= tolerance


@pytest.mark.parametrize("m", [1, 2, 3, 4])
@pytest.mark.parametrize("seed", range(6))
def test_all_corners_are_listed(seed, m):
    model = polytope(seed, m)
    front = nq.pareto_front(model.problem(), "all")
    assert_same_points(front.fun, true_corners(model))
    assert front.converged.all() and model.violation(front.x) < 1e-9
    assert front.error_bound < 1e-8


@pytest.mark.parametrize("m", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_the_knee_is_a_corner(seed, m):
    model = polytope(seed, m)
    corners, front = true_corners(model), nq.pareto_front(model.problem(), 30)
    scores = (corners / np.maximum(np.ptp(front.fun, axis=0), 1e-9)).sum(axis=1)
    if scores.min() < scores[corners.argmin(axis=0)].min() - 1e-3 and m == 2:
        assert np.abs(corners - front.knee().fun).max(axis=1).min() < 1e-8
    best = (front.fun / np.maximum(np.ptp(front.fun, axis=0), 1e-9)).sum(axis=1).min()
    assert best == pytest.approx(scores.min(), abs=1e-6)
    assert len(front) == (30 if len(corners) > 1 else 1)


def test_points_between_corners_are_free():
    model = transport(3, 4)
    corners, front = (nq.pareto_front(model.problem(), count) for count in ("all", 1000))
    assert (len(front), front.nfev) == (1000, corners.nfev)
    assert np.abs(corners.fun[:, None] - front.fun).max(axis=2).min(axis=1).max() == 0
    assert PlainHighs(model).shortfall(front.fun[::100]) < 1e-7
    assert front.error_bound < 1e-9


@pytest.mark.parametrize("model", [energy(72, 1), transport(8, 40), transport(3, 6, 1)])
@pytest.mark.parametrize("count", [2, 3, 12])
def test_points_are_optimal_even_and_priced(model, count):
    front, plain = nq.pareto_front(model.problem(), count), PlainHighs(model)
    span = np.ptp(front.fun, axis=0)
    assert len(front) == count and model.violation(front.x) < 1e-8
    assert plain.shortfall(front.fun) < 1e-6
    np.testing.assert_allclose(front.fun.min(0) / span, plain.sweep(2).min(0) / span, atol=1e-7)
    gaps = np.linalg.norm(np.diff(front.fun / span, axis=0), axis=1)
    assert gaps.max() < 1.6 * gaps.mean()
    # The multipliers are dual feasible, and only active rows have any.
    levels, sizes = (model.rows @ front.x.T).T, front.weights @ np.abs(model.costs)
    reduced = front.weights @ model.costs + front.multipliers @ model.rows
    assert (reduced > -1e-7 * sizes.max()).all()
    assert np.abs(reduced * front.x).max() < 1e-6 * np.abs(front.fun).max()
    limits = np.where(front.multipliers > 0, model.high, model.low)
    assert np.abs((levels - limits)[np.abs(front.multipliers) > 1e-7]).max() < 1e-7


def test_shadow_prices_have_the_signs_of_algorithm_1():
    kink = nq.MaxAffine([[-3, -1], [0, 0]], [3, 0]) <= 0.5
    constraints = {"need": "x1 + 2*x2 >= 2", "kink": kink, "mix": "-x1 - x2 <= -1.35"}
    front = nq.pareto_front(nq.Problem(["x1", "x2"], lower=0, constraints=constraints), 20)
    assert front.log[0].solver == "HiGHS"
    assert min(front.multipliers[name].max() for name in constraints) > 0.1
    for weights, multipliers in zip(front.weights[1:-1], front.multipliers[1:-1], strict=True):
        result = nq.minimize(
            nq.Problem(nq.Linear(weights), lower=0, constraints=constraints), [1, 1]
        )
        np.testing.assert_allclose(multipliers, result.multipliers, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_kinks_and_tails_agree_with_algorithm_1(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(12, 3)), rng.normal(size=12)
    first = [
        nq.L1(1, A, b),
        nq.CVaR(A, b),
        nq.MaxAffine(A, b),
        nq.Formula("abs(x1 - 1) + max(x2, -x3)"),
    ]
    problem = nq.Problem([first[seed], nq.L1(offset=[1, -1, 2])], lower=-2, upper=2)
    corners = nq.pareto_front(problem, "all").fun
    sampled = nq.pareto_front(problem, 15, qp_solver="active-set").fun
    np.testing.assert_allclose(np.interp(sampled[:, 0], *corners.T), sampled[:, 1], atol=1e-5)
    np.testing.assert_allclose(corners[[0, -1]], sampled[[0, -1]], atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_corners_do_not_depend_on_units(seed):
    model, rng = transport(3, 5, seed), np.random.default_rng(seed)
    columns, rows, money = (10 ** rng.uniform(-9, 9, size) for size in (15, 8, (2, 1)))
    matrix = sparse.csr_array(rows[:, None] * model.rows.toarray() * columns)
    odd = LinearModel(money * model.costs * columns, matrix, rows * model.low, rows * model.high)
    found, plain = (nq.pareto_front(each.problem(), "all").fun for each in (odd, model))
    assert_same_points(found / money.T, plain, 1e-6)


def test_limits_cut_the_front():
    model = energy(72, 1)
    whole = nq.pareto_front(model.problem(), 3).fun
    limits = {"f1": whole[1:, 0].mean(), "f2": whole[:2, 1].mean()}
    front = nq.pareto_front(model.problem(), 6, limits=limits)
    assert (front.fun <= [*limits.values()]).all()
    np.testing.assert_allclose(front.fun.max(axis=0), [*limits.values()], rtol=1e-8)
    with pytest.raises(ValueError, match=r"infeasible.*the limit on 'f1'.*the limit on 'f2'|more"):
        nq.pareto_front(model.problem(), limits={"f1": whole[0, 0] * 1.0001, "f2": whole[2, 1] + 1})


def test_a_large_model_in_three_objectives():
    model = transport(4, 100)
    third = np.random.default_rng(1).uniform(0, 9, model.costs.shape[1])
    model = model._replace(costs=np.vstack([model.costs, third]))
    front = nq.pareto_front(model.problem(), 15)
    assert (len(front), front.log[0].solver) == (15, "HiGHS")
    assert PlainHighs(model).shortfall(front.fun) < 1e-4


def test_a_large_model_descends():
    model = energy(48, 1)
    start = np.zeros(model.costs.shape[1])
    start[2] = start[4:52] = 1200
    result = nq.minimize(model.problem(), start)
    assert result.success and (result.fun < model.costs @ start).all()
    assert PlainHighs(model).least([1, 0], [np.inf, result.fun[1] + 1e-7])[0] == pytest.approx(
        result.fun[0]
    )


def test_an_unbounded_objective_and_a_curved_front_are_refused():
    with pytest.raises(ValueError, match="'f2' is unbounded above"):
        nq.pareto_front(nq.Problem(["x1", "x2"], lower=0, constraints="x2 <= x1", maximize=1))
    with pytest.raises(ValueError, match="no corners to list"):
        nq.pareto_front(nq.Problem(["x1^2", "(x1 - 1)^2"]), "all")


@pytest.mark.parametrize("solves", [1, 3, 9, 16])
def test_a_budget_leaves_a_coarse_front_and_a_true_gap(solves):
    model = transport(8, 40)
    with pytest.warns(RuntimeWarning, match="the budget ran out") as said:
        front = nq.pareto_front(model.problem(), 40, max_evals=solves)
    assert front.nfev <= solves and len(front) >= solves - 4
    if solves > 8:
        whole = nq.pareto_front(model.problem(), 60).fun
        span = np.ptp(whole, axis=0)
        missed = ((front.fun[:, None] - whole) / span).max(axis=2).min(axis=0).max()
        assert missed <= 1.05 * float(str(said[0].message).split("at most ")[1].split("%")[0]) / 100
        assert np.linalg.norm(np.diff(front.fun / span, axis=0), axis=1).max() < 5 / len(front)
