"""The methods for large data, against Clarabel. None of these may fall back on Algorithm 1."""

import tracemalloc

import convex_data as data
import numpy as np
import pytest
from conic_oracle import Oracle
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.signal import lfilter
from scipy.spatial.distance import pdist

import npqna_fast as nq
from npqna_fast.solver import choose
from npqna_fast.solver.data import costs
from npqna_fast.solver.interior import pricing
from npqna_fast.solver.newton import method, quadratic
from npqna_fast.solver.newton.solver import NewtonSolver


@pytest.fixture
def alone(monkeypatch):
    """Take up even small problems, and fail a test that needs Algorithm 1."""
    monkeypatch.setattr(costs, "is_large", lambda *_: True)
    monkeypatch.setattr(method, "_FEW", 4)
    monkeypatch.setattr(method, "_FEW_SPARSE", 4)
    monkeypatch.setattr(quadratic, "_LEAST_ORDER", 12)
    monkeypatch.setattr(choose, "Npqna", lambda *_: pytest.fail("fell back"))


def is_even(front):
    gaps = np.linalg.norm(np.diff(front.fun / np.ptp(front.fun, axis=0), axis=0), axis=1)
    return gaps.max() <= 1.06 * gaps.mean()


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("build", data.STRUCTURED)
def test_a_front_is_right_even_and_within_its_bound(alone, build, store):
    problem = build(24, int(store is np.asarray), store)
    front, oracle = nq.pareto_front(problem, 9), Oracle(problem)
    assert len(front) == 9
    assert is_even(front)
    oracle.check_front(front, 2)
    weights = [0.3, 0.7] / np.ptp(front.fun, axis=0)
    assert (front.fun @ weights).min() - oracle.least(weights) <= front.error_bound < 0.03


@pytest.mark.parametrize("build", [data.mean_cvar, data.group_lasso, data.logistic_groups])
def test_descents_end_on_the_front_with_exact_zeros(alone, build):
    problem = build(24, 3, np.asarray)
    starts = np.random.default_rng(0).dirichlet(np.ones(24), 3)
    runs, before = nq.multistart(problem, starts), problem.evaluate(starts)
    assert runs.success.all()
    assert (runs.fun <= before).all()
    Oracle(problem).check(runs.x[0], runs.fun[0], runs.weights[0], np.abs(before[0]))
    assert (runs.x == 0).any(axis=1).all()
    assert np.abs(runs.x[runs.x != 0]).min() > 1e-7
    assert (nq.minimize(problem, starts[2]).x == runs.x[2]).all()


def test_screened_rows_give_the_whole_answer_and_the_budgets_multiplier(alone):
    R = data.returns(4000, 8)
    objective, cap = nq.CVaR(-R, alpha=0.7), LinearConstraint(np.arange(8) < 4, ub=0.2)
    problem = nq.Problem(objective, lower=0, constraints=[data.budget(8), cap])
    result = nq.minimize(problem, np.eye(8)[7])
    Oracle(problem).check(result.x, result.fun, result.weights, result.fun)
    # CVaR is homogeneous, so it is the sum of each limit times its price.
    assert result.multipliers[1] > 0
    assert -result.multipliers @ [1, 0.2] == pytest.approx(result.fun[0], rel=1e-6)


@pytest.mark.parametrize("build", [data.lasso, data.group_lasso, data.mean_cvar])
def test_a_limit_is_met_and_reached(alone, build):
    problem = build(24, 0, np.asarray)
    most = nq.pareto_front(problem, 3).fun[1, 1]
    front = nq.pareto_front(problem, 6, limits={1: most})
    assert front.fun[:, 1].max() == pytest.approx(most, rel=1e-7)
    Oracle(problem, [(problem._objectives[1], most)]).check_front(front, 5)


@pytest.mark.parametrize("variance", [0, 30])
def test_assets_that_are_left_out_join_when_they_are_worth_it(alone, monkeypatch, variance):
    monkeypatch.setattr(pricing, "_SPARE", 1)
    R = data.returns(300, 70)
    risk = nq.CVaR(-R, alpha=0.8) + variance * nq.Quadratic(np.cov(R.T))
    limits = [data.budget(70), LinearConstraint(np.arange(70) % 2, 0.2, 0.4)]
    problem = nq.Problem([risk, nq.Linear(-R.mean(axis=0))], lower=0, constraints=limits)
    Oracle(problem).check_front(nq.pareto_front(problem, 7))


@pytest.mark.parametrize("alpha", [0.5, 0.999])
def test_fixed_variables_repeated_rows_and_idle_columns(alone, alpha):
    rng = np.random.default_rng(0)
    A = (rng.normal(size=(220, 20)) + 3 * rng.normal(size=(220, 1))).round()
    A[:, 1], A[:, 2] = A[:, 0], 0
    lower, upper = -np.ones(20), np.ones(20)
    lower[3] = upper[3] = 0.1
    rows = [data.budget(20), data.budget(20), LinearConstraint(rng.normal(size=(3, 20)), -0.3, 0.3)]
    objectives = [nq.CVaR(A, rng.normal(size=220), alpha=alpha), nq.Linear(rng.normal(size=20))]
    problem = nq.Problem(objectives, lower=lower, upper=upper, constraints=rows)
    Oracle(problem).check_front(nq.pareto_front(problem, 5))


def test_an_objective_that_is_constant_on_the_region_leaves_one_point(alone):
    problem = data.mean_cvar(26, 0, np.asarray)
    flat = nq.Problem([problem._objectives[0], nq.L1()], lower=0, constraints=data.budget(26))
    (found,) = nq.pareto_front(flat, 5).fun
    assert found == pytest.approx([Oracle(problem).least(np.array([1.0, 0])), 1], rel=1e-7)


def test_a_full_working_set_drops_its_zeros(alone, monkeypatch):
    monkeypatch.setattr(quadratic, "MOST_WORKING", 60)
    A, b = data.regression(20, 400)
    fit = nq.LeastSquares(A[:10], b[:10]) + nq.LeastSquares(A[10:], b[10:])
    problem = nq.Problem([fit, nq.GroupL2(np.arange(400) // 2)])
    Oracle(problem, [(problem._objectives[1], 4)]).check_front(
        nq.pareto_front(problem, 4, limits={1: 4})
    )


WIDE = {
    "squares": lambda A, b, G: nq.Problem([nq.LeastSquares(A, b), G]),
    "logistic": lambda A, b, G: nq.Problem([nq.Logistic(A, np.sign(b)), G]),
    "huber": lambda A, b, G: nq.Problem([nq.Huber(A, b), G]),
    "sparse groups": lambda A, b, G: nq.Problem([nq.LeastSquares(A, b), G + 0.3 * nq.L1()]),
    "positive": lambda A, b, G: nq.Problem([nq.LeastSquares(A, b), G], lower=0),
    "correlated": lambda A, b, G: nq.Problem([nq.LeastSquares(A.cumsum(axis=1), b), G]),
}


@pytest.mark.parametrize("sweeps", [True, False], ids=["descent", "dual"])
@pytest.mark.parametrize("kind", WIDE)
def test_uneven_groups_in_wide_data(alone, monkeypatch, kind, sweeps):
    if kind == "squares" or not sweeps:
        monkeypatch.setattr(quadratic, "MOST_WORKING", 40)  # which must not limit the columns
    if not sweeps:
        monkeypatch.setattr(quadratic, "_WIDEST", 1)
    groups = np.random.default_rng(1).integers(0, 50, 200)
    problem = WIDE[kind](*data.regression(40, 200, 1), nq.GroupL2(groups))
    front = nq.pareto_front(problem, 8, limits={1: 4})
    assert len(front) == 8
    assert kind != "squares" or np.count_nonzero(front.x[0]) > 30
    Oracle(problem, [(problem._objectives[1], 4)]).check_front(front, 2)


def ridges(n):
    rng = np.random.default_rng(2)
    d, centre = rng.uniform(0.1, 1, n), rng.normal(size=n) * (rng.random(n) < 0.05)
    return {
        "elastic net": nq.L1() + nq.LeastSquares(np.eye(n), np.zeros(n)),
        "off centre": nq.L1() + nq.LeastSquares(sparse.diags_array(d), 0.1 * centre),
        "repeated rows": nq.LeastSquares(sparse.vstack([sparse.eye_array(n)] * 2), 0.01),
        "with groups": nq.GroupL2(np.arange(n) // 4) + nq.Quadratic(sparse.diags_array(d)),
    }


@pytest.mark.parametrize("kind", ridges(1))
@pytest.mark.parametrize("loss", [nq.LeastSquares, nq.Huber])
@pytest.mark.parametrize("shape", [(40, 300), (200, 120)], ids=["wide", "tall"])
def test_ridges_beside_a_loss(alone, shape, loss, kind):
    problem = nq.Problem([loss(*data.regression(*shape, 1)), ridges(shape[1])[kind]])
    front = nq.pareto_front(problem, 6, limits={1: 3})
    assert len(front) == 6
    Oracle(problem, [(problem._objectives[1], 3)]).check_front(front, 2)


def test_a_wide_elastic_net_needs_no_hessian(alone):
    A, b = data.regression(400, 6000)
    net = 0.01 * nq.L1() + nq.LeastSquares(sparse.eye_array(6000), 0)
    tracemalloc.start()
    front = nq.pareto_front(nq.Problem([nq.LeastSquares(A, b), net]), 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 3 * A.nbytes
    assert np.count_nonzero(front.x[1]) > 500
    for x, (fit, penalty) in zip(front.x[1:-1], front.weights[1:-1], strict=True):
        pull = fit / penalty * (b - A @ x) @ A
        assert x == pytest.approx(pull - pull.clip(-0.01, 0.01), abs=1e-7)


def test_wide_groups_take_little_memory():
    A, b = data.regression(150, 6000)
    tracemalloc.start()
    problem = nq.Problem([nq.LeastSquares(A, b), nq.GroupL2(np.arange(6000) // 20)])
    front = nq.pareto_front(problem, 10, limits={1: 10.5})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.count_nonzero(front.x[0]) > 500
    assert peak <= 3 * A.nbytes


def test_a_whole_path_of_nearly_dependent_groups_takes_little_memory(alone):
    A, b = data.regression(100, 6000)
    A = lfilter([1], [1, -0.9], A)
    tracemalloc.start()
    front = nq.pareto_front(
        nq.Problem([nq.LeastSquares(A, b), nq.GroupL2(np.arange(6000) // 20)]), 6
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 4 * A.nbytes  # the term's copy of the data is one of them
    assert front.fun[0, 0] <= 1e-9 * front.fun[-1, 0]
    # The most that any x with no more penalty could gain, by convexity.
    gradients = (front.x @ A.T - b) @ A
    steepest = np.linalg.norm(gradients.reshape(6, -1, 20), axis=2).max(axis=1)
    gaps = (gradients * front.x).sum(axis=1) + steepest * front.fun[:, 1]
    assert gaps.max() <= 1e-6 * front.fun[-1, 0]


def test_total_variation_uses_a_sparse_factor(alone):
    y, D = data.image(18)
    problem = nq.Problem([nq.LeastSquares(sparse.eye_array(len(y)), y), nq.L1(1, D)], lower=0)
    front = nq.pareto_front(problem, 6)
    Oracle(problem).check_front(front, 2)
    assert np.ptp(front.x[-1]) < 1e-7


@pytest.mark.parametrize("sums", [False, True])
def test_three_objectives(alone, monkeypatch, sums):
    traits = NewtonSolver.traits.fget
    preferring = property(lambda solver: traits(solver)._replace(prefers_sums=sums))
    monkeypatch.setattr(NewtonSolver, "traits", preferring)
    problem = data.doses(24, 0, sparse.csr_array)
    A = sparse.random_array((200, 24), density=0.2, random_state=0, format="csr")
    problem = nq.Problem([*problem._objectives, nq.SquaredHinge(A, -0.5)], lower=0)
    front = nq.pareto_front(problem, 12)
    assert len(front) == 12
    Oracle(problem).check_front(front, 3)
    assert pdist(front.fun / np.ptp(front.fun, axis=0)).min() > 0.05
    assert front.error_bound < 0.1


@pytest.mark.parametrize("interior", [False, True])
def test_the_units_of_variables_and_objectives_do_not_matter(alone, interior):
    A, b = data.regression(250, 20)
    fronts = []
    for units, factor in ((np.ones(20), 1), (10 ** np.linspace(-5, 6, 20), 1e-9)):
        fit = nq.L1(1, A / units, b) if interior else nq.Huber(A / units, b)
        front = nq.pareto_front(nq.Problem([factor * fit, nq.L1(1 / units)]), 6)
        fronts.append(front.fun / [factor, 1])
    assert fronts[1] / fronts[0].max(axis=0) == pytest.approx(
        fronts[0] / fronts[0].max(axis=0), abs=5e-3
    )


def test_what_the_methods_cannot_solve_goes_to_algorithm_1():
    R = data.returns(300, 4)
    with pytest.raises(ValueError, match="unbounded"):
        nq.pareto_front(nq.Problem([nq.CVaR(-R), nq.Linear(-R.mean(axis=0))], lower=0), 5)
    risk = nq.CVaR(-R) <= 1e-4
    problem = nq.Problem(nq.Linear(R[0]), lower=0, constraints=[data.budget(4), risk])
    assert nq.minimize(problem, np.ones(4)).status == nq.Status.INFEASIBLE
    A, b = data.regression(40, 16)
    boxed = nq.Problem([nq.LeastSquares(A, b), nq.GroupL2(np.arange(16) // 4)], lower=-0.2)
    Oracle(boxed).check_front(nq.pareto_front(boxed, 4))


def test_memory_stays_within_three_times_the_data(alone):
    R = -data.returns(20_000, 25)
    tracemalloc.start()
    problem = nq.Problem([nq.CVaR(R), nq.Linear(R.mean(0))], lower=0, constraints=data.budget(25))
    nq.pareto_front(problem, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 3 * R.nbytes


def test_a_front_that_cannot_fit_is_refused():
    problem = nq.Problem([nq.LeastSquares(sparse.eye_array(10**6), 1), nq.L1()])
    with pytest.raises(MemoryError, match="1,000,000 points"):
        nq.pareto_front(problem, 10**6)


@pytest.mark.parametrize("seed", range(4))
def test_a_constraint_that_costs_little_is_still_met(seed):
    rng = np.random.default_rng(seed)
    (A, B), (a, b) = rng.normal(size=(2, 60, 130)) / 11, rng.normal(size=(2, 60))
    cap = np.maximum(b, 0).sum()
    objectives = [nq.LeastSquares(A, a), nq.Linear(rng.normal(size=130))]
    problem = nq.Problem(objectives, lower=-2, upper=2, constraints=nq.Hinge(B, b) <= cap)
    front = nq.pareto_front(problem, 30)
    assert len(front) == 30
    assert np.maximum(front.x @ B.T + b, 0).sum(axis=1).max() <= cap * (1 + 1e-8)
