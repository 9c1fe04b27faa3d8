"""The surrogate's parts, against independent calculations."""

import moocore
import numpy as np
import pytest
from scipy.optimize import approx_fprime

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.surrogate import gain, kriging
from npqna_fast.surrogate.space import DesignSpace


def test_the_likelihoods_gradient():
    random = np.random.default_rng(0)
    u, parameters = random.random((20, 3)) - 0.5, np.array([-0.5, 0.2, -1, 0.3, -4])
    z = np.sin(3 * u @ random.normal(size=(3, 2)))[None]

    def posterior(at):
        return kriging._posterior(u, z, np.zeros((1, 2)), at)

    slope = approx_fprime(parameters, lambda at: posterior(at)[0].cost, 1e-7)
    np.testing.assert_allclose(posterior(parameters)[1], slope, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    "law", [lambda x: 1e9 * x[:, 0] / x[:, 1] ** 3, lambda x: 1 - 50 / x.prod(axis=1)]
)
def test_a_power_law_is_learnt_from_a_dozen_runs(law):
    space = DesignSpace(program_of(nq.Problem("x1", lower=[0.1, 1, 2], upper=50)))
    x, new = np.split(space.drawn(112, np.random.default_rng(0)), [12])
    model = kriging.Kriging(space)
    model.fit(x, law(x)[:, None])
    mean = model.predict(space.features(new, model.logarithmic))[0]
    np.testing.assert_allclose(model.transforms.backward(mean)[:, 0], law(new), 0.01, 0.01)


@pytest.mark.parametrize("m", [2, 3, 5])
def test_rays_measure_hypervolume(m):
    random = np.random.default_rng(m)
    rays, frame = gain.directions(4096, m, random), gain.Window(np.zeros(m), np.ones(m))
    sets = random.random((2, 12, m))
    ours = [np.mean(gain.reach(frame.room(s), rays).max(axis=0) ** m) for s in sets]
    exact = [moocore.hypervolume(s, ref=gain._REFERENCE) for s in sets]
    assert ours[0] / ours[1] == pytest.approx(exact[0] / exact[1], rel=0.03)
