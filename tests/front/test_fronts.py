"""pareto_front: true ends, even spacing and complete cover, against fronts that are known."""

import numpy as np
import orlib
import pytest
import two_bowls
from front_tools import assert_clean, distances, gap_ratio, hull_points, nearest, widest_hole
from oracle import CRITICAL
from paper_twins import NUMBERS, PaperTwin
from random_problems import draw
from scipy.optimize import LinearConstraint

import npqna_fast as nq
from npqna_fast import problems

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EVEN = 1.1
ENGINES = ["active-set", "osqp"]
TRIANGLE = [(0, 0), (1, 0), (0.3, 1)]


def formulas(*texts, **keywords):
    return nq.Problem([nq.Formula(text) for text in texts], **keywords)


def front_of(problem, *arguments, **keywords):
    front = nq.pareto_front(problem, *arguments, **keywords)
    assert_clean(front, problem)
    return front


def assert_bowls(front, count):
    assert len(front) == count
    assert max(map(two_bowls.distance, front.x)) <= 1e-5
    np.testing.assert_allclose(front.x[[0, -1]], two_bowls.CENTRES, atol=1e-5)
    assert gap_ratio(front.fun) <= EVEN


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", ["npqna", "pqna", "npga"])
def test_two_objectives_need_no_box_and_no_start(method, engine):
    assert_bowls(front_of(two_bowls.compiled_bowls(), 30, method=method, qp_solver=engine), 30)


@pytest.mark.parametrize("units", [(1, 1e8), (1e-12, 1e-12), (1e-9, 1e9)])
@pytest.mark.parametrize("make", [two_bowls.compiled_bowls, two_bowls.bowls])
def test_units_do_not_matter(make, units):
    assert_bowls(front_of(make(units=np.array(units)), 25), 25)


@pytest.mark.parametrize("convex", [True, None])
def test_functions_without_derivatives(convex):
    front = front_of(two_bowls.bowls(jac=None, convex=convex), 20, x0=two_bowls.X0)
    assert_bowls(front, 20)
    assert (front.error_bound is None) == (convex is None)


@pytest.mark.parametrize("count", [2, 3, 7, 5000])
def test_any_number_of_points(count):
    front = nq.pareto_front(two_bowls.compiled_bowls(), count)
    assert_bowls(front, count)


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("m", [2, 3])
def test_fewer_points_than_ends(m, convex):
    problem = distances(np.eye(m), convex=convex)
    np.testing.assert_allclose(front_of(problem, 1).x, np.full((1, m), 1 / m), atol=0.1)
    np.testing.assert_allclose(front_of(problem, 2).fun.min(axis=1), [0, 0], atol=1e-9)


@pytest.mark.parametrize("number", orlib.NUMBERS)
def test_portfolios_match_the_published_frontier(number):
    data = orlib.Portfolio(number)
    front = front_of(data.problem(), 100)
    assert len(front) == 100
    assert data.error(front.x).max() <= orlib.PUBLISHED
    assert gap_ratio(front.fun) <= EVEN
    np.testing.assert_allclose(front.fun[[0, -1], 0], data.variances[[0, -1]], rtol=1e-6)
    # Near the least variance, the published return is itself only this accurate.
    ends = -front.fun[[0, -1], 1]
    np.testing.assert_allclose(ends, data.returns[[0, -1]], atol=1e-4 * np.ptp(data.returns))
    np.testing.assert_allclose(front.x.sum(axis=1), 1, atol=1e-9)


@pytest.mark.parametrize("number", NUMBERS)
def test_paper_fronts_are_critical_and_beat_random_starts(number):
    problem, twin = problems.paper(number), PaperTwin(number)
    front = front_of(problem, 100)
    assert max(map(twin.criticality, front.x[::9])) <= CRITICAL
    others = nq.multistart(problem, 1000, seed=1).front()
    if len(front) == 1:
        assert np.all(front.fun <= others.ideal + 1e-9)
        return
    assert len(front) == 100
    assert np.all(front.ideal <= others.ideal + 1e-8 * (front.nadir - front.ideal))
    if problem.m == 2 and problem.convex:
        assert gap_ratio(front.fun) <= EVEN


@pytest.mark.parametrize("seed", range(25))
def test_random_problems_give_optimal_points(seed):
    case = draw(seed, m=2 + seed % 3, n=2 + seed % 4, smooth=("quadratic", "ridge", "formula"))
    try:
        front = front_of(case.problem, 12, starts=4)
    except ValueError as error:
        assert "unbounded below" in str(error)
        assert not np.isfinite([case.problem.lower, case.problem.upper]).all()
        return
    for point in list(front)[::3]:
        case.twin.check(point.x, point.fun, floor=1.0)


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("x0", [None, (5, -3), (0, 1000), (1, 0.01)])
def test_an_end_has_no_hook(x0, convex):
    problem = formulas("x1**2", "(x1 - 1)**2 + x2**2", convex=convex)
    front = front_of(problem, 40, x0=x0)
    np.testing.assert_allclose(front.x[[0, -1]], [[0, 0], [1, 0]], atol=1e-4)
    assert np.abs(front.x[:, 1]).max() <= 1e-4
    assert gap_ratio(front.fun) <= EVEN


@pytest.mark.parametrize("engine", ENGINES)
def test_a_linear_program_ends_at_its_vertices(engine):
    rows = LinearConstraint([[1, 2], [2, 1]], 3, np.inf)
    problem = nq.Problem([nq.Linear([1, 0]), nq.Linear([0, 1])], lower=0, constraints=rows)
    front = front_of(problem, 41, x0=(50, 70), qp_solver=engine)
    np.testing.assert_allclose(front.x[[0, 20, 40]], [[0, 3], [1, 1], [3, 0]], atol=1e-3)
    np.testing.assert_allclose((front.x @ rows.A.T).min(axis=1), 3, atol=1e-7)
    assert gap_ratio(front.fun) <= EVEN


def test_an_edge_has_no_hook():
    # Wherever the third objective is slack, nothing else holds x2 and x3 in place.
    problem = formulas("x1**2", "(x1 - 1)**2", "(x1 - 0.5)**2 + x2**2 + (x3 - 1)**4")
    front = front_of(problem, 60, x0=(3, 4, 5))
    np.testing.assert_allclose(front.fun[:, 2], (front.x[:, 0] - 0.5) ** 2, atol=1e-5)


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize(
    "texts",
    [
        ["(x1 - 1)**2 + x2**2"],
        ["(x1 - 1)**2 + x2**2", "2*((x1 - 1)**2 + x2**2)"],
        ["(x1 - 1)**4 + x2**2", "(x1 - 1)**2 + x2**4"],
        ["(x1 - 1)**2", "x2**2", "(x1 + x2 - 1)**2 + 7"],
        ["(x1 - 1)**2 + x2**2", "3"],
    ],
)
def test_a_front_of_one_point(texts, convex):
    front = front_of(formulas(*texts, n=2, convex=convex), x0=(5, -3))
    np.testing.assert_allclose(front.x, [[1, 0]], atol=1e-4)


def test_fixed_variables_give_one_point():
    front = front_of(two_bowls.compiled_bowls(lower=0.5, upper=0.5))
    assert front.x.tolist() == [[0.5] * 3]


@pytest.mark.parametrize("size", [1e-7, 1e6])
def test_a_tiny_or_vast_pareto_set_is_still_a_front(size):
    front = front_of(distances([(0, 0), (size, size)]), 20)
    assert len(front) == 20
    assert gap_ratio(front.fun) <= EVEN


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize(
    "texts",
    [
        ["x1**2 + x2**2", "(x1 - 1)**2 + x2**2", "(x1 - 0.4)**2 + x2**2"],
        ["x1**2", "(x1 - 1)**2", "x2**2"],
        ["x1**2 + x2**2", "(x1 - 1)**2 + x2**2", "3*x1**2 + 3*x2**2", "5"],
    ],
)
def test_a_curve_among_more_objectives(texts, convex):
    front = front_of(formulas(*texts, convex=convex), 60, x0=(2, 3))
    assert len(front) == 60
    np.testing.assert_allclose(front.x[[0, -1]], [[0, 0], [1, 0]], atol=1e-4)
    assert np.abs(front.x[:, 1]).max() <= 1e-3
    varies = np.ptp(front.fun, axis=0) > 1e-3**2  # x2**2 is constant, to the accuracy above
    assert gap_ratio(front.fun[:, varies]) <= EVEN


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("centres", [np.eye(3), TRIANGLE, [(0, 0), (4, 0), (2, 0.7)]])
def test_three_objectives_are_covered_to_the_edges(centres, engine):
    problem = distances(centres, units=(1, 1e4, 1e-3))
    front = front_of(problem, 100, qp_solver=engine)
    spacing = nearest(front.fun)
    assert len(front) == 100
    assert spacing.std() <= 0.2 * spacing.mean()  # random points give 0.5
    assert spacing.min() >= 0.5 * spacing.mean()
    assert (
        widest_hole(front.fun, problem.evaluate(hull_points(centres, 5000))) <= 1.2 * spacing.mean()
    )
    assert np.all(front.ideal <= 1e-9 * front.nadir)


@pytest.mark.parametrize(("number", "seed"), [(6, 25), (6, 26), (11, 23), (5, 23)])
def test_wings_that_rise_far_above_the_ends(number, seed):
    problem = problems.paper(number, seed)
    front = front_of(problem, 100)
    # The minimisers of weighted sums, each solved as a problem of its own.
    terms, box = problem._objectives, {"lower": problem.lower, "upper": problem.upper}
    truth = []
    for shares in np.random.default_rng(0).dirichlet([0.3] * 3, 150) + 1e-4:
        a, b, c = (float(w) * f for w, f in zip(shares / np.ptp(front.fun, 0), terms, strict=True))
        truth.append(nq.minimize(nq.Problem([a + b + c], **box), front.x[50]).x)
    truth = np.vstack([problem.evaluate(truth), front.fun])
    assert widest_hole(front.fun, truth) <= 1.3 * nearest(front.fun).mean()


def test_a_front_that_bulges_far_past_its_ends():
    # A ball's lower octant, whose edges lie outside the triangle between its ends.
    ball = ["1 - cos(x1)*cos(x2)", "1 - cos(x1)*sin(x2)", "1 - sin(x1)"]
    for texts in (ball, [f"1 - ({text})" for text in ball]):
        problem = formulas(*texts, lower=0, upper=np.pi / 2)
        front = front_of(problem, 120)
        truth = problem.evaluate(np.random.default_rng(0).uniform(0, np.pi / 2, (5000, 2)))
        assert len(front) == 120
        assert widest_hole(front.fun, truth) <= 1.2 * nearest(front.fun).mean()


def test_a_flat_front_whose_objectives_each_have_many_minimisers():
    rows = LinearConstraint(np.ones(3), 1.5, np.inf)
    problem = nq.Problem([nq.Linear(c) for c in np.eye(3)], lower=0, upper=1, constraints=rows)
    front = front_of(problem, 100)
    np.testing.assert_allclose(front.fun.sum(axis=1), 1.5, atol=1e-7)
    hexagon = 1.5 * np.random.default_rng(0).dirichlet(np.ones(3), 5000)
    assert widest_hole(front.fun, hexagon[hexagon.max(axis=1) <= 1]) <= nearest(front.fun).max()


@pytest.mark.parametrize("m", [4, 6, 10])
def test_many_objectives(m):
    problem = distances(np.eye(m))
    front = front_of(problem, 100)
    assert len(front) == 100
    assert (front.error_bound is None) == (m > 8)
    assert front.x.min() >= -1e-5
    np.testing.assert_allclose(front.x.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(front.ideal, 0, atol=1e-9)
    truth = problem.evaluate(hull_points(np.eye(m), 3000))
    assert widest_hole(front.fun, truth) <= 1.6 * nearest(front.fun).mean()


def zdt_front(name):
    f1 = np.linspace(0, 1, 200_001)
    f2 = 1 - f1**2 if name == "ZDT2" else 1 - np.sqrt(f1)
    f2 -= f1 * np.sin(10 * np.pi * f1) * (name == "ZDT3")
    return np.column_stack([f1, f2])[f2 <= np.minimum.accumulate(f2)]


@pytest.mark.parametrize(("name", "pieces"), [("ZDT1", 1), ("ZDT2", 1), ("ZDT3", 5)])
def test_every_piece_of_zdt_is_found_and_evenly_filled(name, pieces):
    problem, truth, even = problems.get(name, 30), zdt_front(name), []
    for seed in range(12):
        front = front_of(problem, 100, seed=seed)
        assert len(front) == 100
        assert front.error_bound is None or name == "ZDT1"
        assert np.abs(front.x[:, 1:]).max() <= 1e-6
        assert widest_hole(truth[::5], front.fun) <= 0.01
        gaps = np.sort(np.linalg.norm(np.diff(front.fun / np.ptp(truth, axis=0), axis=0), axis=1))
        within = gaps[: len(gaps) - pieces + 1]
        hole = widest_hole(front.fun, truth[::50])
        even.append(within.max() <= EVEN * within.mean() and hole <= 0.6 * within.max())
    assert np.mean(even) >= 0.75


def test_a_nonconvex_front_with_no_box():
    # Fonseca and Fleming's problem, which is flat far from its Pareto set x1 = x2.
    problem = formulas(*(f"1 - exp(-(x1 {s} 0.7)**2 - (x2 {s} 0.7)**2)" for s in "-+"))
    front = front_of(problem, 50)
    np.testing.assert_allclose(front.x[:, 0], front.x[:, 1], atol=1e-4)
    np.testing.assert_allclose(front.x[[0, -1], 0], [0.7, -0.7], atol=1e-4)
    assert gap_ratio(front.fun) <= EVEN


def test_pieces_in_separate_basins():
    # Poloni's problem, against a grid.
    def waves(a, b):
        return (
            f"(0.5*sin({a}) - 2*cos({a}) + sin({b}) - 1.5*cos({b}))",
            f"(1.5*sin({a}) - cos({a}) + 2*sin({b}) - 0.5*cos({b}))",
        )

    (a1, a2), (b1, b2) = waves(1, 2), waves("x1", "x2")
    texts = f"1 + ({a1} - {b1})**2 + ({a2} - {b2})**2", "(x1 + 3)**2 + (x2 + 1)**2"
    problem = formulas(*texts, lower=-np.pi, upper=np.pi)
    front = front_of(problem, 100)
    grid = problem.evaluate(np.mgrid[-1:1:400j, -1:1:400j].reshape(2, -1).T * np.pi)
    shortfall = ((front.fun[:, None] - grid[::7]) / np.ptp(front.fun, axis=0)).max(axis=2)
    assert shortfall.min(axis=0).max() <= 0.01
    assert not (grid[:, None] < front.fun - 1e-3).all(axis=2).any()


def test_a_front_of_isolated_points():
    problem = formulas(
        "x1 + 9*sin(pi*x1)**2 + 9*sqrt(sin(pi*x1)**2 + 1e-8)",
        "2 - x1 + 9*sqrt(sin(pi*x1)**2 + 1e-8)",
        lower=0,
        upper=2,
    )
    front = front_of(problem)
    assert set(front.x.round(3).ravel()) == {0, 1, 2}


def test_an_objective_unbounded_below_is_named():
    with pytest.raises(ValueError, match="'gain' is unbounded below"):
        nq.pareto_front(formulas("x1**2", "x1", names=["risk", "gain"]))


def test_an_objective_that_falls_until_another_overflows():
    with pytest.raises(ValueError, match="'f2' is unbounded below"):
        nq.pareto_front(formulas("exp(x1)", "-x1"))


def test_a_minimum_that_is_never_reached_is_reported():
    with pytest.warns(RuntimeWarning, match="the end for 'f1' may be short"):
        front = front_of(formulas("exp(x1)", "exp(-x1)", convex=True), 10)
    assert len(front) == 10
    assert front.error_bound is None


def test_an_infinite_slope_at_an_end_is_no_fault():
    front = front_of(formulas("x1", "1 + x2 - sqrt(x1)", lower=0, upper=1), 20)
    np.testing.assert_allclose(front.fun[[0, -1]], [[0, 1], [1, 0]], atol=1e-5)


def test_a_start_where_a_function_is_undefined_is_replaced():
    problem = formulas("x1 - log(x1)", "(x1 - 3)**2", convex=True)
    np.testing.assert_allclose(front_of(problem, 10).x[[0, -1], 0], [1, 3], atol=1e-4)


def test_a_function_that_is_nowhere_finite_is_named():
    with pytest.raises(ValueError, match=r"'f2'.* NaN"):
        nq.pareto_front(formulas("x1**2", "log(-1 - x1**2)"))


def test_points_where_a_function_is_nan_stay_off_the_front():
    def holed(x):
        return np.full(2, np.nan) if abs(x[0] - 1) < 0.2 else two_bowls.fun(x)

    front = front_of(two_bowls.bowls(holed, m=2), 30)
    assert len(front) == 30
    assert max(map(two_bowls.distance, front.x)) <= 1e-5
    np.testing.assert_allclose(front.x[[0, -1]], two_bowls.CENTRES, atol=1e-5)


def test_solves_that_never_converge_give_no_front():
    with pytest.raises(RuntimeError, match="iteration limit"):
        nq.pareto_front(distances(TRIANGLE, power=2), x0=(9, 9), max_iter=0)


def test_a_front_cut_short_by_failures_is_reported():
    def striped(x):
        values = ((x - np.eye(3)) ** 2).sum(axis=1)
        return values if np.abs(x).max() > 0.9 or not x.any() else values * np.nan

    problem = nq.Problem.from_function(
        striped, lambda x: 2 * (x - np.eye(3)), n=3, m=3, convex=True
    )
    with pytest.warns(RuntimeWarning, match="may have holes"):
        front_of(problem, 20, max_iter=20)


def test_an_exception_keeps_its_traceback():
    def broken(x):
        raise KeyError("no such price")

    with pytest.raises(KeyError, match="no such price") as caught:
        nq.pareto_front(two_bowls.bowls(broken, m=2))
    assert caught.traceback[-1].name == "broken"


@pytest.mark.parametrize(
    ("keywords", "kind", "words"),
    [
        ({"n_points": 0}, ValueError, "n_points"),
        ({"n_points": 2.5}, ValueError, "whole number"),
        ({"n_points": 10**9}, ValueError, "1,000,000"),
        ({"n_points": "many"}, TypeError, "n_points"),
        ({"error": 0}, ValueError, "error must be"),
        ({"error": np.nan}, ValueError, "error must be"),
        ({"error": "small"}, TypeError, "error must be"),
        ({"x0": [1, 2]}, ValueError, r"x0 must have shape \(3,\)"),
        ({"x0": [1, 2, np.nan]}, ValueError, "NaN"),
        ({"starts": np.zeros((4, 2))}, ValueError, "shape"),
        ({"seed": -1}, ValueError, "seed"),
        ({"workers": 0}, ValueError, "workers"),
        ({"tool": 1e-3}, TypeError, "did you mean 'tol'"),
    ],
)
def test_bad_arguments_are_named(keywords, kind, words):
    with pytest.raises(kind, match=words):
        nq.pareto_front(two_bowls.compiled_bowls(), **keywords)
