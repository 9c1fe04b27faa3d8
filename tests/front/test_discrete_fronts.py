"""Fronts of problems with integers and choices, against enumeration."""

from itertools import product

import moocore
import numpy as np
import pytest

import npqna_fast as nq
from npqna_fast.cli import main

GAUGES = [0.5, 0.8, 1.0, 1.6, 2.5]


def shortfall(front, truth):
    """By how much the true front beats the points at worst, in shares of its ranges."""
    span = np.ptp(truth, axis=0)
    return moocore.epsilon_additive(front.fun / span, ref=truth / span)


def excess(front, truth):
    """By how much the true front beats some point in every objective at once."""
    return ((front.fun[:, None] - truth) / np.ptp(truth, axis=0)).min(axis=2).max()


def sampled_front(fun, *axes):
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    values = fun(points)
    return values[moocore.is_nondominated(values)]


def plate(x):
    """Each combination's front is a short curve, and many of them share the envelope."""
    bolts, gauge, width = x.T
    assert (bolts % 1 == 0).all() and np.isin(gauge, GAUGES).all()
    return np.column_stack([width * gauge + 0.3 * bolts, 3 / (1 + bolts) + 2 / (width * gauge**2)])


def plate_problem(most=12, fun=plate, **more):
    variables = {"bolts": nq.Integer(1, most), "gauge": nq.Choice(GAUGES), "width": (0.7, 1)}
    return nq.Problem.from_function(fun, variables=variables, vectorized=True, m=2, **more)


@pytest.mark.parametrize("most", [4, 30])
def test_a_mixed_front_is_the_envelope_of_all_combinations(most):
    front = nq.pareto_front(plate_problem(most), 60)
    truth = sampled_front(plate, range(1, most + 1), GAUGES, np.linspace(0.7, 1, 400))
    assert len(front) == 60 and front.error_bound is None
    np.testing.assert_array_equal(front.fun, plate(front.x))
    assert excess(front, truth) < 1e-3 and shortfall(front, truth) < 0.02
    np.testing.assert_allclose(front.ideal, truth.min(axis=0), rtol=1e-6)


def test_three_objectives_with_a_constraint_and_a_maximum():
    variables = {"k": nq.Integer(0, 40), "a": (0, 1), "b": (0, 1)}
    problem = nq.Problem(
        ["a + k/40", "b + (1 - k/40)^2", "a*b"],
        variables=variables,
        constraints="a^2 + b^2 <= 1",
        maximize=2,
    )

    def minimised(x):
        k, a, b = x[x[:, 1] ** 2 + x[:, 2] ** 2 <= 1].T
        return np.column_stack([a + k / 40, b + (1 - k / 40) ** 2, -a * b])

    front = nq.pareto_front(problem, 80)
    front = nq.Front(front.x, front.fun * [1, 1, -1])
    truth = sampled_front(minimised, range(41), *[np.linspace(0, 1, 40)] * 2)
    assert len(front) == 80 and (np.hypot(*front.x.T[1:]) <= 1 + 1e-8).all()
    assert excess(front, truth) < 0.01 and shortfall(front, truth) < 0.12


@pytest.mark.parametrize("limits", [(0, 10**9), (None, None)])
def test_a_vast_or_open_range(limits):
    variables = {"k": nq.Integer(*limits), "x": (-1, 1)}
    problem = nq.Problem(["(k - 700)^2 + x^2", "(k - 705)^2 + x^2"], variables=variables)
    front = nq.pareto_front(problem)
    np.testing.assert_array_equal(front["k"], range(700, 706))
    np.testing.assert_allclose(front["x"], 0, atol=1e-3)


@pytest.mark.parametrize("n", [8, 11])
def test_values_tied_by_linear_constraints(n):
    """Two of n assets are held. Only for the smaller n is every pair a neighbour."""
    risks, gains = np.linspace(1, 3, n) ** 2, np.array([1, 3, 2, 5, 4, 7, 6, 8, 9, 12, 10.0])[:n]
    variables = {f"w{i}": (0, 1) for i in range(n)} | {f"z{i}": nq.Integer(0, 1) for i in range(n)}
    weights, held = (" + ".join(f"{letter}{i}" for i in range(n)) for letter in "wz")
    problem = nq.Problem(
        [nq.Quadratic(np.diag([*2 * risks, *[0] * n])), nq.Linear([*-gains, *[0] * n])],
        variables=variables,
        constraints=[f"{weights} == 1", f"{held} == 2", *(f"w{i} <= z{i}" for i in range(n))],
    )

    def pair(x):
        (i, j), w = x.T[:2].astype(int), x[:, 2]
        values = [risks[i] * w**2 + risks[j] * (1 - w) ** 2, -gains[i] * w - gains[j] * (1 - w)]
        return np.column_stack(values)[i != j]

    front = nq.pareto_front(problem, 50)
    truth = sampled_front(pair, range(n), range(n), np.linspace(0, 1, 500))
    assert ((front.x[:, :n] > 1e-12).sum(axis=1) <= 2).all()
    assert excess(front, truth) < 1e-3 and shortfall(front, truth) < 0.025


@pytest.mark.parametrize("seed", range(3))
def test_rounding_breaks_no_linear_constraint(seed):
    slopes = np.random.default_rng(seed).uniform(0.2, 0.45, 2)
    problem = nq.Problem(
        ["2*k*u^2 + k*m*v + k^2*u", "-u^2*v - 2*u^3"],
        variables={"k": nq.Integer(1, 30), "m": nq.Integer(1, 30), "u": (10, 60), "v": (10, 60)},
        constraints=[f"{slopes[0]}*u <= k", f"{slopes[1]}*u <= m"],
    )
    x = nq.pareto_front(problem, 10, seed=seed).x
    assert (slopes * x[:, 2:3] <= x[:, :2] + 1e-8).all()


def test_the_few_feasible_combinations_are_found():
    variables = {name: nq.Integer(0, 60) for name in "ijk"} | {"x": (0, 1)}
    near = "(i - 41)^2 + (j - 7)^2 + (k - 23)^2 + x^2 <= 0.81"
    front = nq.pareto_front(
        nq.Problem(["x + i", "j - x"], variables=variables, constraints=near), 5
    )
    np.testing.assert_allclose(front.x, [[41, 7, 23, x] for x in np.linspace(0, 0.9, 5)], atol=1e-4)


def test_one_objective_and_one_point():
    variables = {"j": nq.Integer(-50, 50), "k": nq.Integer(-50, 50), "x": (-9, 9)}
    bowl = "(j - 12.4)^2 + (k + j/2)^2 + (x - k)^2"
    for objectives in ([bowl], [bowl, f"2*({bowl})"]):
        (point,) = nq.pareto_front(nq.Problem(objectives, variables=variables))
        np.testing.assert_allclose(point.x, [12, -6, -6], atol=1e-4)


def test_limits_keep_part_of_the_front():
    front = nq.pareto_front(plate_problem(), 20, limits={0: 3})
    truth = sampled_front(plate, range(1, 13), GAUGES, np.linspace(0.7, 1, 400))
    assert front.nadir[0] <= 3 + 1e-7 and shortfall(front, truth[truth[:, 0] <= 3]) < 0.05


def test_workers_and_a_checkpoint_give_the_same_front(tmp_path):
    expected = nq.pareto_front(plate_problem(), 20)
    path = tmp_path / "front.checkpoint"
    for more in ({"workers": 2, "checkpoint": path}, {"checkpoint": path}):
        np.testing.assert_array_equal(nq.pareto_front(plate_problem(), 20, **more).x, expected.x)
    expected.save(tmp_path / "front.npz")
    np.testing.assert_array_equal(nq.load(tmp_path / "front.npz")["gauge"], expected["gauge"])


@pytest.mark.parametrize(("budget", "worst"), [(3, np.inf), (300, 0.1), (5000, 0.03)])
@pytest.mark.parametrize("width", [(0.7, 1), nq.Choice(np.linspace(0.7, 1, 400))])
def test_a_budget_is_kept(width, budget, worst):
    sizes = []

    def counted(x):
        sizes.append(len(x))
        return plate(x)

    variables = {"bolts": nq.Integer(1, 30), "gauge": nq.Choice(GAUGES), "width": width}
    problem = nq.Problem.from_function(counted, variables=variables, vectorized=True, m=2)
    front = nq.pareto_front(problem, 60, max_evals=budget)
    assert front.nfev == sum(sizes) <= budget
    truth = sampled_front(plate, range(1, 31), GAUGES, np.linspace(0.7, 1, 400))
    assert shortfall(front, truth) < worst


def test_steps_in_a_continuous_variable_are_left_to_the_search():
    def stairs(x):
        return plate(np.column_stack([x[:, :2], np.ceil(40 * x[:, 2]) / 40]))

    front = nq.pareto_front(plate_problem(fun=stairs), 60)
    truth = sampled_front(stairs, range(1, 13), GAUGES, np.linspace(0.7, 1, 400))
    assert excess(front, truth) < 1e-3 and shortfall(front, truth) < 0.02


def test_an_exception_carries_the_front_so_far():
    def tiring(x):
        if len(seen) > 40:
            raise OverflowError
        seen.append(x)
        return plate(x)

    seen = []
    with pytest.raises(OverflowError) as caught:
        nq.pareto_front(plate_problem(fun=tiring))
    np.testing.assert_array_equal(caught.value.front.fun, plate(caught.value.front.x))
    assert len(caught.value.front) > 5


def gears(x):
    assert (x % 1 == 0).all()
    return np.column_stack([np.abs(3.1416 - x[:, 0] * x[:, 1] / x[:, 2] / x[:, 3]), x.max(axis=1)])


def test_few_combinations_give_the_exact_front():
    variables = dict.fromkeys("abcd", nq.Integer(5, 14))
    problem = nq.Problem.from_function(gears, variables=variables, vectorized=True)
    front = nq.pareto_front(problem)
    truth = sampled_front(gears, *[range(5, 15)] * 4)
    np.testing.assert_array_equal(front.fun, truth[truth[:, 0].argsort()])
    assert np.isnan(front.weights).all()
    np.testing.assert_array_equal(nq.pareto_front(problem, 2).fun, front.fun[[0, -1]])


def test_a_knapsack_with_too_many_combinations_to_try():
    rng = np.random.default_rng(0)
    sizes, profits = rng.integers(5, 30, 30), rng.integers(5, 30, (2, 30))
    problem = nq.Problem(
        [nq.Linear(-row) for row in profits],
        variables={f"z{i}": nq.Integer(0, 1) for i in range(30)},
        constraints=nq.Linear(sizes) <= 200,
    )
    states = np.zeros((1, 3))  # by dynamic programming: size and both losses
    for item in np.column_stack([sizes, -profits.T]):
        states = np.vstack([states, (states + item)[states[:, 0] + item[0] <= 200]])
        states = states[moocore.is_nondominated(states)]
    truth = states[moocore.is_nondominated(states[:, 1:]), 1:]
    front = nq.pareto_front(problem)
    assert (front.x @ sizes <= 200).all() and shortfall(front, truth) < 0.04


def test_a_nonlinear_equality_holds_despite_rounding():
    variables = dict.fromkeys("abc", nq.Choice(np.arange(1, 18) / 10))
    problem = nq.Problem(["c", "-c"], variables=variables, constraints="a^2 + b^2 == c^2")
    triples = [c for a, b, c in product(range(1, 18), repeat=3) if a * a + b * b == c * c]
    np.testing.assert_array_equal(nq.pareto_front(problem)["c"], np.unique(triples) / 10)


@pytest.mark.parametrize("other", [(0, 0.1), nq.Integer(0, 0)])
def test_no_feasible_combination(other):
    variables = {"k": nq.Integer(0, 99), "x": other}
    problem = nq.Problem(["k", "x - k"], variables=variables, constraints="(k + x - 7.5)^2 <= 0.01")
    with pytest.raises(ValueError, match=r"seems infeasible.*constraints\[0\].* by 0\.(15|24)"):
        nq.pareto_front(problem)


@pytest.mark.parametrize("other", [(0, 1), nq.Integer(0, 1)])
def test_an_open_integer_that_always_helps_is_refused(other):
    problem = nq.Problem(["k + x", "x^2 - k"], variables={"k": nq.Integer(0, None), "x": other})
    with pytest.raises(ValueError, match="as long as 'k' grows"):
        nq.pareto_front(problem)


def test_there_is_no_error_bound_to_ask_for():
    with pytest.raises(ValueError, match="no error bound"):
        nq.pareto_front(plate_problem(convex=True), error=1e-3)


def test_the_command(tmp_path):
    model, table = tmp_path / "model.py", tmp_path / "front.csv"
    model.write_text(
        "import npqna_fast as nq\n"
        "variables = {'k': nq.Integer(1, 4), 'x': (0, 1)}\n"
        "problem = nq.Problem(['k + x^2', '1/k + x^2'], variables=variables)\n"
    )
    for command in ("front", "solve"):
        assert main([command, str(model), "-o", str(table)]) == 0
        rows = np.genfromtxt(table, delimiter=",", names=True)
        assert set(rows["k"]) == {1, 2, 3, 4}
