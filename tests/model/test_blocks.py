"""Blocks of variables, choices of words, constraints with names, and ties to a model's objects."""

import copy
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import npqna_fast as nq
from npqna_fast.model.blocks import Block, Link
from npqna_fast.model.variables import declare

RANGES = {"t": (0, 9), "u": (np.zeros((2, 3)), 9), "v": (None, [7, 8, None])}
POINT = {"t": 1.0, "u": np.arange(2.0, 8).reshape(2, 3), "v": np.array([0.5, -1, 3])}


def tracking(**keywords):
    objectives = {"miss": "sum((u - 3)^2) + sum((v - 1)^2) + t^2", "effort": "sum(u^2) + (t - 1)^2"}
    return nq.Problem(objectives, variables=RANGES, **keywords)


def beam():
    def simulate(x):
        density, stiffness = [(7.8, 200), (0.7, 11), (2.7, 1)][int(x[1])]
        return [density * x[0], 1 / (stiffness * x[0] ** 3)]

    variables = {"h": (1, 2), "stock": nq.Choice(["steel", "chêne", "=foam"])}
    return nq.Problem.from_function(simulate, variables=variables, names=["mass", "sag"])


def test_blocks_lie_in_x_in_the_order_given():
    problem = tracking()
    assert problem.variables[:5] == ("t", "u[0,0]", "u[0,1]", "u[0,2]", "u[1,0]")
    assert problem.lower.tolist() == [0] * 7 + [-np.inf] * 3
    assert problem.upper.tolist() == [9] * 7 + [7, 8, np.inf]
    narrowed = tracking(lower={"v": [1, 2, 3], "u[0,1]": 4}, upper={"u": 5})
    assert narrowed.lower.tolist() == [0, 0, 4, 0, 0, 0, 0, 1, 2, 3]
    assert narrowed.upper[:7].tolist() == [9] + [5] * 6
    assert "sum(u^2)" in repr(problem)


@pytest.mark.parametrize(
    "text",
    [
        "u[1,2] - 2*v[-1]*t",
        "sum(u*v) / 1e1",
        "mean((u[:,1:] - u[:,:-1])**2)",
        "max(u[0] - v) - min(v[::2]) + max(t, v[0], 2)",
        "hypot(v) + hypot(v[1:2]) + max(v[:1])",
        "sum(exp(v - max(v)) * (u[1] - mean(u)))",
    ],
)
def test_text_over_blocks_means_what_it_does_in_numpy(text):
    def reducing(reduce):
        return lambda *given: reduce(np.hstack([np.ravel(part) for part in given]))

    functions = {"sum": np.sum, "mean": np.mean, "max": np.max, "min": np.min}
    names = {name: reducing(f) for name, f in {**functions, "hypot": np.linalg.norm}.items()}
    expected = eval(text, {**names, "exp": np.exp, **POINT})
    assert nq.Problem(text, variables=RANGES).evaluate(POINT)[0] == pytest.approx(expected, 1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("u", r"shape \(2, 3\), but must be one number"),
        ("v[3]", r"'v\[3\]' does not fit the shape \(3,\)"),
        ("sum(v[2:1])", "has no entries"),
        ("sum(v[1:] + v)", r"shapes \(2,\) and \(3,\)"),
        ("t[0]", "'t' is one number"),
        ("v[0.5]", "whole numbers or slices"),
        ("sum(vv)", "unknown name 'vv'; did you mean 'v'"),
        ("t + x2", "unknown name 'x2'"),
        ("sum(v))", r"'sum\(v\)\)'.*closes nothing"),
    ],
)
def test_a_mistake_in_text_is_named(text, words):
    with pytest.raises(ValueError, match=f"objective 'f1': .*{words}"):
        nq.Problem(text, variables=RANGES)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"u": ([0, 0], [1, 1, 1])}, r"\['u'\] has bounds of shapes \(2,\) and \(3,\)"),
        ({"u": ([], 1)}, "no entries"),
        ({"u": ([0, np.nan], 1)}, "NaN"),
        ({"u": ([0, 2], 1)}, r"infeasible limits on 'u\[1\]'"),
        ({"u": ([0, 0], 1), "u[1]": (0, 1)}, r"distinct.*'u\[1\]'"),
    ],
)
def test_a_bad_block_is_refused(variables, words):
    with pytest.raises(ValueError, match=words):
        nq.Problem("x1", variables=variables)


def test_results_give_a_block_in_its_own_shape(tmp_path):
    problem = tracking()
    result, front = nq.minimize(problem, POINT), nq.pareto_front(problem, 5)
    runs = nq.multistart(problem, {"t": [1, 2], "u": np.ones((2, 2, 3)), "v": np.ones((2, 3))})
    front.save(tmp_path / "front.npz")
    runs.save(tmp_path / "runs.npz")
    loaded = [nq.load(tmp_path / f"{name}.npz") for name in ("front", "runs")]
    for found in (result, front, front[2], front[1:3], runs, runs.front(), *loaded):
        for back in (found, pickle.loads(pickle.dumps(found))):
            x = back.x
            np.testing.assert_array_equal(back["u"], x[..., 1:7].reshape(*x.shape[:-1], 2, 3))
            np.testing.assert_array_equal(back["v[1]"], x[..., 8])
            assert not np.shares_memory(back["u"], x)
    assert type(result["t"]) is float
    assert list(front.to_frame())[:4] == ["miss", "effort", "t", "u[0,0]"]
    np.testing.assert_array_equal(problem.evaluate(front.to_frame()[[*front.variables]]), front.fun)
    with pytest.raises(KeyError, match="'miss', 'effort' and 't', 'u', 'v'"):
        front["speed"]
    with pytest.raises(ValueError, match=r"x0\['u'\] must have shape \(2, 3\), but has .*\(3, 2\)"):
        nq.minimize(problem, {**POINT, "u": POINT["u"].T})


def test_the_labels_of_bounds_name_the_entries_and_match_values():
    lower, upper = pd.Series({2021: 0, 2020: 1}), pd.Series({2020: 5, 2021: 6})
    table = pd.DataFrame([[0, 0], [0, 0]], index=["a", "b"], columns=["p", "q"])
    problem = nq.Problem("w[2020] + 10*f[b,p]", variables={"w": (lower, upper), "f": (table, 9)})
    assert problem.variables == ("w[2021]", "w[2020]", "f[a,p]", "f[a,q]", "f[b,p]", "f[b,q]")
    assert (problem.lower[:2].tolist(), problem.upper[:2].tolist()) == ([0, 1], [6, 5])
    flows = pd.DataFrame([[1, 2], [3, 4]], index=["b", "a"], columns=["q", "p"])
    assert problem.evaluate({"w": upper, "f": flows}) == 25
    with pytest.raises(ValueError, match="is not an entry: the labels are '2021', '2020'"):
        nq.Problem("w[0]", variables={"w": (lower, upper)})


def test_data_may_use_the_labels_of_the_only_block():
    mean = pd.Series({"b": 2.0, "c": 4, "a": 1})
    variables = {"w": (pd.Series(0, ["a", "b", "c"]), None)}
    problem = nq.Problem([nq.Linear(mean), "w[c]"], variables=variables, upper=mean)
    assert problem.upper.tolist() == [1, 2, 4]
    assert problem.evaluate(mean[::-1]).tolist() == [21, 4]
    with pytest.raises(ValueError, match="do not match"):
        nq.Problem(nq.Linear(mean), variables={**variables, "t": None})


def test_blocks_of_integers_and_of_choices():
    variables = {"k": nq.Integer([0, 1], 3), "d": [nq.Choice([0.5, 2]), nq.Choice([1, 4])]}
    problem = nq.Problem(["sum(k) + sum(d)", "-k[0] - d[1]"], variables=variables)
    front = nq.pareto_front(problem)
    assert front["k"][-1].tolist() == [3, 1]
    assert front["d"][[0, -1]].tolist() == [[0.5, 1], [0.5, 4]]
    assert nq.Integer([0, 1], None) == nq.Integer(np.array([0, 1]), np.inf)
    with pytest.raises(ValueError, match="whole number"):
        nq.Integer([0, 0.5], 3)


def test_words_stay_words(tmp_path):
    problem = beam()
    front = nq.pareto_front(problem, 10, max_evals=400)
    front.save(tmp_path / "front.npz")
    front.to_csv(tmp_path / "front.csv")
    table = pd.read_csv(tmp_path / "front.csv")
    assert front["stock"][[0, -1]].tolist() == ["chêne", "steel"]
    assert front[0]["stock"] == "chêne"
    for words in (nq.load(tmp_path / "front.npz")["stock"], table.stock, front.to_frame().stock):
        assert words.tolist() == front["stock"].tolist()
    np.testing.assert_allclose(problem.evaluate(table[["stock", "h"]]), front.fun)
    assert "chêne" in front._repr_html_()
    assert "steel" in front[-1]._repr_html_()
    assert "stock in Choice(['steel', 'chêne', '=foam'])" in repr(problem)


def test_a_start_may_hold_words(tmp_path):
    problem = beam()
    for start in ({"stock": "=foam", "h": 1.5}, [1.5, "=foam"], [1.5, " =Foam"], [1.5, 2]):
        assert nq.minimize(problem, start)["stock"] == "=foam"
    runs = nq.multistart(problem, {"h": [1, 2], "stock": ["=foam", "steel"]})
    runs.to_csv(tmp_path / "runs.csv")
    table = pd.read_csv(tmp_path / "runs.csv")
    assert table.stock.tolist() == table.x0_stock.tolist() == ["'=foam", "steel"]
    np.testing.assert_allclose(problem.evaluate(table[["h", "stock"]]), runs.fun)
    for wrong in ("oak", 1):
        with pytest.raises(ValueError, match="for 'stock', which is one of 'steel'"):
            nq.minimize(problem, {"h": 1, "stock": wrong})


def test_words_are_not_numbers():
    with pytest.raises(ValueError, match="'m' is a Choice of words"):
        nq.Problem("h*m", variables={"h": (0, 1), "m": nq.Choice(["a", "b"])})
    with pytest.raises(TypeError, match="not both"):
        nq.Choice(["a", 1])
    assert nq.Choice({"b", "a"}).words == nq.Choice(np.array(["a", "b", "a"])).words == ("a", "b")


def test_multipliers_are_read_by_name(tmp_path):
    """The least of Σx² with each x held above a number c has the multiplier 2c."""
    constraints = {
        "box": Bounds(-99, 99),
        "rows": LinearConstraint(np.eye(10)[7:9], [4, 5], np.inf),
        "floor": "u >= 1",
        "both": ["t >= 2", NonlinearConstraint(lambda x: -x[9], -np.inf, -6)],
        "slack": "t^2 <= 50",
    }
    problem = nq.Problem("t^2 + sum(u^2) + sum(v^2)", variables=RANGES, constraints=constraints)
    result, runs = nq.minimize(problem, POINT), nq.multistart(problem, [POINT])
    runs.save(tmp_path / "runs.npz")
    runs.front().save(tmp_path / "front.npz")
    several = (
        runs,
        runs.front()[:1],
        nq.load(tmp_path / "runs.npz"),
        nq.load(tmp_path / "front.npz"),
    )
    expected = {"rows": [-8, -10], "floor": np.full((2, 3), 2), "both": [4, 12], "slack": 0}
    for found in (result, runs.front()[0], *several):
        for back in (found, copy.deepcopy(found), pickle.loads(pickle.dumps(found))):
            for name, values in expected.items():
                assert back.multipliers[name].shape == back.x.shape[:-1] + np.shape(values)
                np.testing.assert_allclose(back.multipliers[name].squeeze(), values, atol=1e-5)
    assert result.multipliers.shape == (11,)
    assert type(result.multipliers.sum()) is np.float64
    assert type(result.multipliers[:2]) is type(2 * result.multipliers) is np.ndarray
    with pytest.raises(KeyError, match="no constraint is called 'flor'"):
        result.multipliers["flor"]


def test_messages_call_a_constraint_by_its_name():
    problem = tracking(constraints={"room": "v^2 <= 4 - 5*(t - t + 1)"})
    assert "constraints['room'][" in nq.minimize(problem, POINT).message
    assert problem.constraints == ("v^2 <= 4 - 5*(t - t + 1)",)
    named_so = nq.Problem("x1^2", constraints={"type": "x1 >= 1", "fun": "x1 <= 2"})
    assert nq.minimize(named_so, [0]).multipliers["type"] == pytest.approx(2)


class Sheet(Link):
    """A modelling library whose model is a list of cells."""

    def __init__(self, cells):
        super().__init__(zip(cells, ["m", "cost", "cap"], strict=True))
        self.written = None

    def value(self, key, x):
        return x.sum(axis=1) if key is sum else None

    def assign(self, x):
        self.written = x


def test_a_source_gives_its_start_its_objects_and_its_model():
    matrix, cost, cap = cells = object(), object(), object()
    declared = declare([Block("m", [[0, 1], [1, 2]])], np.full(3, -1.0), np.full(3, 9.0))
    objectives = {"cost": "sum((m - 2)^2)", "size": "sum((m - 3)^2)"}
    link = Sheet(cells)
    problem = nq.Problem(objectives, variables=declared, constraints="m[0,0] <= 1")
    problem._sourced([np.nan, 2.5, 2.5], link, [Block("cap", 0)])
    assert problem.variables == ("m[0,0]", "m[0,1]", "m[1,1]")
    result, front = nq.minimize(problem), nq.pareto_front(problem, 3)
    assert result[matrix].tolist() == result.x[[[0, 1], [1, 2]],].tolist()
    assert (result[cost], result[sum]) == (result.fun[0], result.x.sum())
    assert result.multipliers[cap] == result.multipliers[0] > 0
    np.testing.assert_allclose(front[matrix][0], [[1, 2], [2, 2]], atol=1e-6)
    assert problem.evaluate({matrix: result[matrix]}).tolist() == result.fun.tolist()
    copy.deepcopy(front)[1].assign()
    assert link.written.tolist() == front.x[1].tolist()
    with pytest.raises(KeyError, match="no variable or objective of the problem's model"):
        front[object()]
    with pytest.raises(ValueError, match="no model to assign to"):
        pickle.loads(pickle.dumps(result)).assign()
    assert nq.minimize(pickle.loads(pickle.dumps(problem))).x.tolist() == result.x.tolist()
    with pytest.raises(TypeError, match="needs x0"):
        nq.minimize(tracking())


def test_many_blocks_take_work_in_proportion():
    def calls(count):
        made = [0]

        def note(*_):
            made[0] += 1

        variables = {f"u{i}": (np.zeros(10), 1) for i in range(count)}
        text = " + ".join(f"sum(u{i}^2)" for i in range(count))
        sys.setprofile(note)
        try:
            nq.Problem(text, variables=variables)
        finally:
            sys.setprofile(None)
        return made[0]

    assert calls(200) < 11 * calls(20)
