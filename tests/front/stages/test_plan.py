"""Which stages run, what the log says of them, and fronts as good as the last release's."""

from pathlib import Path

import moocore
import numpy as np
import pytest
import reference_fronts
from front_tools import distances

import npqna_fast as nq

REFERENCE = np.load(Path(__file__).parents[2] / "formats" / "reference-fronts-0.2.0.npz")


def stages(front):
    return [step.stage for step in front.log]


@pytest.mark.parametrize("name", reference_fronts.CASES)
def test_a_front_is_as_good_as_the_reference(name):
    ratios = []
    for seed in reference_fronts.SEEDS:
        front, old = reference_fronts.front(name, seed), REFERENCE[f"{name} {seed}"]
        assert sum(step.evaluations for step in front.log) >= front.nfev > 0
        assert all(step.reason and step.seconds >= 0 for step in front.log)
        shares = [(fun - old.min(axis=0)) / np.ptp(old, axis=0) for fun in (front.fun, old)]
        ours, theirs = (moocore.hypervolume(values, ref=1.1) for values in shares)
        ratios.append(ours / theirs)
    assert np.mean(ratios) >= 0.98


def test_the_log_names_the_solver_and_adds_up():
    front = nq.pareto_front(distances([(0, 0), (1, 2)]), 10)
    assert stages(front)[0] == "choose solver"
    assert {"minima", "ends", "trace", "audit"} <= set(stages(front))
    assert {step.solver for step in front.log if step.stage in ("ends", "trace")} == {"NPQNA"}
    assert sum(step.evaluations for step in front.log) == front.nfev


def test_search_is_the_users_to_choose():
    problem = nq.problems.get("ZDT3", 5)
    assert "search" in stages(nq.pareto_front(problem, 10))
    assert not {"sample", "search"} & set(stages(nq.pareto_front(problem, 10, search=False)))
    usual, whole = (nq.pareto_front(problem, 10, max_evals=30_000, search=s) for s in (None, True))
    assert usual.nfev < 0.9 * 30_000 < whole.nfev <= 30_000


def test_search_false_holds_with_whole_numbers():
    front = nq.pareto_front(reference_fronts.mixed_box(), 10, search=False)
    assert len(front) == 10
    assert "search" not in stages(front)


@pytest.mark.parametrize(
    ("box", "keywords", "kind", "words"),
    [
        ({}, {"search": True}, ValueError, "no box"),
        ({"lower": -3, "upper": 3}, {"search": True, "error": 0.1}, ValueError, "search=True"),
        ({}, {"search": "yes"}, TypeError, "search must be"),
    ],
)
def test_an_impossible_search_is_refused(box, keywords, kind, words):
    with pytest.raises(kind, match=words):
        nq.pareto_front(distances(np.eye(2), **box), **keywords)
