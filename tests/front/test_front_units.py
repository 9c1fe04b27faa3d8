"""Fronts in any units, with far origins, and with ends that are hard to reach."""

import moocore
import numpy as np
import pytest
from other_units import KINDS, Case, numbers
from scipy.optimize import LinearConstraint

import npqna_fast as nq

pytestmark = pytest.mark.filterwarnings("error")
CASES = [(kind, k) for kind in KINDS for k in numbers(kind)[:: 1 if kind == "formula" else 4]]


def assert_ends(front, first, last, atol=1e-6):
    assert len(front) > 2
    np.testing.assert_allclose(front.fun[[0, -1]], [first, last], atol=atol)


def assert_same_front(front, plain):
    assert len(front) == len(plain)
    span = np.where(np.ptp(plain.fun, axis=0) > 1e-9, np.ptp(plain.fun, axis=0), 1)
    ours, theirs = ((f.fun - plain.ideal) / span for f in (front, plain))
    np.testing.assert_allclose(ours.min(axis=0), 0, atol=1e-5)
    ref = np.full(len(span), 1.1)
    assert moocore.hypervolume(ours, ref=ref) >= 0.98 * moocore.hypervolume(theirs, ref=ref)
    assert (front.error_bound is None) == (plain.error_bound is None)
    assert (front.error_bound or 0) <= 4 * (plain.error_bound or 0) + 1e-6


@pytest.mark.parametrize(("kind", "number"), CASES)
def test_a_front_is_that_of_the_plain_problem(kind, number):
    for seed, boxed in ((number, True), (number + 1, False)):
        if number == 22 and not boxed:  # its first objective has no minimum
            continue
        case = Case(number, kind, seed, boxed)
        u, x = (None, None) if boxed else (start[0] for start in case.starts(1))
        front = nq.pareto_front(case.problem, 20, x0=x)
        assert_same_front(front, nq.pareto_front(case.plain, 20, x0=u))


def test_a_far_minimum():
    problem = nq.Problem([nq.Formula("(x1 - 1e5)^2 + (x2 - 1)^2"), nq.L1([0, 1])])
    assert_ends(nq.pareto_front(problem, 20), (0, 1), (1, 0))


@pytest.mark.parametrize("mean", [1e3, 1e5, 1e7])
def test_a_lasso_path_ignores_the_mean_of_its_data(mean):
    rng = np.random.default_rng(0)
    A = np.c_[rng.normal(size=(40, 7)), np.ones(40)]
    y, size = A @ rng.normal(size=8) + rng.normal(size=40), nq.L1([1] * 7 + [0])
    shifted, plain = (
        nq.pareto_front(nq.Problem([nq.LeastSquares(A, y + c), size]), 30) for c in (mean, 0)
    )
    # Another solver takes data that is far from 0, and places the points a little differently.
    assert (np.abs(shifted.fun - plain.fun) <= 0.005 * np.ptp(plain.fun, axis=0)).all()
    np.testing.assert_allclose(shifted.fun[[0, -1]], plain.fun[[0, -1]], rtol=1e-5, atol=1e-5)
    residuals = shifted.x @ A.T - (y + mean)
    gradients = residuals @ A[:, :7]
    gaps = (gradients * shifted.x[:, :7]).sum(axis=1) + abs(gradients).max(axis=1) * shifted.fun[
        :, 1
    ]
    assert max(gaps.max(), np.abs(residuals.sum(axis=1)).max()) <= 1e-5
    assert shifted.error_bound <= 1.2 * plain.error_bound


def test_a_small_unit():
    terms = [nq.Formula(f"(x1/1e-6 - {c})^2 + (x2 - 1)^2") for c in (1, 3)]
    assert_ends(nq.pareto_front(nq.Problem(terms, lower=0, upper=[1e-5, 5]), 20), (0, 4), (4, 0))


def test_a_function_of_a_unix_time():
    c = 1.7e9
    problem = nq.Problem.from_function(
        lambda x: np.hypot(1, x[0] - c - [0, 4]) + (x[1] - [0, 1]) ** 2,
        n=2,
        lower=[c - 10, -np.inf],
        upper=[c + 10, np.inf],
    )
    front = nq.pareto_front(problem, 20)
    assert len(front) == 20
    np.testing.assert_allclose(front.ideal, 1, atol=1e-6)


@pytest.mark.parametrize("side", [1e6, 1e12, 1e20])
def test_vast_bounds_are_as_none(side):
    def fun(x):
        return x @ x, (x[0] - 2) ** 2 + (x[1] - 1) ** 4

    boxed = nq.pareto_front(nq.Problem.from_function(fun, n=2, lower=-side, upper=side), 30)
    assert_same_front(boxed, nq.pareto_front(nq.Problem.from_function(fun, n=2), 30))


def test_a_box_whose_centre_overflows():
    terms = [nq.Formula("exp(x1) + x2^2"), nq.Formula("(x1 - 2)^2 + (x2 - 1)^2")]
    front = nq.pareto_front(nq.Problem(terms, lower=0, upper=1e6), 20)
    assert_ends(front, (1, 5), (np.e**2 + 1, 0))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("power", [2, 4])
def test_a_common_minimiser_is_one_point_in_any_units(unit, power):
    u = f"(x1/{unit} - 3)"
    terms = [nq.Formula(f"{u}^{power} + (x2 - 1)^2"), nq.Formula(f"2*{u}^2 + (x2 - 1)^{power}")]
    front = nq.pareto_front(nq.Problem(terms), 20)
    np.testing.assert_allclose(front.x / [unit, 1], [[3, 1]], atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_singular_covariance_with_short_sales(seed):
    returns = np.random.default_rng(seed).normal(0.001, 0.02, (20, 60))
    terms = [nq.Quadratic(2 * np.cov(returns.T)), nq.Linear(-returns.mean(axis=0))]
    budget = LinearConstraint(np.ones(60), 1, 1)
    front = nq.pareto_front(nq.Problem(terms, lower=-1, upper=1, constraints=budget), 30)
    assert len(front) == 30
    assert abs(front.ideal[0]) <= 1e-12
    assert front.error_bound < 0.01


def test_a_covariance_in_single_precision():
    returns = np.random.default_rng(0).normal(0.001, 0.02, (20, 60))
    budget = LinearConstraint(np.ones(60), 1, 1)
    fronts = []
    for kind in (np.float32, np.float64):
        terms = [nq.Quadratic(2 * np.cov(returns.T).astype(kind)), nq.Linear(-returns.mean(axis=0))]
        problem = nq.Problem(terms, lower=0, upper=1, constraints=budget)
        fronts.append(nq.pareto_front(problem, 30, error=1e-3))
    single, double = fronts
    assert single.error_bound <= 1e-3
    risk = np.interp(single.fun[:, 1], *double.fun[::-1, ::-1].T)
    np.testing.assert_allclose(single.fun[:, 0], risk, atol=2e-3 * np.ptp(risk))
    assert nq.Problem(nq.Quadratic(np.float32([[1.1, 1.2], [1.2, 1.1]]))).convex is False


def test_a_quartic_minimum_takes_few_calls():
    calls = []

    def fun(x):
        calls.append(1)
        return np.sum(x**2), np.sum((x - 1) ** 4)

    front = nq.pareto_front(nq.Problem.from_function(fun, n=3, m=2, lower=-2, upper=2), 20)
    assert_ends(front, (0, 3), (3, 0), atol=0.02)
    assert len(calls) < 10_000


def test_a_minimum_that_is_never_reached():
    problem = nq.Problem([nq.Formula("x1"), nq.Formula("1/x1")], lower=1)
    with pytest.warns(RuntimeWarning, match="end for 'f2' may be short"):
        front = nq.pareto_front(problem, 10)
    assert front.error_bound is None
    with pytest.raises(ValueError, match="'f2' is unbounded below"):
        nq.pareto_front(nq.Problem([nq.Formula("x1"), nq.Formula("-log(x1)")], lower=1), 10)
