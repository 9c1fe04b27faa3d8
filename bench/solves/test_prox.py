"""Matrix completion under a nuclear norm: our calls of the proximal map, beside FISTA's."""

import numpy as np
import pytest
from scipy import sparse

import npqna_fast as nq

RANK, SEEN, NOISE = 3, 0.5, 0.1
# FISTA stops when a step is this share of x.
TOLERANCE = 1e-6


@pytest.mark.benchmark(group="A 20-point front of a nuclear norm given by Prox, 40 × 25")
@pytest.mark.parametrize("seed", range(3))
def test_nuclear_norm(race, seed):
    """FISTA is told our weights, starts each point from the last, and leaves out both ends."""
    shape, points = ((40, 25), 20) if race.timed else ((6, 5), 5)
    rng, n, calls = np.random.default_rng(seed), shape[0] * shape[1], []
    seen = np.flatnonzero(rng.random(n) < SEEN)
    A = sparse.csr_array(sparse.eye(n))[seen]
    b = (rng.normal(size=(shape[0], RANK)) @ rng.normal(size=(RANK, shape[1]))).ravel()[seen]
    b += NOISE * rng.normal(size=len(b))

    def prox(v, t):
        calls.append(t)
        U, values, V = np.linalg.svd(v.reshape(shape), full_matrices=False)
        return (U * np.maximum(values - t, 0) @ V).ravel()

    def fista(weights):
        x, path = np.zeros(n), []
        for fit, norm in weights:
            y, k, step = x, 0, np.inf
            while step > TOLERANCE * np.linalg.norm(x):
                z = prox(y - (A @ y - b) @ A, norm / fit)
                x, y, k, step = z, z + k / (k + 3) * (z - x), k + 1, np.linalg.norm(z - x)
            path.append(x)
        return path

    nuclear = nq.Prox(lambda x: np.linalg.norm(x.reshape(shape), "nuc"), prox)
    problem = nq.Problem([nq.LeastSquares(A, b), nuclear])
    front, ours = race.ours(lambda: nq.pareto_front(problem, points), once=True), len(calls)
    inner = slice(-2, 0, -1)
    path = race.peer("FISTA", lambda: fista(front.weights[inner]))
    race.note(calls=ours, FISTA_calls=len(calls) - ours)
    sums = [
        (front.weights[inner] * f).sum(axis=1) for f in (front.fun[inner], problem.evaluate(path))
    ]
    assert not front.doubts
    assert (sums[0] <= sums[1] * (1 + 1e-6)).all()
