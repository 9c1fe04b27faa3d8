"""Fronts under nonlinear constraints, and under limits on the objectives."""

import cvxpy as cp
import designs
import numpy as np
import pytest
from power_designs import power_flow

import npqna_fast as nq

ENGINES = ["active-set", "osqp"]
SQUARES = {"near": "x1^2 + x2^2", "far": "(x1 - 2)^2 + x2^2"}


def market(seed, n=12):
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(60, n)) * rng.uniform(0.005, 0.03, n) + 0.01 * rng.normal(
        size=(60, 1)
    )
    return np.cov(returns.T), rng.uniform(0, 2e-3, n), rng.dirichlet(np.ones(n))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("cap", ["variance", "turnover"])
@pytest.mark.parametrize("seed", range(2))
def test_a_capped_portfolio_has_clarabels_front(seed, cap, engine):
    covariance, mean, held = market(seed)
    x = cp.Variable(len(mean))
    ours = {"variance": nq.Quadratic(2 * covariance), "turnover": nq.L1(1, None, held)}
    theirs = {"variance": cp.quad_form(x, 1e4 * covariance), "turnover": cp.norm1(x - held)}
    units = {"variance": 1e4, "turnover": 1}
    limit = {"variance": 0.95 * held @ covariance @ held, "turnover": 0.6}[cap]
    (other,) = set(ours) - {cap}
    total = nq.Linear(np.ones(len(mean)))
    problem = nq.Problem(
        {other: ours[other], "return": nq.Linear(mean)},
        lower=0,
        constraints=[ours[cap] <= limit, total <= 1, total >= 1],
        maximize="return",
    )
    front = nq.pareto_front(problem, 20, qp_solver=engine)
    assert len(front) == 20
    assert 0 < front.error_bound < 0.01
    assert nq.Problem(ours[cap]).evaluate(front.x).max() <= limit * (1 + 1e-8)
    feasible = [x >= 0, cp.sum(x) == 1, theirs[cap] <= units[cap] * limit]
    least = cp.Problem(cp.Minimize(theirs[other]), feasible).solve(cp.CLARABEL) / units[other]
    assert front[other][0] == pytest.approx(least, abs=1e-5 * np.ptp(front[other]))
    for level, gain in [*front.fun[2::4], (10, front["return"][-1])]:
        within = [*feasible, theirs[other] <= units[other] * level]
        best = cp.Problem(cp.Maximize(1e3 * mean @ x), within).solve(cp.CLARABEL) / 1e3
        assert gain == pytest.approx(best, abs=1e-5 * np.ptp(front["return"]))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", ["npqna", "pqna", "npga"])
def test_a_concave_front_along_an_equality(method, engine):
    problem = nq.Problem(["x1", "x2"], lower=0, upper=2, constraints="x1^2 + x2^2 == 1")
    front = nq.pareto_front(problem, 21, starts=4, method=method, qp_solver=engine)
    np.testing.assert_allclose(np.hypot(*front.x.T), 1, atol=1e-8)
    angles = np.arctan2(front.x[:, 0], front.x[:, 1])
    np.testing.assert_allclose(angles, np.linspace(0, np.pi / 2, 21), atol=0.02)


@pytest.mark.parametrize("convex", [None, False])
@pytest.mark.parametrize("constraints", [(), "x1^4 + x2^4 <= 100"])
def test_limits_build_only_their_part(convex, constraints):
    problem = nq.Problem(SQUARES, convex=convex, constraints=constraints)
    front = nq.pareto_front(problem, 30, limits={"near": 1, "far": 2.25})
    assert len(front) == 30
    np.testing.assert_allclose(front.x[[0, -1]], [[0.5, 0], [1, 0]], atol=1e-5)
    assert (front.fun <= [1, 2.25]).all()
    np.testing.assert_allclose(front.weights[1:-1, 1], front.x[1:-1, 0] / 2, atol=1e-4)


def test_a_limit_on_a_maximised_objective_is_a_lower_one():
    problem = nq.Problem({"cost": "x1^2", "gain": "x1"}, lower=0, upper=3, maximize="gain")
    front = nq.pareto_front(problem, 10, limits={"gain": 1})
    np.testing.assert_allclose(front["gain"][[0, -1]], [1, 3], atol=1e-6)


@pytest.mark.parametrize("start", [None, [5.0, 0.0]])
def test_an_end_does_not_rest_on_a_limit_that_it_has_no_need_of(start):
    flat = nq.SquaredHinge([[-1.0, 0.0]], 1.0)  # 0 from x1 = 1 on
    problem = nq.Problem([flat, nq.LeastSquares(np.eye(2), [0, 0])])
    front = nq.pareto_front(problem, 10, limits={1: 2}, x0=start)
    np.testing.assert_allclose(front.fun[0], [0, 0.5], atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_front_whose_middle_is_the_vertex_of_its_constraint(seed):
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-9, 9, 2)
    origin = unit * rng.uniform(-1e3, 1e3, 2)
    a, b = (f"((x{i + 1} - {origin[i].item()!r})/{unit[i].item()!r})" for i in range(2))
    problem = nq.Problem([f"2*{b} + {a}", f"2*{b} - {a}"], constraints=f"hypot({a}, 1) <= {b}")
    front = nq.pareto_front(problem, 10)
    assert len(front) == 10
    np.testing.assert_allclose(front.ideal, 3**0.5, rtol=1e-6)


def test_a_checkpoint_knows_its_limits(tmp_path):
    problem = nq.Problem(SQUARES)
    nq.pareto_front(problem, 10, limits={"near": 1}, checkpoint=tmp_path / "log")
    with pytest.raises(ValueError, match="another run"):
        nq.pareto_front(problem, 10, limits={"near": 2}, checkpoint=tmp_path / "log")


def test_an_infeasible_problem_has_no_front():
    problem = nq.Problem(SQUARES, lower=-1, upper=1, constraints="x1*x2 >= 3")
    with pytest.raises(ValueError, match=r"infeasible.*'x1\*x2 >= 3' is violated by 2"):
        nq.pareto_front(problem)
    with pytest.raises(ValueError, match=r"infeasible.*the limit on"):
        nq.pareto_front(nq.Problem(SQUARES), limits={"near": 0.25, "far": 0.25})


@pytest.mark.parametrize("name", ["RCM03", "RCM04", "RCM08", "RCM10", "RCM14", "RCM22", "RCM40"])
def test_designs_reach_the_best_known_hypervolume(name):
    design = designs.read(name)
    front = nq.pareto_front(designs.build(design), 100)
    assert designs.violation(design, front.x).max() <= 1e-8 * max(design["nadir"][-1], 1e2)
    best = max(design["published_hv"] or 0, design["ipopt_hv"])
    assert designs.hypervolume(design, front.fun) >= 0.98 * best


def test_a_limit_at_the_best_value_leaves_one_point():
    problem = nq.Problem(["x1", "(x1 - 3)^2"], lower=1, upper=3)
    np.testing.assert_allclose(nq.pareto_front(problem, 10, limits={0: 1}).fun, [[1, 4]])


def test_a_narrow_basin_that_the_first_starts_miss():
    second = "min(hypot(x2*x3 - 3.8, x2^3/9 - 3), (x3 - 0.5)^2 + 0.9)"
    problem = nq.Problem(["x1*x2 + x3", second], lower=0.2, upper=6, constraints="x1^3 <= 99")
    for seed in range(8):
        assert nq.pareto_front(problem, 15, seed=seed).ideal[1] <= 1e-6


def test_solves_that_crawl_along_a_kink_are_given_up():
    first = "min(x3^3/9 + 1.88*log(x1), sqrt(x2) + log(x1))"
    second = "hypot(0.11*x3 + 4.42*x1*x2 - 3.27, 0.83*x3/(1 + x3) - 0.14)"
    front = nq.pareto_front(nq.Problem([first, second], lower=0.2, upper=6), 15)
    assert front.converged.all()
    assert front.ideal[1] <= 1e-9
    assert front.nfev <= 200_000


@pytest.mark.parametrize("seed", range(4))
def test_a_power_flow_reaches_its_solution_at_high_voltage(seed):
    """Random starts lead to those at low voltage, whose losses are many times as high."""
    buses = 8 + seed
    design = power_flow(buses, seed)
    flat = np.repeat([1.0, 0.0, 0.0], [buses, buses, 8])
    least = nq.minimize(designs.build({**design, "objectives": design["objectives"][:1]}), flat)
    front = nq.pareto_front(designs.build(design), 12, seed=seed)
    assert least.success
    assert front.fun[:, 0].min() == pytest.approx(least.fun[0], rel=1e-3)
    assert designs.violation(design, front.x).max() < 1e-6
