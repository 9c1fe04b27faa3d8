"""The named designs, against pymoo's versions and known fronts."""

import numpy as np
import pytest

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.model.rounding import row_violations

TWINS = {
    "welded_beam": "welded_beam",
    "two_bar_truss": "truss2d",
    "car_side_impact": "carside",
    "tnk": "tnk",
    "osy": "osy",
}


def twin_of(name):
    return pytest.importorskip("pymoo.problems").get_problem(TWINS[name])


@pytest.mark.parametrize("name", TWINS)
def test_values_and_feasible_set_match_pymoo(name):
    problem, twin = nq.problems.get(name), twin_of(name)
    np.testing.assert_allclose([problem.lower, problem.upper], [twin.xl, twin.xu], atol=1e-5)
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (50_000, problem.n))
    fun, inequalities = twin.evaluate(points)
    np.testing.assert_allclose(problem.evaluate(points), fun, rtol=1e-11)
    broken = np.hstack(
        [
            program_of(problem).violations(program_of(problem).values(points)),
            row_violations(problem._region, points),
        ]
    )
    np.testing.assert_array_equal(broken.any(axis=1), (inequalities > 0).any(axis=1))
    if name != "two_bar_truss":  # which has one constraint for each bar
        np.testing.assert_array_equal((broken > 0).sum(axis=1), (inequalities > 0).sum(axis=1))


@pytest.mark.parametrize("name", TWINS)
def test_the_front_is_feasible_and_no_sampled_design_beats_it(name):
    problem, twin = nq.problems.get(name), twin_of(name)
    front = nq.pareto_front(problem, 30)
    assert len(front) == 30
    assert twin.evaluate(front.x)[1].max() <= (1e-3 if name == "two_bar_truss" else 1e-7)
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (50_000, problem.n))
    fun, inequalities = twin.evaluate(points)
    rivals = fun[(inequalities <= 0).all(axis=1)]
    assert not (rivals[:, None] < front.fun - 1e-3 * (front.nadir - front.ideal)).all(axis=2).any()


def test_the_truss_has_volume_times_stress_400_until_a_bar_is_at_its_largest():
    front = nq.pareto_front(nq.problems.get("two-bar truss"), 30)
    light = front[front["volume"] < 0.02 * 5**0.5]
    assert len(light) > 20
    np.testing.assert_allclose(light["volume"] * light["stress"], 400, rtol=1e-5)
    np.testing.assert_allclose(front.nadir[1], 1e5, rtol=1e-6)


def test_osys_ends():
    front = nq.pareto_front(nq.problems.get("OSY"), 30)
    np.testing.assert_allclose(front.fun[[0, -1]], [[-274, 76], [-42, 4]], rtol=1e-4)


def test_the_disc_brakes_ends():
    """5.3067 is the greatest mass on the front that Tanabe and Ishibuchi published."""
    front = nq.pareto_front(nq.problems.get("disc_brake"), 30)
    np.testing.assert_allclose(front.x[[0, -1]], [[55, 75, 3000, 11], [80, 110, 3000, 20]], 1e-5)
    np.testing.assert_allclose(front["mass"][[0, -1]], [1.274, 5.3067], rtol=1e-4)
    inner, outer, force, surfaces = front.x.T
    radius = (outer**3 - inner**3) / (outer**2 - inner**2)
    np.testing.assert_allclose(front["stopping_time"], 9.82e6 / (force * surfaces * radius))
