"""Integer and Choice variables, in single solves and from many starts."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import npqna_fast as nq

WIRES = [1e-3, 0.1, 0.35, 2.0]
VARIABLES = {"a": (-3, 3), "teeth": nq.Integer(-2, 5), "b": (-3e4, 3e4), "wire": nq.Choice(WIRES)}
START = [2.5, 3, 2e4, 0.35]


def checked(x):
    assert x[1] in range(-2, 6) and x[3] in WIRES, x
    return x


def both(x):
    a, teeth, b, wire = checked(x)
    shared = (b / 1e4 - wire) ** 4 + (b / 1e4 - wire) ** 2
    return np.array([(a - teeth / 5) ** 2 + shared, (a - teeth / 5 - 1) ** 2 + shared + wire])


def gradients(x):
    a, teeth, b, wire = checked(x)
    slope = (4 * (b / 1e4 - wire) ** 3 + 2 * (b / 1e4 - wire)) / 1e4
    return [[2 * (a - teeth / 5 - shift), np.nan, slope, np.inf] for shift in (0, 1)]


def problem(**more):
    return nq.Problem.from_function(both, variables=VARIABLES, **more)


def assert_solved(x):
    a, teeth, b, wire = np.atleast_2d(x).T
    np.testing.assert_allclose(b / 1e4, wire, atol=2e-4)
    assert (np.abs(a - teeth / 5 - 0.5) <= 0.5 + 2e-4).all()


@pytest.mark.parametrize("jac", [None, gradients])
@pytest.mark.parametrize("engine", ["active-set", "osqp"])
@pytest.mark.parametrize("method", ["npqna", "pqna", "npga"])
def test_minimize_holds_the_starts_values(method, engine, jac):
    result = nq.minimize(problem(jac=jac), START, method=method, qp_solver=engine)
    assert result.success, result.message
    assert (result["teeth"], result["wire"]) == (3, 0.35)
    assert_solved(result.x)


@pytest.mark.parametrize("engine", ["active-set", "osqp"])
def test_constraints_and_convex_terms_see_only_allowed_values(engine):
    ring = NonlinearConstraint(lambda x: checked(x)[0] ** 2 + x[3] ** 2 / 4, 1.5, np.inf)
    kink = nq.Convex(
        lambda x: 0.01 * abs(checked(x)[0] + x[3]),
        lambda x: 0.01 * np.sign(checked(x)[0] + x[3]) * np.array([1, 0, 0, 1.0]),
    )
    built = problem(nonsmooth=kink, constraints=[ring, "a + teeth + wire <= 6"])
    runs = nq.multistart(built, 30, seed=0, qp_solver=engine)
    assert runs.success.all()
    assert (runs.x[:, 0] ** 2 + runs.x[:, 3] ** 2 / 4 >= 1.5 - 1e-7).all()


def test_a_start_moves_to_the_nearest_allowed_values():
    result = nq.minimize(problem(), {"a": 0, "teeth": 17.2, "b": 0, "wire": 0.2})
    assert (result["teeth"], result["wire"]) == (5, 0.1)
    assert not np.signbit(nq.minimize(problem(), [0, -0.3, 0, 9])["teeth"])


def test_a_formula_may_have_no_slope_in_a_held_variable():
    variables = {"k": nq.Integer(0, 3), "x": (-1, 2)}
    built = nq.Problem(["sqrt(k) + (x - 1)^2", "exp(x) - x + k^0.3"], variables=variables)
    result = nq.minimize(built, [0, 2])
    assert result.success and 0 <= result["x"] <= 1 + 1e-6


@pytest.mark.parametrize("sampler", ["uniform", "sobol"])
def test_random_starts_draw_every_value_equally_often(sampler):
    built = nq.Problem(["a^2 + teeth", "(a - 1)^2 + wire"], variables=VARIABLES)
    runs = nq.multistart(built, 4096, seed=1, sampler=sampler)
    np.testing.assert_array_equal(runs.x[:, 1::2], runs.x0[:, 1::2])
    for i, allowed in ((1, range(-2, 6)), (3, WIRES)):
        values, counts = np.unique(runs.x[:, i], return_counts=True)
        np.testing.assert_array_equal(values, allowed)
        np.testing.assert_allclose(counts, 4096 / len(allowed), rtol=0.15)


def test_workers_threads_pickles_and_checkpoints_give_the_same_arrays(tmp_path):
    expected = nq.multistart(problem(), 40, seed=3)
    assert_solved(expected.x)
    path = tmp_path / "runs.checkpoint"
    with ThreadPoolExecutor(2) as pool:
        for more in (
            {"workers": 2},
            {"executor": pool},
            {"checkpoint": path},
            {"checkpoint": path},
        ):
            runs = nq.multistart(pickle.loads(pickle.dumps(problem())), 40, seed=3, **more)
            np.testing.assert_array_equal(runs.x, expected.x)
    expected.save(tmp_path / "runs.npz")
    np.testing.assert_array_equal(nq.load(tmp_path / "runs.npz").x, expected.x)


@pytest.mark.parametrize("other", [(0, 3), nq.Choice([0, 1, 3]), nq.Choice([0, 1.5, 2, 3])])
def test_a_checkpoint_notices_other_allowed_values(tmp_path, other):
    def run(kind):
        built = nq.Problem(["x^2 + k", "(x - k)^2"], variables={"x": (0, 1), "k": kind})
        nq.multistart(built, 4, seed=0, checkpoint=tmp_path / "runs.checkpoint")

    run(nq.Choice([0, 1, 2, 3]))
    with pytest.raises(ValueError, match="problem"):
        run(other)


def test_a_start_that_raises_spoils_only_its_own_row():
    def fun(x):
        if x[1] == 2:
            raise ZeroDivisionError
        return both(x)

    with pytest.warns(match="raised an exception"):
        runs = nq.multistart(nq.Problem.from_function(fun, m=2, variables=VARIABLES), 60, seed=0)
    np.testing.assert_array_equal(runs.success, runs.x0[:, 1] != 2)


def cardinality():
    """Exactly two of six assets are held, each with at least a fifth of the money."""
    variables = {f"w{i}": (0, 1) for i in range(6)} | {f"z{i}": nq.Integer(0, 1) for i in range(6)}
    constraints = ["w0 + w1 + w2 + w3 + w4 + w5 == 1", "z0 + z1 + z2 + z3 + z4 + z5 == 2"]
    constraints += [f"0.2*z{i} <= w{i} <= z{i}" for i in range(6)]
    risk = " + ".join(f"{i + 1}*w{i}^2" for i in range(6))
    gain = " + ".join(f"{i}*w{i}" for i in range(6))
    return nq.Problem([risk, gain], variables=variables, constraints=constraints, maximize=1)


def test_random_starts_meet_linear_constraints_on_discrete_variables():
    runs = nq.multistart(cardinality(), 100, seed=0)
    assert runs.success.all()
    np.testing.assert_array_equal(runs.x0[:, 6:].sum(axis=1), 2)
    np.testing.assert_array_equal(runs.x[:, :6] > 0.19, runs.x[:, 6:] == 1)
    assert len(np.unique(runs.x0[:, 6:], axis=0)) == 15


def test_a_choice_is_repaired_too():
    variables = {"wire": nq.Choice(WIRES), "turns": nq.Integer(0, 40)}
    built = nq.Problem("turns", variables=variables, constraints="wire + 0.05*turns == 0.35")
    assert {*map(tuple, nq.multistart(built, 50, seed=0).x)} == {(0.1, 5), (0.35, 0)}


def test_values_that_break_a_linear_constraint_are_infeasible():
    start = [1, 0, 0, 0, 0, 0] * 2
    result = nq.minimize(cardinality(), start)
    assert result.status == nq.Status.INFEASIBLE and result.nfev == 0
    assert "a linear constraint is violated by 1" in result.message
    runs = nq.multistart(cardinality(), [start, [1, 1, 0, 0, 0, 0] * 2, start])
    np.testing.assert_array_equal(runs.success, [False, True, False])
    np.testing.assert_array_equal(runs.violation, [1, 0, 1])


def test_constraints_that_no_whole_numbers_meet_are_refused():
    variables = {"j": nq.Integer(0, 9), "k": nq.Integer(0, 9)}
    with pytest.raises(ValueError, match="no allowed values"):
        nq.multistart(nq.Problem("j", variables=variables, constraints="2*j + 4*k == 7"), 5)


def test_with_only_discrete_variables_a_start_is_its_own_answer():
    variables = {"j": nq.Integer(None, None), "k": nq.Choice([1, 2])}
    built = nq.Problem(["j^2", "j/k"], variables=variables, constraints="j*k <= 6")
    result = nq.minimize(built, [3, 2])
    assert result.success and result.nit == 0 and result.fun.tolist() == [9, 1.5]
    assert nq.minimize(built, [4, 2]).status == nq.Status.INFEASIBLE


def test_check_derivatives_holds_them():
    assert nq.check_derivatives(problem(jac=gradients)).checked == 6
    assert nq.check_derivatives(problem(jac=gradients), [0, 0.4, 0, 0.4])
    wrong = nq.check_derivatives(problem(jac=lambda x: 2 * np.array(gradients(x))))
    assert not wrong and "entry [0]" in repr(wrong)


def test_bounds_narrow_the_values():
    built = problem(lower={"teeth": 0.5, "wire": 0.05}, upper={"wire": 1})
    np.testing.assert_array_equal([built.lower[1::2], built.upper[1::2]], [[1, 0.1], [5, 0.35]])
    assert "teeth in Integer(1, 5), wire in Choice([0.1, 0.35])" in repr(built)
    assert built.convex is False
    with pytest.raises(ValueError, match="'wire': no value of Choice"):
        problem(lower={"wire": 0.5}, upper={"wire": 1})


def test_evaluate_keeps_other_values_from_a_function_but_not_from_a_formula():
    with pytest.raises(ValueError, match=r"'wire' is 0\.3, which is not a value of Choice"):
        problem().evaluate([0, 1, 0, 0.3])
    assert nq.Problem("wire", variables=VARIABLES).evaluate([0, 1, 0, 0.3]) == 0.3


def test_they_are_values():
    assert nq.Choice({2, 1.0}) == nq.Choice(np.array([1, 2, 2])) == nq.Choice(range(1, 3))
    assert pickle.loads(pickle.dumps(nq.Integer(1.0, np.inf))) == nq.Integer(np.int8(1), None)


@pytest.mark.parametrize(
    ("kind", "arguments", "error", "message"),
    [
        (nq.Integer, (0.5, 3), ValueError, "lower must be a whole number"),
        (nq.Integer, (0, np.nan), ValueError, "upper must be a whole number"),
        (nq.Integer, (np.inf, None), ValueError, "lower must be a whole number"),
        (nq.Integer, (0, 2**60), ValueError, "below 2"),
        (nq.Integer, (3, 2), ValueError, "above its upper"),
        (nq.Integer, ("a", 2), TypeError, "Integer's lower"),
        (nq.Choice, ([],), ValueError, "one or more"),
        (nq.Choice, (3,), TypeError, "a list of numbers"),
        (nq.Choice, (["tin", 2],), TypeError, "numbers or words"),
        (nq.Choice, ([1, np.inf],), ValueError, "finite"),
        (nq.Choice, ([[1, 2]],), ValueError, "shape"),
    ],
)
def test_bad_ranges_are_explained(kind, arguments, error, message):
    with pytest.raises(error, match=message):
        kind(*arguments)
