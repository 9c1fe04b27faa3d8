"""``npqna front`` within a budget, and what it keeps when it is cut short."""

import npqna_fast as nq
from npqna_fast.cli import main

MODEL = """
import itertools
import npqna_fast as nq

calls = itertools.count()

def fun(x):
    if next(calls) == 200:
        raise OSError("the licence has expired")
    return x[0], 1 - x[0] + abs(x[1] - 0.3)

problem = nq.Problem.from_function(fun, n=2, m=2, lower=0, upper=1)
"""


def test_the_flags_set_a_budget(tmp_path):
    path = str(tmp_path / "front.npz")
    assert main(["front", "ZDT3", "--max-evals", "1e3", "--max-time", "600", "-o", path]) == 0
    assert 500 < nq.load(path).nfev <= 1000
    assert main(["front", "ZDT3", "--max-time", "0"]) == 2


def test_the_best_points_outlive_an_exception(tmp_path, capsys):
    (tmp_path / "model.py").write_text(MODEL)
    assert main(["front", str(tmp_path / "model.py"), "-o", str(tmp_path / "front.csv")]) == 3
    assert "front.partial.npz" in capsys.readouterr().err
    assert len(nq.load(tmp_path / "front.partial.npz")) > 5
    assert not (tmp_path / "front.csv").exists()


def test_the_search_is_chosen_by_flags(tmp_path):
    def run(*flags):
        path = str(tmp_path / "front.npz")
        main(["front", "ZDT3", "--n", "3", "-n", "8", "--max-evals", "2000", *flags, "-o", path])
        return nq.load(path)

    for flag, search in (("--search", True), ("--no-search", False)):
        problem = nq.problems.get("ZDT3", n=3)
        front = nq.pareto_front(problem, 8, max_evals=2000, search=search)
        assert [step.stage for step in run(flag).log] == [step.stage for step in front.log]
    assert run("--search").nfev > run("--no-search").nfev


def test_a_history_is_written_and_then_known(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(
        "import npqna_fast as nq\n"
        "run = lambda design: {'cost': design['a'] ** 2, 'risk': 1 - design['a']}\n"
        "problem = nq.Problem.from_simulation(run, {'a': (0, 1)}, ['cost', 'risk'])\n"
    )
    command = ["front", "model.py", "-n", "4", "--max-evals", "8"]
    main([*command, "--history", "runs.csv"])
    main([*command, "--known", "runs.csv", "-o", "more.npz"])
    assert len(nq.load("more.npz").history) == 16
    assert main([*command, "--known", "runs.csv", "--history", "runs.csv"]) == 2
    assert main([*command, "--history", "runs.npz"]) == 2


def test_all_points_of_an_integer_front(tmp_path):
    (tmp_path / "model.py").write_text(
        "import npqna_fast as nq\n"
        "problem = nq.Problem(['k', '-k'], variables={'k': nq.Integer(0, 119)})\n"
    )
    path = str(tmp_path / "front.npz")
    assert main(["front", str(tmp_path / "model.py"), "-n", "all", "-o", path]) == 0
    assert nq.load(path)["k"].tolist() == list(range(120))
