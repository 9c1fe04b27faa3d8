"""Fronts of simulations: every run counts, and none is made twice."""

import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models.simulations import (
    Cantilever,
    Counted,
    beam,
    beam_problem,
    bowls,
    bowls_front,
    bowls_problem,
    share_of,
)

import npqna_fast as nq

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def beams():
    run = Counted(beam)
    return nq.pareto_front(beam_problem(run), 10, max_evals=32), run


def stages(front):
    return [step.stage for step in front.log]


def test_one_run_gives_objectives_and_constraints(beams):
    front, run = beams
    assert run.calls == front.nfev == len(front.history) == 32
    assert (len(front), stages(front)[-2]) == (10, "surrogate")
    assert sum(step.evaluations for step in front.log) == 32
    for point in front:
        design = {"of": point["of"], "size": point["size"], "ribs": int(point["ribs"])}
        assert repr(design) in run.designs
        outputs = beam(design)
        assert point.fun.tolist() == [outputs["mass"], outputs["sag"]]
        assert abs(outputs["stress"]).max() <= 3


def test_no_run_breaks_a_constraint_on_the_variables(beams):
    width, height = beams[0].history["size"].T
    assert (height <= 4 * width + 1e-9).all()


def test_the_history_has_every_output_and_survives_files(beams, tmp_path):
    front = beams[0]
    frame = front.history.to_frame()
    assert [*frame] == [
        *("mass", "sag", "of", "size[0]", "size[1]", "ribs", "stress[0]", "stress[1]", "note"),
        *("feasible", "error"),
    ]
    assert frame["note"].tolist() == [
        f"{r:.0f} ribs, {of}" for r, of in frame[["ribs", "of"]].values
    ]
    assert frame["feasible"].tolist() == (frame["stress[0]"] <= 3).tolist()
    front.save(tmp_path / "front.npz")
    for copy in (nq.load(tmp_path / "front.npz"), pickle.loads(pickle.dumps(front))):
        assert copy.history.to_frame().equals(frame)


@pytest.mark.parametrize("form", ["history", "frame", "csv", "saved"])
def test_known_runs_are_free_and_never_repeated(beams, tmp_path, form):
    first, run = beams[0], Counted(beam)
    first.history.to_csv(tmp_path / "csv")
    first.save(tmp_path / "saved")
    known = {"history": first.history, "frame": first.history.to_frame()}.get(form, tmp_path / form)
    more = nq.pareto_front(beam_problem(run), 10, max_evals=4, known=known)
    assert run.calls == more.nfev == 4
    assert not {*run.designs} & {*beams[1].designs}
    assert more.history.to_frame()[:32].equals(first.history.to_frame())
    assert more.hypervolume(ref=[300, 5]) >= 0.999 * first.hypervolume(ref=[300, 5])


def test_a_known_design_outside_the_bounds_is_not_returned():
    known = [{"a": 0.8, "b": 1.5, "f": -1, "g": -1}]
    front = nq.pareto_front(bowls_problem(), 5, max_evals=12, known=known)
    assert front.fun.min() >= 0
    assert not front.history.feasible[0]


def fail_by_raising(design):
    if design["a"] > 0.6:
        raise RuntimeError("no convergence")
    return bowls(design)


def fail_by_dying(design):
    if design["a"] > 0.9:
        os._exit(3)
    return bowls(design)


@pytest.mark.parametrize("result", ["raise", np.nan, None, {"f": np.nan}, {"status": "diverged"}])
def test_the_search_learns_where_runs_fail(result):
    run = fail_by_raising if result == "raise" else lambda d: result if d["a"] > 0.6 else bowls(d)
    front = nq.pareto_front(bowls_problem(run, on_error="skip"), 30, max_evals=40)
    history = front.history
    failed = history["a"] > 0.6
    assert ((history.errors != "") == failed).all()
    assert np.isnan(history.fun[failed]).all()
    assert failed[20:].mean() <= 0.3
    assert share_of(front.fun, bowls_front(0.2, 0.6)) > 0.95


def test_a_small_region_in_which_runs_succeed_is_followed_up():
    def run(design):
        return bowls(design) if abs(design["a"] - 0.4) + abs(design["b"] - 0.4) < 0.25 else np.nan

    front = nq.pareto_front(bowls_problem(run), 30, max_evals=60)
    assert share_of(front.fun, bowls_front(0.275, 0.525)) > 0.9


def test_an_exception_carries_what_was_paid_for():
    run = Counted(lambda design: bowls(design) if len(run.designs) < 11 else 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        nq.pareto_front(bowls_problem(run), 5, max_evals=30)
    front = caught.value.front
    assert (len(front.history), front.history.errors[-1][:8]) == (11, "ZeroDivi")
    assert len(front) > 1


def test_a_simulation_that_never_works_is_explained():
    with pytest.raises(ValueError, match="of 9 runs, 9 failed with KeyError: 'z'") as caught:
        nq.pareto_front(bowls_problem(lambda d: d["z"], on_error="skip"), max_evals=9)
    assert len(caught.value.front.history) == 9
    with pytest.raises(ValueError, match="12 were infeasible"):
        nq.pareto_front(bowls_problem(constraints="f <= -1"), max_evals=12)
    run = Counted(bowls)
    with pytest.raises(ValueError, match="'h' is no variable"):
        nq.pareto_front(bowls_problem(run, constraints="h <= 1", on_error="skip"), max_evals=99)
    assert run.calls <= 8


def test_workers_give_the_same_front_and_survive_a_run_that_kills_one():
    alone = nq.pareto_front(bowls_problem(), 8, max_evals=16)
    with ThreadPoolExecutor(4) as threads:
        shared = nq.pareto_front(bowls_problem(), 8, max_evals=16, executor=threads)
    assert (shared.nfev, shared.x.tolist()) == (16, alone.x.tolist())
    problem, starts = bowls_problem(fail_by_dying, on_error="skip"), [[0.95, 0.5], [0.5, 0.5]]
    history = nq.pareto_front(problem, 8, max_evals=5, workers=2, starts=starts).history
    assert len(history) == 5
    assert ["exit code 3" in error for error in history.errors] == [*(history["a"] > 0.9)]


KILLED = """
import os, sys
import npqna_fast as nq

def run(design):
    with open("calls", "a") as file:
        file.write("x")
    if os.path.getsize("calls") == 14:
        os._exit(9)
    return {"f": design["a"] ** 2 + design["b"], "g": (1 - design["a"]) ** 2, "note": "é"}

problem = nq.Problem.from_simulation(run, {"a": (0, 1), "b": (0, 1)}, ["f", "g"])
if __name__ == "__main__":
    nq.pareto_front(problem, 8, max_evals=20, checkpoint="file")
"""


def test_a_killed_run_loses_nothing_and_a_larger_budget_goes_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert subprocess.run([sys.executable, "-c", KILLED], check=False).returncode == 9
    exec(KILLED, names := {"__name__": "model"})
    problem, calls = names["problem"], lambda: os.path.getsize("calls")
    resumed = nq.pareto_front(problem, 8, max_evals=20, checkpoint="file")
    assert calls() == 21  # only the run that was under way is made again
    larger = nq.pareto_front(problem, 8, max_evals=28, checkpoint="file")
    assert (calls(), len(larger.history), larger.history["note"][0]) == (29, 28, "é")
    assert nq.pareto_front(problem, 8, max_evals=20).x.tolist() == resumed.x.tolist()
    changed = nq.Problem.from_simulation(names["run"], {"a": (0, 2), "b": (0, 1)}, ["f", "g"])
    with pytest.raises(ValueError, match=r"the problem has changed.*known="):
        nq.pareto_front(changed, 8, max_evals=20, checkpoint="file")
    assert len(nq.pareto_front(changed, 8, max_evals=1, known="file").history) == 29


@pytest.mark.parametrize("kind", ["simulation", "function", "formulas"])
def test_a_callback_sees_the_front_grow_and_stops_it(kind):
    problem = {
        "simulation": bowls_problem(),
        "function": nq.Problem.from_function(
            lambda x: [x[0], (1 + x[1]) / (0.1 + x[0])], lower=[0, 0], upper=1
        ),
        "formulas": nq.problems.get("ZDT3"),
    }[kind]
    seen, budget = [], 10**5 if kind == "formulas" else 100
    front = nq.pareto_front(
        problem, 30, max_evals=budget, callback=lambda f: seen.append(f) or len(seen) == 3
    )
    assert 0 < seen[0].nfev < seen[1].nfev < seen[2].nfev == front.nfev < budget / 2
    assert [len(f.history) for f in seen] == [f.nfev * (kind != "formulas") for f in seen]
    assert front.x.tolist() == seen[-1].x.tolist()


def test_an_ordinary_function_gains_the_surrogate_and_known_points():
    from scipy.optimize import NonlinearConstraint

    calls = []
    problem = nq.Problem.from_function(
        lambda x: calls.append(x) or [(x - 0.2) @ (x - 0.2), -(x - 0.8) @ (x - 0.8)],
        variables={"a": (0, 1), "b": (0, 1)},
        m=2,
        maximize=1,
        constraints=NonlinearConstraint(lambda x: x @ x, 0, 0.72),
    )
    first = nq.pareto_front(problem, 30, max_evals=16)
    more = nq.pareto_front(problem, 30, max_evals=16, known=first.history.to_frame())
    assert len(more.history) == len(calls) == len(np.unique(calls, axis=0)) == 32
    assert share_of(more.fun * [1, -1], bowls_front(0.2, 0.6)) > 0.96


def test_limits_keep_the_runs_to_the_part_that_is_wanted():
    front = nq.pareto_front(bowls_problem(), 20, max_evals=32, limits={"f": 0.08})
    assert front["f"].max() <= 0.08
    assert share_of(front.fun, bowls_front(0.2, 0.4)) > 0.93


def test_a_small_lattice_is_run_once_and_then_left():
    run = Counted(lambda d: {"f": d["k"], "g": (d["k"] - 3) ** 2 + len(d["w"])})
    variables = {"k": nq.Integer(0, 5), "w": nq.Choice(["a", "bb"])}
    front = nq.pareto_front(nq.Problem.from_simulation(run, variables, ["f", "g"]), max_evals=50)
    assert (run.calls, front["k"].tolist(), {*front["w"]}) == (12, [0, 1, 2, 3], {"a"})


def test_with_no_budget_the_front_is_exact_and_still_no_design_is_run_twice():
    run = Counted(bowls)
    front = nq.pareto_front(bowls_problem(run, constraints="f <= 0.32"), 7)
    assert run.calls == front.nfev == len(front.history)
    np.testing.assert_allclose(front["a"], front["b"], atol=1e-4)
    np.testing.assert_allclose(front["a"][[0, -1]], [0.2, 0.6], atol=1e-4)


def test_a_larger_budget_is_not_worse():
    shares = [
        share_of(nq.pareto_front(bowls_problem(), 20, max_evals=budget).fun, bowls_front())
        for budget in (12, 40, 120, 1500)
    ]
    assert (np.diff(shares) > -0.003).all(), shares
    assert shares[-1] > 0.975


# Schmit and Farshi's ten-bar truss with stress limits alone weighs 1593.2 at best.
@pytest.mark.parametrize(("gradients", "most"), [(True, 130), (False, 1300)])
def test_tracing_a_truss_is_frugal(gradients, most):
    truss = Cantilever(2, 1)
    run, jac = Counted(truss.run), Counted(truss.jac)
    problem = truss.problem(run, jac if gradients else None, "max(abs(stress)) <= 1")
    front = nq.pareto_front(problem, 20, search=False)
    assert jac.calls <= run.calls == len(front.history) <= most
    assert (len(front), front.converged.all()) == (20, True)
    assert (front["mass"][0], front["sag"][-1]) == pytest.approx((1593.2, 0.9775), rel=1e-3)
    assert max(abs(truss.run({"area": x})["stress"]).max() for x in front.x) <= 1 + 1e-9


def test_tracing_within_a_budget_spreads_fewer_points_from_end_to_end():
    truss = Cantilever(2, 1)
    front = nq.pareto_front(truss.problem(), 50, search=False, max_evals=700)
    solved = front[front.converged]
    assert front.nfev <= 700
    assert (solved["mass"][0], solved["sag"][-1]) == pytest.approx((1593.2, 0.9775), rel=1e-3)
    steps = np.diff(solved.fun / np.ptp(solved.fun, axis=0) @ [1, -1])
    assert steps.max() < 2.5 * steps.mean() < 1.5


TRACED = {
    "a weak end": (["a", "(1 + 9*(b - 0.3)^2) * (1.1 - a)^2"], ()),
    "an equality": (["(a - 1)^2 + c^2", "(b - 1)^2 + c"], "a^2 + b^2 + c == 0.8"),
    "a linear row": (["(a - 1)^2 + c^2", "(b - 1)^2 - c"], "a + b + c == 1"),
    "a concave front": (["a", "b"], "a^2 + b^2 + 0.1*(c - 0.4)^2 >= 0.8"),
    "an offset": (["1e6 + (a - 0.1)^2 + b", "1e-6*((a - 0.9)^2 + (c - 0.2)^2)"], ()),
    "three objectives": (["a^2 + (b - 0.5)^2", "(a - 1)^2 + c^2", "b^2 + (c - 0.8)^2"], ()),
    "one point": (["(a - 0.3)^2 + b", "2*(a - 0.3)^2 + c"], ()),
}


@pytest.mark.parametrize("name", TRACED)
def test_tracing_agrees_with_the_front_of_the_formulas(name):
    objectives, constraints = TRACED[name]
    variables, keywords = dict.fromkeys("abc", (0, 1)), {"constraints": constraints}
    written = nq.pareto_front(nq.Problem(objectives, variables=variables, **keywords), 200)
    problem = nq.Problem.from_simulation(
        lambda design: {f"{key}_": value for key, value in design.items()},
        variables,
        [text.translate({ord(v): f"{v}_" for v in "abc"}) for text in objectives],
        constraints=constraints.replace("a^", "a_^") if constraints else (),
    )
    front = nq.pareto_front(problem, 12, search=False)
    assert len(front) == min(12, len(written))
    assert front.nfev < 600
    span = np.ptp(written.fun, axis=0) if len(written) > 1 else 1
    assert (abs(front.fun.min(axis=0) - written.fun.min(axis=0)) < 1e-3 * span).all()
    lead = ((front.fun[:, None] - written.fun) / span).min(axis=2)
    assert lead.max() < 2e-3  # by which any true point beats one of ours in all objectives
    assert ((front.fun.max(axis=0) - written.fun.max(axis=0)) / span < 0.03).all()


def test_tracing_copes_with_outputs_that_were_printed_to_six_digits():
    problem = bowls_problem(lambda d: {k: float(f"{v + 1:.6g}") for k, v in bowls(d).items()})
    with warnings.catch_warnings(action="ignore"):
        front = nq.pareto_front(problem, 10, search=False, x0=[0.9, 0.1])
    np.testing.assert_allclose(front["a"], front["b"], atol=0.02)
    np.testing.assert_allclose(front.fun.min(axis=0), 1, atol=1e-4)
