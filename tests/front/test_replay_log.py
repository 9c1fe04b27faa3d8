"""A front's checkpoint finds a chain by what was asked, wherever it lies."""

import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
import released
from front_tools import distances

import npqna_fast as nq
from npqna_fast.front.points import Points
from npqna_fast.front.tracing import replay_log, scalariser
from npqna_fast.front.tracing.chain import Chain
from npqna_fast.front.tracing.scalariser import Scalariser


@pytest.fixture
def solved(monkeypatch):
    chains, real = [], scalariser.solve_chain

    def solve_chain(job, chain, *rest):
        chains.append(chain)
        return real(job, chain, *rest)

    monkeypatch.setattr(scalariser, "solve_chain", solve_chain)
    return chains


def ask_first(monkeypatch):
    """Make the builder begin with three solves that no checkpoint has."""
    real = Scalariser.__init__

    def begin(self, workers, replay, *rest):
        real(self, workers, replay, *rest)
        if replay is not None:
            starts = np.full((3, self.program.n), 0.123)
            self.sums(starts, np.full((3, self.program.m), 0.7), warm=True)

    monkeypatch.setattr(Scalariser, "__init__", begin)


@pytest.mark.parametrize("name", ["today's", *released.FRONTS])
def test_added_solves_leave_the_rest_usable(name, tmp_path, monkeypatch, solved):
    path = tmp_path / "log"

    def run():
        solved.clear()
        if name in released.FRONTS:
            return released.front(name, checkpoint=path)
        return nq.pareto_front(distances(np.eye(3)), 20, checkpoint=path)

    if name in released.FRONTS:
        shutil.copy(
            Path(released.__file__).parents[1] / f"formats/0.1.0/{name}-front.checkpoint", path
        )
    first, content = run(), path.read_bytes()
    ask_first(monkeypatch)
    for expected in ([3], []):
        np.testing.assert_array_equal(run().x, first.x)
        assert [len(chain.starts) for chain in solved if chain.starts.size] == expected
    assert path.read_bytes().startswith(content)


CHAIN = Chain(np.ones((2, 1)), np.ones((2, 1, 2)), np.zeros((2, 1)), warm=True)
CRC = 1 + zlib.crc32(b"".join(array.tobytes() for array in CHAIN[:3]))


def test_all_that_was_asked_is_in_the_digest():
    chains = [CHAIN, CHAIN._replace(warm=False), CHAIN._replace(precise=True), CHAIN.part(slice(1))]
    digests = np.concatenate([replay_log._digests(chain) for chain in chains])
    assert len(set(digests)) == 7
    assert digests.max() < 0


def released_log(digests, weights=(0.5, 0.5)):
    column, count = np.zeros((len(digests), 1)), len(digests)
    points = Points(column, column, np.tile(weights, (count, 1)), column, np.zeros(count, np.int8))
    return replay_log._ReleasedChains(np.array(digests), points)


def test_the_releases_equal_chains_are_taken_in_turn():
    log = released_log([7, CRC, CRC, CRC, CRC, 0, CRC, CRC])
    assert [log.take(50, CHAIN).tolist() for _ in range(3)] == [[1, 2], [3, 4], [6, 7]]
    assert log.take(50, CHAIN) is None


def test_a_doubtful_chain_of_the_releases_is_solved_again():
    assert released_log([7, CRC, 0, CRC]).take(1, CHAIN) is None
    assert released_log([7, CRC, CRC], weights=(0.9, 0.1)).take(50, CHAIN) is None
    precise = CHAIN._replace(precise=True)
    assert released_log([7, CRC, CRC]).take(50, precise) is None
    assert released_log([7, CRC, CRC]).take(1, precise).tolist() == [1, 2]
