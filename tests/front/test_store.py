"""A front's checkpoint is a store of known evaluations and solves."""

import numpy as np
import pytest
from front_tools import distances
from test_budget import CASES, assert_same, assert_sound, watched

import npqna_fast as nq

pytestmark = pytest.mark.filterwarnings("ignore:the budget:RuntimeWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    # The list of points would otherwise make it another problem each time.
    monkeypatch.setattr("npqna_fast.storage.digests.problem_digest", lambda _: "watched")

    def run(name, budget, after=np.inf, file="log"):
        problem, seen = watched(name, KeyboardInterrupt, after)
        return nq.pareto_front(problem, 30, max_evals=budget, checkpoint=tmp_path / file), seen

    return run


def volume(front, name):
    return front.hypervolume(1.5 * CASES[name][2].max(axis=0) + 5)


@pytest.mark.parametrize("budget", [100, 700])
@pytest.mark.parametrize("name", CASES)
def test_a_larger_budget_pays_only_for_the_extra_evaluations(run, name, budget):
    small, first = run(name, budget)
    large, more = run(name, 2 * budget)
    assert 0 < len(more) <= 2 * budget - len(first)
    assert volume(large, name) >= (1 - 1e-12) * volume(small, name)
    assert_sound(large, name)
    assert "checkpoint" in [step.stage for step in large.log]
    assert_same(run(name, budget)[0], small)


@pytest.mark.parametrize("name", CASES)
def test_a_larger_budget_that_is_killed_resumes_to_the_same_front(run, name):
    run(name, 300, file="whole"), run(name, 300, file="killed")
    whole, calls = run(name, 1200, file="whole")
    with pytest.raises(KeyboardInterrupt):
        run(name, 1200, len(calls) // 2, "killed")
    assert_same(run(name, 1200, file="killed")[0], whole)


def test_a_smaller_budget_gives_the_best_that_is_known(run):
    large, _ = run("kinked", 2000)
    small, calls = run("kinked", 100)
    assert len(calls) <= 2
    assert volume(small, "kinked") >= 0.999 * volume(large, "kinked")


def test_multipliers_come_back_from_the_file(tmp_path):
    problem = distances([(0, 0), (2, 1)], constraints="x1 + x2 >= 1")
    first, again = (nq.pareto_front(problem, 9, checkpoint=tmp_path / "log") for _ in range(2))
    # At (0.5, 0.5) the first objective falls by 1 for each unit by which the limit is eased.
    assert first.multipliers[[0, -1], 0] == pytest.approx([1, 0], abs=1e-5)
    np.testing.assert_array_equal(again.multipliers, first.multipliers)
