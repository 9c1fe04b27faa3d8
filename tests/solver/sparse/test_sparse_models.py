"""Control, heating and power-flow models, against IPOPT and published costs."""

import signal
import time

import moocore
import numpy as np
import pytest
from engineering import InCasadi, crane, grid, heating, ipopt_front, oscillator, power_flow, reactor
from front_tools import assert_clean, gap_ratio, normalise

import npqna_fast as nq
from npqna_fast import Status

SOLVER = "sparse interior point"
MODELS = {
    "oscillator": (oscillator, 50, 1.7),
    "crane": (crane, 40, 5.0),
    "reactor": (reactor, 60, 385.0),
    "heating": (heating, 8, 100.0),
    "grid": (power_flow, "case57_ieee"),
}


def random_start(problem, rng):
    return rng.uniform(problem.lower.clip(min=-1), problem.upper.clip(min=-1, max=10))


@pytest.mark.parametrize("name", MODELS)
def test_a_front_is_as_good_as_ipopts_and_takes_few_evaluations(name):
    made = InCasadi(*MODELS[name])
    front, peer = nq.pareto_front(problem := made.problem(), 40), ipopt_front(made, 40)
    assert (len(front), front.log[0].solver, list(front.doubts)) == (40, SOLVER, [])
    assert_clean(front, problem)
    assert made.violation(front.x) < 1e-7
    assert gap_ratio(front.fun) < 1.2
    ours, theirs = (normalise(fun, peer.fun) for fun in (front.fun, peer.fun))
    assert moocore.hypervolume(ours, ref=[1.1, 1.1]) > 0.998 * moocore.hypervolume(
        theirs, ref=[1.1, 1.1]
    )
    assert (ours.min(axis=0) < 1e-5).all()
    assert (theirs[:, None] - ours).max(axis=2).min() > -1e-5  # no point of IPOPT's beats one
    assert front.nfev < 20 * 40


@pytest.mark.parametrize("name", ["case30_ieee", "case118_ieee", "case162_ieee_dtc", "case500_goc"])
def test_a_grids_cheap_end_is_the_published_cost(name):
    front = nq.pareto_front(InCasadi(power_flow, name).problem(), 3)
    assert front.fun[:, 0].min() == pytest.approx(grid(name)["published_cost"], rel=6e-5)


@pytest.mark.parametrize("name", ["oscillator", "crane", "reactor", "heating"])
def test_descents_from_anywhere_end_on_the_front(name):
    made, rng = InCasadi(*MODELS[name]), np.random.default_rng(0)
    front = nq.pareto_front(problem := made.problem(), 60)
    runs = nq.multistart(problem, [random_start(problem, rng) for _ in range(6)])
    assert not runs.status.any()
    assert made.violation(runs.x) < 1e-7
    known, found = (normalise(fun, front.fun) for fun in (front.fun, runs.fun))
    assert (known[:, None] - found).max(axis=2).min() > -1e-4
    again = nq.minimize(problem, runs.x[0])
    assert (normalise(again.fun[None], front.fun) <= found[0] + 1e-6).all()


def test_a_distance_that_cannot_be_covered_is_infeasible():
    problem = InCasadi(crane, 30, 20.0).problem()  # at most 1.5 a second, for 10 seconds
    result = nq.minimize(problem)
    assert result.status is Status.INFEASIBLE
    assert result.violation > 1e-3
    with pytest.raises(ValueError, match="infeasible"):
        nq.pareto_front(problem, 5)


def test_limits_cut_the_front_and_hold_exactly():
    problem = InCasadi(oscillator, 40).problem()
    whole = nq.pareto_front(problem, 30)
    deviation, effort = whole.fun[20, 0], whole.fun[4, 1]
    front = nq.pareto_front(problem, 10, limits={"deviation": deviation, "effort": effort})
    assert (len(front), list(front.doubts)) == (10, [])
    assert (front.fun <= [deviation, effort]).all()
    np.testing.assert_allclose(front.fun[[0, -1]], whole.fun[[4, 20]], rtol=1e-4)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-6), (0, 1e6), (101325, 1e3)])
def test_a_state_may_have_any_unit(origin, unit):
    class Rescaled(InCasadi):
        def variable(self, name, *numbers):
            if name != "x":
                return super().variable(name, *numbers)
            return (super().variable(name, *(origin + unit * a for a in numbers)) - origin) / unit

    plain, other = (
        nq.pareto_front(kind(oscillator, 40).problem(), 10) for kind in (InCasadi, Rescaled)
    )
    np.testing.assert_allclose(other.fun.min(axis=0), plain.fun.min(axis=0), rtol=1e-6)
    assert np.abs(normalise(other.fun, plain.fun) - normalise(plain.fun)).max() < 0.03
    assert other.nfev < 2 * plain.nfev


def test_three_objectives():
    def three(maker, steps):
        both = oscillator(maker, steps)
        return both | {"rest": (maker.symbols["x"][-1] - 1) ** 2}

    made = InCasadi(three, 25)
    front = nq.pareto_front(problem := made.problem(), 30)
    assert (len(front), front.log[0].solver, list(front.doubts)) == (30, SOLVER, [])
    assert_clean(front, problem)
    assert made.violation(front.x) < 1e-7
    edge = ipopt_front(InCasadi(oscillator, 25), 2).fun
    least = [*edge.min(axis=0), 0]
    assert (front.fun.min(axis=0) - least < 1e-4 * np.ptp(front.fun, axis=0)).all()
    assert front.nfev < 100 * 30


def test_workers_and_a_checkpoint_change_nothing(tmp_path):
    problem, path = InCasadi(reactor, 40).problem(), tmp_path / "front.ckpt"
    alone = nq.pareto_front(problem, 120)
    np.testing.assert_array_equal(nq.pareto_front(problem, 120, workers=2).x, alone.x)

    def interrupt(done, total):
        if done > 40:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        nq.pareto_front(problem, 120, checkpoint=path, progress=interrupt)
    assert 40 <= len(stopped.value.front) < 120
    np.testing.assert_array_equal(nq.pareto_front(problem, 120, checkpoint=path).x, alone.x)


@pytest.mark.filterwarnings("ignore:.*budget")
def test_a_budget_leaves_feasible_points_from_end_to_end():
    made = InCasadi(oscillator, 40)
    whole = nq.pareto_front(problem := made.problem(), 100)
    front = nq.pareto_front(problem, 100, max_evals=200)
    assert front.nfev <= 200
    assert 8 <= len(front) < 100
    assert made.violation(front.x) < 1e-7
    np.testing.assert_allclose(front.fun.min(axis=0), whole.fun.min(axis=0), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*budget")
def test_the_clock_and_ctrl_c_are_heard():
    problem = InCasadi(heating, 40).problem()
    began = time.process_time()
    assert 0 < len(nq.pareto_front(problem, 2000, max_time=2)) < 2000
    assert time.process_time() - began < 3

    def interrupt(*_):
        raise KeyboardInterrupt

    before, began = signal.signal(signal.SIGPROF, interrupt), time.process_time()
    signal.setitimer(signal.ITIMER_PROF, 0.4)
    try:
        with pytest.raises(KeyboardInterrupt):
            nq.pareto_front(problem, 2000)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
    assert time.process_time() - began < 1.4


def test_a_callback_sees_the_steps_and_can_stop_them():
    problem, seen = InCasadi(crane, 20).problem(), []
    plain, watched = nq.minimize(problem), nq.minimize(problem, callback=seen.append)
    np.testing.assert_array_equal(watched.x, plain.x)
    np.testing.assert_array_equal(seen[-1].x, plain.x)
    np.testing.assert_allclose(seen[1].x, seen[0].x + seen[1].alpha * seen[1].direction, atol=1e-12)
    assert nq.minimize(problem, callback=lambda state: state.nit == 2).status is Status.STOPPED
    assert nq.minimize(problem, max_iter=3).status is Status.MAX_ITER


def test_another_method_is_still_the_papers():
    problem = InCasadi(oscillator, 20).problem()
    assert sum(nq.minimize(problem, method="pqna", max_iter=1).qp_counts.values()) > 0
    assert sum(nq.minimize(problem, max_iter=1).qp_counts.values()) == 0
