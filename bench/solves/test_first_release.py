"""The paper's 23 problems, per start, in turns with version 0.1.0, which is built from git."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracle import CRITICAL
from paper_twins import NUMBERS, PaperTwin

import npqna_fast as nq
from npqna_fast import problems

RELEASE = "be7b0f9"
ROOT = Path(__file__).parents[2]
SEEDS, STARTS, ROUNDS = 3, 10_000, 7
# Each line asks for one run: a problem's number and a file of starts.
SERVER = """
import functools, sys, numpy as np, npqna_fast as nq
paper, load = functools.cache(nq.problems.paper), functools.cache(np.load)
for line in sys.stdin:
    number, path = line.rstrip().split(maxsplit=1)
    runs = nq.multistart(paper(int(number)), load(path), progress=False)
    print(nq.__version__, runs.success.all(), flush=True)
"""


@pytest.fixture(scope="module")
def release(request, tmp_path_factory):
    """A function that runs the release in a process of its own, and returns what it reports."""
    if request.config.getoption("benchmark_disable"):
        pytest.skip("compiling the release takes a minute")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("the release comes from the git history")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, capture_output=True, check=True)
    with subprocess.Popen(
        [sys.executable, "-c", SERVER],
        cwd=folder,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as server:

        def run(number, path):
            print(number, path, file=server.stdin, flush=True)
            return server.stdout.readline().split()

        yield run


@pytest.mark.benchmark(group="The 23 problems, per start, against the first release")
@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("number", NUMBERS)
def test_default_options(race, release, tmp_path, number, seed):
    problem, path = problems.paper(number), tmp_path / "starts.npy"
    starts = np.random.default_rng(seed).uniform(problem.lower, problem.upper, (STARTS, problem.n))
    np.save(path, starts)
    runs, report = race.duel(
        lambda: nq.multistart(problem, starts, progress=False),
        "0.1.0",
        lambda: release(number, path),
        rounds=ROUNDS,
        per=(STARTS, STARTS),
    )
    assert report == ["0.1.0", "True"]
    assert runs.success.all()
    assert max(map(PaperTwin(number).criticality, runs.x[:5])) <= CRITICAL
