"""HiGHS in units of its own, the checks of feasibility, and the repair of discrete starts."""

import itertools
import os
import signal
import threading
import time

import numpy as np
import pytest
from models.linear import PlainHighs, energy, siting, transport
from scipy import sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq
from npqna_fast.base.highs.session import HighsSession
from npqna_fast.base.records import Region
from npqna_fast.model.linear.feasibility import conflicting_rows


def region_of(model):
    lower, upper = (np.full(model.rows.shape[1], side) for side in (model.lower, model.upper))
    return Region(lower, upper, model.rows, model.low, model.high)


def market_split(rows=6, seed=0):
    """Equalities over 0s and 1s that take branch and bound hours."""
    A = np.random.default_rng(seed).integers(0, 100, (rows, 10 * rows - 10)).astype(float)
    return A, A.sum(axis=1) // 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("make", [lambda s: energy(24, s), lambda s: siting(3, 5, s)])
def test_answers_do_not_depend_on_units(make, seed):
    model, rng = make(seed), np.random.default_rng(seed)
    lower, upper, rows, low, high = region_of(model)
    columns = np.where(
        model.whole, 1, 10 ** (rng.uniform(-12, 12) + rng.uniform(-4, 4, len(lower)))
    )
    sizes, money = 10 ** rng.uniform(-14, 14, len(low)), 10 ** rng.uniform(-14, 14)
    rows = sparse.csr_array(sparse.diags_array(sizes) @ rows @ sparse.diags_array(columns))
    region = Region(lower / columns, upper / columns, rows, low * sizes, high * sizes)
    found = HighsSession(region, model.whole).minimise(money * model.costs[0] * columns)
    least = PlainHighs(model, 0).least([1, 0])[0]
    assert model.costs[0] @ (found.x * columns) == pytest.approx(least, rel=1e-8)
    assert found.bound / money == pytest.approx(least, rel=1e-7)
    assert model.violation(found.x * columns) < 1e-7


@pytest.mark.parametrize("big", [1e6, 1e9, 1e12, 1e16])
@pytest.mark.parametrize("price", [3.0, 30.0])
def test_a_vast_coefficient_lets_nothing_through(big, price):
    rows = np.array([[1, 1, -big], [1, -1, 0]])
    region = Region(
        np.zeros(3), np.array([np.inf, 10, 1]), rows, np.array([-np.inf, 0]), np.r_[10.0, 0]
    )
    found = HighsSession(region, np.arange(3) == 2).minimise(np.array([-1, -1, price]))
    np.testing.assert_allclose(found.x, [10, 10, 1] if price < 10 else [5, 5, 0])


@pytest.mark.parametrize("big", [1e9, 1e12, 1e18])
@pytest.mark.parametrize("z", [nq.Integer(0, 1), nq.Choice([0, 1]), (0, 0)])
def test_a_held_variable_with_a_vast_coefficient_hides_no_limit(big, z):
    variables = {"x": (0, 100), "z": z}
    problem = nq.Problem(
        "exp((x - 20)^2/99)", variables=variables, constraints=f"x <= 10 + {big}*z"
    )
    for start in (3, 15):
        assert nq.minimize(problem, [start, 0]).x == pytest.approx([10, 0])


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1, 1e16])
@pytest.mark.parametrize("sizes", [[1, 2.2, 4.7, 10], [1, 2, 3, 4]])
def test_starts_are_repaired_in_any_unit(unit, sizes):
    variables = dict.fromkeys("abc", nq.Choice(unit * np.array(sizes)))
    total = LinearConstraint(np.ones(3), 7.85 * unit, 8.05 * unit)
    problem = nq.Problem(f"sin(a/{unit}) + b/{unit}", variables=variables, constraints=total)
    runs = nq.multistart(problem, 12)
    assert not runs.status.any()
    allowed = [c for c in itertools.product(sizes, repeat=3) if 7.85 <= sum(c) <= 8.05]
    assert set(map(tuple, (runs.x / unit).round(9))) <= set(allowed)


def test_a_hard_program_stops_on_time_and_in_silence(capfd):
    A, b = market_split()
    session = HighsSession(Region(np.zeros(50), np.ones(50), A, b, b), True)
    for _ in range(2):
        began = time.time()
        assert session.minimise(np.zeros(50), began + 0.2).status == nq.Status.STOPPED
        assert 0.15 < time.time() - began < 1.2
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_is_heard_and_highs_stops():
    A, b = market_split()
    session = HighsSession(Region(np.zeros(50), np.ones(50), A, b, b), True)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        session.minimise(np.zeros(50), time.time() + 60)
    for thread in threading.enumerate():
        if thread.name.startswith("HiGHS"):
            thread.join(5)
            assert not thread.is_alive()
    session.limit_rows(np.arange(6), -np.inf, b)
    assert session.minimise(np.ones(50)).bound == 0


def test_conflicting_constraints_are_named():
    constraints = ["a + b >= 3", "c <= a", "a - b == 0", "b + c <= 9", "2*a + b <= 4"]
    with pytest.raises(ValueError, match="infeasible") as caught:
        nq.Problem(["a", "b"], variables=list("abc"), constraints=constraints)
    assert [text in str(caught.value) for text in constraints] == [True, False, True, False, True]


@pytest.mark.parametrize("seed", range(3))
def test_a_conflict_needs_each_of_its_rows(seed):
    model, rng = transport(12, 100, seed), np.random.default_rng(seed)
    ceiling = sparse.csr_array(model.rows[rng.choice(100, 3, replace=False)].sum(axis=0)[None])
    rows = sparse.csr_array(sparse.vstack([model.rows, ceiling]))
    model = model._replace(rows=rows, low=np.r_[model.low, 0], high=np.r_[model.high, 2.9])
    with pytest.raises(ValueError, match=r"and row 112 of constraints\[0\] together"):
        model.problem()
    found = conflicting_rows(region_of(model), False, np.arange(113))
    for left_out in (None, *found):
        kept = [row for row in found if row != left_out]
        part = model._replace(rows=rows[kept], low=model.low[kept], high=model.high[kept])
        assert (PlainHighs(part).least([1, 0]) is None) == (left_out is None)
