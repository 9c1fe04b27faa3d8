"""Easy fronts in awkward forms come out right, and what cannot be confirmed is a doubt."""

import warnings
from collections import Counter

import numpy as np
import pytest
from awkward_fronts import FAMILIES, verdict
from front_tools import distances, gap_ratio

import npqna_fast as nq
from npqna_fast.front import scalarise
from npqna_fast.front.context import Outcome
from npqna_fast.front.geometry.points import Points
from npqna_fast.front.routes.local import LocalSolves
from npqna_fast.front.stages import ends

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_of_awkward_fronts(name):
    verdicts = Counter(verdict(name, seed) for seed in range(8))
    assert not verdicts["wrong"]
    assert verdicts["right"] >= 7


def test_mass_against_sag_reaches_both_ends_and_the_knee():
    bar = nq.Problem(["h*b", "1/(b*h^3)"], variables={"b": (0.01, 10), "h": (0.01, 10)})
    front = nq.pareto_front(bar, 30)
    np.testing.assert_allclose(front.fun[[0, -1]], [[1e-4, 1e8], [100, 1e-4]], rtol=1e-9)
    assert len(front) == 30
    assert (front.fun / front.nadir).sum(axis=1).min() < 1e-3
    assert gap_ratio(front.fun) < 2


@pytest.mark.parametrize("rows", [[0, 0], [0, 1]], ids=["one point", "a short end"])
def test_wrong_ends_are_repaired(monkeypatch, rows):
    def blunt(context, rough, *_):
        return scalarise.sums(context, rough.x, np.array([[1.0, 0], [1, 1]])[rows], warm=False), ()

    monkeypatch.setattr(ends, "sharpen", blunt)
    front = nq.pareto_front(nq.Problem(["x1^2", "(x1 - 2)^2"]), 10)
    assert len(front) == 10
    np.testing.assert_allclose(front.x[[0, -1], 0], [0, 2], atol=1e-6)


def test_a_false_certificate_is_a_doubt_and_leaves_no_bound():
    def jac(x):  # it hides that the second objective falls along x2
        return [[2 * x[0], 0], [2 * (x[0] - 1), 0]]

    def fun(x):
        return [x[0] ** 2, (x[0] - 1) ** 2 + (x[1] - 2) ** 2]

    with pytest.warns(RuntimeWarning, match="'f2' may be short"):
        front = nq.pareto_front(nq.Problem.from_function(fun, jac, n=2, m=2, convex=True), 10)
    assert front.error_bound is None
    assert front.ideal[1] < 1e-3


def test_nothing_that_was_evaluated_beats_a_point():
    seen = []

    def rough(x):
        g = np.abs(x[1:] - 0.3).sum() + 0.1 * np.floor(9 * x[1]) % 2
        seen.append([x[0] + g, (1 - x[0]) ** 2 + g])
        return seen[-1]

    front = nq.pareto_front(nq.Problem.from_function(rough, n=3, lower=0, upper=1), 30)
    leads = (front.fun[:, None] - np.array(seen)).min(axis=2)
    assert leads.max() < 1e-4


def test_optimal_starts_are_kept_when_a_budget_is_tiny():
    problem = nq.Problem.from_function(lambda x: [x @ x, (x - 1) @ (x - 1)], n=8, m=2)
    starts = np.linspace(0, 1, 20)[:, None] * np.ones(8)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the budget ran out before every end")
        front = nq.pareto_front(problem, 20, starts=starts, max_evals=60)
    np.testing.assert_allclose(front.x, starts, atol=1e-3)


def test_a_budget_says_what_it_lacks():
    with pytest.warns(RuntimeWarning, match=r"budget ran out at \d of 20 points, and before"):
        front = nq.pareto_front(distances(np.eye(2), power=2), 20, max_evals=6)
    assert front.doubts
    assert front.error_bound is None


def test_no_feasible_point_within_a_budget_is_both_kinds_of_error():
    problem = nq.Problem(["x1", "sin(x2)"], lower=0, upper=9, constraints=["sin(x1*x2) >= 2"])
    with pytest.raises(ValueError, match="found no point") as caught:
        nq.pareto_front(problem, max_evals=5)
    assert isinstance(caught.value, RuntimeError)


@pytest.mark.parametrize("keywords", [{}, {"convex": True}, {"lower": -2, "upper": 2}])
def test_bowls_with_no_values_around_their_minima(keywords):
    def holed(x):
        values = np.array([x @ x, (x - 1) @ (x - 1)])
        return values if values.min() > 0.08 else values * np.nan

    problem = nq.Problem.from_function(holed, n=2, m=2, **keywords)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the end for")
        front = nq.pareto_front(problem, 20, x0=[0.5, 0.3])
    assert len(front) == 20
    np.testing.assert_allclose(front.ideal, 0.08, atol=0.01)
    assert front.converged.sum() >= 15
    np.testing.assert_allclose(*front.x[front.converged].T, atol=1e-4)


def test_ties_within_rounding_are_ties():
    tenths = dict.fromkeys("abcd", nq.Choice(np.arange(11) / 10))
    texts = ["(a + b + c)^3", "(1 - a - b - c)^2 + 0*d^3"]
    front = nq.pareto_front(nq.Problem(texts, variables=tenths, constraints="a + b + c + d == 1"))
    np.testing.assert_allclose(front.fun[:, 0], (np.arange(11) / 10) ** 3, atol=1e-12)


def test_whole_numbers_under_a_nonlinear_equality():
    def front(top):
        sizes = dict.fromkeys("jk", nq.Integer(1, top))
        return nq.pareto_front(nq.Problem(["j", "k"], variables=sizes, constraints="j*k == 3600"))

    assert len(front(1200)) == sum(3600 % j == 0 and j >= 3 for j in range(1, 1201))
    with pytest.warns(RuntimeWarning, match="points may be missing"):
        front(10_000)


def test_too_many_starts_are_refused():
    with pytest.raises(ValueError, match="10,000,000,000 starts"):
        nq.pareto_front(distances(np.eye(2)), starts=10**10)


def test_a_false_hyperplane_between_true_ends_leaves_no_bound():
    def fun(x):
        dip = x[1] * (x[1] - 4 * x[0] * (1 - x[0]))
        return [x[0] ** 2 + dip, (x[0] - 1) ** 2 + dip]

    def jac(x):  # it keeps x2 at 0, which is right only at the ends
        return [[2 * x[0], 2 * x[1]], [2 * (x[0] - 1), 2 * x[1]]]

    with pytest.warns(RuntimeWarning, match="no error bound: a point lies"):
        front = nq.pareto_front(nq.Problem.from_function(fun, jac, n=2, m=2, convex=True), 40)
    assert front.error_bound is None


def test_the_audit_keeps_to_the_planned_evaluations():
    """Solves fail on this front, so its gaps could be split without end."""
    problems = pytest.importorskip("pymoo.problems")
    twin = problems.get_problem("wfg8", n_var=12, n_obj=2, k=4)
    assert nq.pareto_front(nq.Problem.from_pymoo(twin), 100).nfev <= 88_000


def test_a_curve_is_filled_again_when_a_few_points_beat_many(monkeypatch):
    def in_a_poor_basin(stage, context, count):
        x = np.column_stack([np.linspace(0, 1, count), np.ones(count)])
        context.values(np.array([[0.25, 0], [0.5, 0], [0.75, 0]]))
        return Outcome(Points.evaluated(x, context.values(x)))

    monkeypatch.setattr(LocalSolves, "run", in_a_poor_basin)
    rise = "y*x*(1 - x)/2"
    problem = nq.Problem([f"x + {rise}", f"1 - x^2 + {rise}"], variables={"x": (0, 1), "y": (0, 1)})
    front = nq.pareto_front(problem, 20, search=False)
    assert len(front) == 20
    assert np.sum(np.abs(front.fun[:, 1] - 1 + front.fun[:, 0] ** 2) < 1e-6) >= 18
