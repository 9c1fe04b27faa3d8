"""What each release wrote still opens, and what it offered is still there."""

import json
import pickle
import pickletools
import shutil
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import released

import npqna_fast as nq

FORMATS = Path(released.__file__).parents[1] / "formats"
OTHER_BYTECODE = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="a function counts by its bytecode, here Python 3.11's"
)
EACH_RELEASE = pytest.mark.parametrize("release", released.RELEASES)
PROBLEMS = [(r, name) for r, (names, _) in released.RELEASES.items() for name in names]
FRONTS = [(r, name) for r, (_, names) in released.RELEASES.items() for name in names]


def each_checkpoint(cases):
    marks = dict.fromkeys(released.FUNCTIONS, OTHER_BYTECODE)
    params = [pytest.param(*case, marks=marks.get(case[1], ())) for case in cases]
    return pytest.mark.parametrize(("release", "name"), params)


def interface(release):
    return json.loads((FORMATS / release / "interface.json").read_text())


@cache
def unpickled(release):
    pytest.importorskip("numpy", minversion="2", reason="NumPy 2 pickled their arrays")
    return pickle.loads((FORMATS / release / "objects.pickle").read_bytes())


@each_checkpoint(PROBLEMS)
def test_a_checkpoint_is_read_back_without_solving(release, name, tmp_path):
    path = Path(shutil.copy(FORMATS / release / f"{name}.checkpoint", tmp_path))
    content = path.read_bytes()
    runs = released.runs(name, checkpoint=path)
    assert path.read_bytes() == content
    assert runs.success.all()
    assert runs.x[0].tobytes() in content
    np.testing.assert_allclose(runs.fun, released.PROBLEMS[name]().evaluate(runs.x), atol=1e-12)


@each_checkpoint(FRONTS)
def test_a_fronts_checkpoint_gives_a_front_as_good_as_the_saved_one(release, name, tmp_path):
    path = Path(shutil.copy(FORMATS / release / f"{name}-front.checkpoint", tmp_path))
    content = path.read_bytes()
    front, saved = released.front(name, checkpoint=path), nq.load(FORMATS / release / f"{name}.npz")
    assert path.read_bytes().startswith(content)
    # A release kept points that win only by a rounding error.
    clear = nq.Front(saved.x, saved.fun.round(13), names=saved.names, maximize=saved.maximize)
    assert (front.names, front.maximize, len(front)) == (saved.names, saved.maximize, len(clear))
    span = saved.nadir - saved.ideal
    assert ((front.ideal - saved.ideal) / span).max() <= 1e-6
    reference = saved.nadir + 0.1 * span
    assert front.hypervolume(reference) >= 0.99 * saved.hypervolume(reference)


@each_checkpoint([("0.2.0", "black-box")])
def test_the_evaluations_in_a_checkpoint_are_not_made_again(release, name, tmp_path):
    path = Path(shutil.copy(FORMATS / release / f"{name}-front.checkpoint", tmp_path))
    calls = []

    def watch(frame, event, _):
        if event == "call" and frame.f_code is released.ripples.__code__:
            calls.append(frame.f_locals["x"].copy())

    sys.setprofile(watch)
    try:
        released.front(name, checkpoint=path)
    finally:
        sys.setprofile(None)
    assert 0 < len(calls) < released.ROUTES[name]["max_evals"] / 4  # some check the function


@pytest.mark.parametrize(("release", "name"), FRONTS)
def test_a_saved_front_holds_its_problems_values(release, name):
    saved, problem = nq.load(FORMATS / release / f"{name}.npz"), released.PROBLEMS[name]()
    if release != "0.1.0":
        assert (saved.variables, saved.maximize) == (problem.variables, problem.maximize)
        assert (saved.error_bound is not None) == (problem.convex is True)
    np.testing.assert_allclose(saved.fun, problem.evaluate(saved.x), atol=1e-12)


@pytest.mark.parametrize("name", ["named", "mixed"])
def test_saved_runs_keep_their_names_and_multipliers(name):
    saved, problem = nq.load(FORMATS / "0.2.0" / f"{name}-runs.npz"), released.PROBLEMS[name]()
    assert (saved.variables, saved.maximize) == (problem.variables, problem.maximize)
    assert saved.multipliers.shape == (released.STARTS, 2)
    assert np.isfinite(saved.multipliers).all()
    np.testing.assert_allclose(saved.fun, problem.evaluate(saved.x), rtol=1e-13)


@pytest.mark.parametrize(("release", "name"), PROBLEMS)
def test_a_pickled_problem_evaluates_and_solves(release, name):
    objects = unpickled(release)
    old, new = objects["problems"][name], released.PROBLEMS[name]()
    start = released.point_of(new)
    np.testing.assert_allclose(old.evaluate(start), objects["values"][name], rtol=1e-14)
    assert (repr(old), old.names, old.convex) == (repr(new), new.names, new.convex)
    np.testing.assert_allclose(nq.minimize(old, start).x, nq.minimize(new, start).x, atol=1e-9)
    assert len(nq.pareto_front(pickle.loads(pickle.dumps(old)), 5)) == 5


@EACH_RELEASE
def test_pickled_results_are_whole(release, tmp_path):
    objects = unpickled(release)
    problem = objects["problems"]["constrained"]
    result, runs, front = (objects[key] for key in ("result", "runs", "front"))
    for found in (result, runs, front, objects["point"]):
        assert repr(found)
        np.testing.assert_allclose(found.fun, problem.evaluate(found.x), atol=1e-12)
    assert result.status is nq.Status.CONVERGED
    assert objects["state"].nit == 1
    assert objects["options"] == nq.Options(method="pqna", tol=1e-7)
    assert objects["check"].ok
    assert objects["functions"][:3] == [nq.minimize, nq.multistart, nq.pareto_front]
    assert runs.message(0) == result.message
    assert len(runs.front()) > 0
    assert front.knee().index == objects["point"].index
    assert front.error_bound == nq.load(FORMATS / release / "constrained.npz").error_bound
    for table in (runs, front):
        table.save(tmp_path / "again.npz")
        table.to_csv(tmp_path / "again.csv")
        np.testing.assert_array_equal(nq.load(tmp_path / "again.npz").x, table.x)


def test_what_the_second_release_added_to_pickles_is_whole():
    objects = unpickled("0.2.0")
    assert objects["kinds"] == [nq.Integer(0, None), nq.Choice([0.5, 2])]
    compared = released.beside(nq.Linear(released.B), constraints=objects["comparison"])
    assert np.abs(nq.minimize(compared, released.B).x).sum() <= 2 + 1e-9
    assert objects["blend"]["risk"] == pytest.approx(0.3)
    for name, front in objects["fronts"].items():
        saved = nq.load(FORMATS / "0.2.0" / f"{name}.npz")
        assert repr(front) == repr(saved)
        assert front.knee()[front.variables[0]] == saved.knee().x[0]
    assert objects["named result"]["h"] == objects["named result"].x[1]
    assert objects["named runs"].front().maximize == ("volume",)


def test_pickled_exceptions_open_and_the_same_clauses_catch_todays():
    then, today = unpickled("0.2.0")["exceptions"], released.exceptions()
    assert then.keys() == today.keys() == {"infeasible", "budget", "no value", "user's"}
    for name, old in then.items():
        for kind in (ValueError, RuntimeError, ZeroDivisionError):
            assert isinstance(today[name], kind) or not isinstance(old, kind), (name, kind)
    assert "is violated by 1" in str(then["infeasible"])
    assert isinstance(then["user's"].front, nq.Front)


@pytest.mark.parametrize("name", [name for name in nq.__all__ if callable(getattr(nq, name))])
def test_a_public_name_pickles_as_itself(name):
    content = pickle.dumps(getattr(nq, name), protocol=2)
    assert ("GLOBAL", f"npqna_fast {name}") in [
        (o.name, a) for o, a, _ in pickletools.genops(content)
    ]


@EACH_RELEASE
def test_every_released_name_and_parameter_is_there(release):
    today = released.surface()
    for name, then in interface(release).items():
        if name.startswith("npqna "):
            continue
        assert name in today
        if not isinstance(then, list):
            assert then in (None, today[name]), name
            continue
        now = {parameter[0]: parameter for parameter in today[name]}
        for place, (word, kind, default) in enumerate(then):
            assert now[word][1] == kind, (name, word)
            assert default in (None, now[word][2]), (name, word)
            assert kind != "POSITIONAL_OR_KEYWORD" or today[name][place][0] == word, (name, word)
        added = [now[word] for word in now.keys() - {parameter[0] for parameter in then}]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@EACH_RELEASE
def test_every_released_flag_is_there(release):
    today = released.flags()
    entries = interface(release).items()
    flags = {name[6:]: choices for name, choices in entries if name.startswith("npqna ")}
    assert len(flags) > 50
    for flag, choices in flags.items():
        assert set(choices) <= set(today[flag]), flag
