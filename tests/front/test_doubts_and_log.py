"""A front keeps its doubts, its log and its multipliers, wherever it goes."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

import npqna_fast as nq
from npqna_fast.front.log import Step
from npqna_fast.model.naming import Naming

FORMATS = Path(__file__).parents[1] / "formats"
STEPS = Step("ends", "npqna", "a <small> problem", np.int64(1200), 0.25), Step("search")


def built(shift=0.0, doubts=("the end of 'cost' is not confirmed",)):
    x = np.array([[2.0], [0.0], [1.0]]) + shift
    fun, weights = np.c_[x, -x], np.full((3, 2), 0.5)
    keywords = {"multipliers": np.c_[10 * x, x], "doubts": doubts, "log": STEPS}
    return nq.Front._assemble(
        x, fun, weights, Naming(("cost", "risk")), None, even=True, **keywords
    )


def test_multipliers_stay_with_their_points():
    front, other = built(), built(0.5)
    for found in (front, front[::-1], front[[2, 0]], front.merge(other)):
        np.testing.assert_array_equal(found.multipliers, np.c_[10 * found.x, found.x])
    assert front[1].multipliers.tolist() == [10, 1]
    foreign = nq.Front([[9]], [[9, -9]], names=front.names)
    assert np.isnan(front.merge(foreign).multipliers).all(axis=1).tolist() == [0, 0, 0, 1]


def test_the_front_of_runs_has_their_multipliers():
    problem = nq.Problem(["x1^2", "(x1 - 1)^2"], constraints="x1 >= 3")
    front = nq.multistart(problem, [[5.0]]).front()
    np.testing.assert_allclose(front.multipliers[:, 0], front.weights @ [6, 4])


def test_files_and_pickles_keep_all_three(tmp_path):
    front = built()
    front.save(tmp_path / "front.npz")
    for back in (nq.load(tmp_path / "front.npz"), pickle.loads(pickle.dumps(front))):
        assert (back.doubts, back.log, repr(back.log)) == (front.doubts, STEPS, repr(front.log))
        np.testing.assert_array_equal(back.multipliers, front.multipliers)
    assert copy.deepcopy(front[1]).multipliers.tolist() == [10, 1]


def test_doubts_are_printed_as_text_and_not_shared():
    front = built(doubts=["<b> is \x1b[31mmissing"])
    assert repr(front).endswith("\nDoubt: <b> is \\x1b[31mmissing")
    assert "Doubt: &lt;b&gt; is" in front._repr_html_()
    assert "Doubt" in repr(front[:0])
    front[:2].doubts.clear()
    assert front.merge(built(), front).doubts == [*front.doubts, *built().doubts]
    assert nq.Front([[1]], [[1]]).doubts == []


def test_the_log_prints_as_a_table():
    log = built().log
    assert str(log).splitlines() == [
        "stage   solver  evaluations  seconds  reason",
        "ends    npqna         1,200    0.250  a <small> problem",
        "search                    0    0.000",
    ]
    assert "<td>a &lt;small&gt; problem</td>" in log._repr_html_()
    assert [step.stage for step in log] == ["ends", "search"]


def test_an_older_front_that_warned_has_a_doubt():
    front = nq.Front.__new__(nq.Front)
    state = built().__getstate__()
    for key in ("doubts", "log", "multipliers"):
        del state[key]
    front.__setstate__({**state, "_doubtful": True})
    assert "may be missing" in front.doubts[0]
    assert (len(front.log), front.multipliers.shape) == (0, (3, 0))


@pytest.mark.parametrize("version", [1, 2])
def test_older_files_have_none(version):
    front = nq.load(FORMATS / f"front-v{version}.npz")
    assert (front.doubts, front.log, front.multipliers.shape) == ([], (), (len(front), 0))


def test_version_3_holds_blocks_words_doubts_and_a_history():
    """Its simulation gives Σu·(1 or 2, by the metal) and Σ1/u, and u² as the stress."""
    front = nq.load(FORMATS / "front-v3.npz")
    density = np.where(front["metal"] == "oak", 1, 2)
    np.testing.assert_allclose(front["mass"], front["u"].sum(axis=1) * density)
    np.testing.assert_allclose(front.history["stress"], front.history["u"] ** 2)
    assert front.variables == ("u[left]", "u[right]", "metal")
    assert front.multipliers["yield"].shape == (len(front), 2)
    assert front.doubts == ["the budget ran out"]
    assert sum(step.evaluations for step in front.log) == len(front.history) == 12
    runs = nq.load(FORMATS / "runs-3.npz")
    assert runs["h"].shape == runs.multipliers["cap"].shape == (3, 1)
