"""``Problem.from_simulation`` outside a front."""

import pickle

import numpy as np
import pytest
from models.simulations import Cantilever, Counted, beam, beam_problem, bowls, bowls_problem

import npqna_fast as nq

DESIGN = {"of": "steel", "size": [2, 5], "ribs": 3}


def test_building_and_showing_a_problem_runs_nothing():
    problem = beam_problem(run := Counted(beam))
    assert "-3 <= stress <= 3" in repr(problem)
    assert (problem.n, problem.names, problem.convex, run.calls) == (4, ("mass", "sag"), False, 0)


def test_a_design_has_words_whole_numbers_and_arrays():
    seen = []
    problem = beam_problem(lambda design: seen.append(design) or beam(design))
    wanted = beam(DESIGN)
    assert problem.evaluate(DESIGN).tolist() == [wanted["mass"], wanted["sag"]]
    (design,) = seen
    assert (design["of"], type(design["ribs"]), design["size"].tolist()) == ("steel", int, [2, 5])


def test_objectives_are_formulas_in_variables_and_outputs():
    problem = nq.Problem.from_simulation(
        lambda d: {"lift (kN)": 3 * d["a"], "load": np.array([[1, -7], [2, 4]]) * d["a"], "e": 5},
        {"a": (0, 9)},
        {"lift": "lift (kN)", "peak": "max(abs(load)) + a", "corner": "load[1, 0] * e * pi"},
        maximize="lift",
    )
    np.testing.assert_allclose(problem.evaluate([2]), [6, 16, 20 * np.pi])
    assert problem.maximize == ("lift",)


@pytest.mark.parametrize("gradients", [False, True])
def test_minimize_agrees_with_the_same_problem_in_formulas(gradients):
    rules = {"reach": "0.1 <= h <= 0.5", "sum": "a + b <= 1.5", "ring": "a^2 + h >= 0.9"}
    simulated = nq.Problem.from_simulation(
        lambda d: {"f": -((d["a"] - 0.2) ** 2) - d["b"] ** 2, "h": d["a"] * d["b"]},
        {"a": (0, 2), "b": (0, 2)},
        "f",
        maximize="f",
        constraints=rules,
        jac=(lambda d: {"f": [0.4 - 2 * d["a"], -2 * d["b"]], "h": [d["b"], d["a"]]})
        if gradients
        else None,
    )
    written = nq.Problem(
        {"f": "-(a - 0.2)^2 - b^2"},
        variables={"a": (0, 2), "b": (0, 2)},
        maximize="f",
        constraints={name: text.replace("h", "a*b") for name, text in rules.items()},
    )
    ours, theirs = (nq.minimize(p, [1, 0.3]) for p in (pickle_by_value(simulated), written))
    assert ours.success
    np.testing.assert_allclose([*ours.x, *ours.fun], [*theirs.x, *theirs.fun], atol=1e-5)
    assert abs(theirs.multipliers["ring"]) > 0.1
    for name in rules:
        assert ours.multipliers[name] == pytest.approx(theirs.multipliers[name], abs=1e-4)


def pickle_by_value(problem):
    import cloudpickle

    return pickle.loads(cloudpickle.dumps(problem))


def test_check_derivatives_finds_a_wrong_jac():
    truss, x = Cantilever(2, 1), np.linspace(5, 20, 10)
    wrong = lambda design: truss.jac(design) | {"sag": 2 * truss.jac(design)["sag"]}  # noqa: E731
    assert nq.check_derivatives(truss.problem(jac=truss.jac), x)
    assert not nq.check_derivatives(truss.problem(jac=wrong), x)


def test_multistart_keeps_the_constraints_and_its_checkpoint_knows_the_run(tmp_path):
    path = tmp_path / "file"
    runs = nq.multistart(bowls_problem(constraints="f >= 0.3"), 4, checkpoint=path)
    assert (runs.fun[runs.success, 0] >= 0.3 - 1e-7).all()
    assert runs.success.any()
    other = bowls_problem(lambda d: bowls(d) | {"g": 0.0}, constraints="f >= 0.3")
    with pytest.raises(ValueError, match="the problem has changed"):
        nq.multistart(other, 4, checkpoint=path)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"run": 3}, "run must be a function"),
        ({"on_error": "ignore"}, "'raise' or 'skip'"),
        ({"variables": ["a"]}, "a dict from each name"),
        ({"objectives": [len]}, "written as text"),
        ({"objectives": []}, "number of objectives"),
        ({"objectives": ["f", "f"]}, "distinct"),
        ({"objectives": "f * (2"}, "never closed"),
        ({"constraints": "f < 1"}, "needs <=, >= or =="),
        ({"constraints": "f"}, "needs <=, >= or =="),
        ({"constraints": "foo(f) <= 1"}, "unknown function"),
        ({"constraints": [lambda x: x]}, "written as text"),
        ({"constraints": "a >= 2"}, "infeasible"),
        ({"maximize": "h"}, "no objective 'h'"),
    ],
)
def test_a_mistake_is_found_before_any_run(keywords, words):
    usual = {"run": bowls, "variables": {"a": (0, 1)}, "objectives": ["f", "g"]}
    with pytest.raises((TypeError, ValueError), match=words):
        nq.Problem.from_simulation(**usual | keywords)


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (lambda d: [1, 2], "must return a dict"),
        (lambda d: {"f": 1, "gg": 2}, "'g' is no variable.*did you mean 'gg'"),
        (lambda d: {"f": 1, "g": "two"}, "'g' must be numbers"),
        (lambda d: {"f": 1, "g": [1, 2]}, "must be one number"),
        (None, "no function to run"),
    ],
)
def test_a_result_that_does_not_fit_is_explained(run, words):
    with pytest.raises((TypeError, ValueError), match=words):
        bowls_problem(run).evaluate([0.5, 0.5])
