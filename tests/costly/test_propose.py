"""``propose``, its command, and tables of known runs as people keep them."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from models.simulations import beam, beam_problem, bowls, bowls_front, bowls_problem, share_of

import npqna_fast as nq
from npqna_fast.cli import main
from npqna_fast.front.costly.known import read_known
from npqna_fast.model.problem import declared_program

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def campaign(problem, run, rounds, count, runs=()):
    runs = list(runs)
    for _ in range(rounds):
        runs += [design | run(design) for design in nq.propose(problem, runs, count)]
    return pd.DataFrame(runs)


def test_a_campaign_by_hand_reaches_the_front_without_a_function():
    runs = campaign(bowls_problem(None), bowls, 6, 4)
    assert len(runs.drop_duplicates(["a", "b"])) == 24
    assert share_of(runs[["f", "g"]].to_numpy(), bowls_front()) > 0.96


def test_designs_are_those_that_run_takes_and_depend_only_on_the_seed():
    runs = campaign(problem := beam_problem(None), beam, 2, 6)
    assert all(height <= 4 * width + 1e-9 for width, height in runs["size"])
    assert {*runs["of"]} == {"steel", "aluminium", "=oak"}
    first, again, other = (repr(nq.propose(problem, runs, 2, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_noise_does_not_lead_the_search_astray():
    random = np.random.default_rng(0)
    runs = campaign(
        bowls_problem(None),
        lambda design: {k: v + 0.02 * random.normal() for k, v in bowls(design).items()},
        6,
        8,
    )
    assert share_of(np.column_stack([*bowls(runs).values()]), bowls_front()) > 0.96
    assert np.median(abs(runs["a"] - runs["b"])[24:]) < 0.08


def test_a_mixture_adds_up_and_a_curved_rule_holds():
    problem = nq.Problem.from_simulation(
        None,
        {"w": (np.zeros(4), 1)},
        ["f", "g"],
        constraints=["sum(w) == 1", "w[0] * w[1] >= 0.1"],
    )
    w = np.array([*campaign(problem, lambda d: bowls({"a": d["w"][0], "b": d["w"][2]}), 3, 6)["w"]])
    np.testing.assert_allclose(w.sum(axis=1), 1, atol=1e-10)
    assert (len(w), w.min() >= 0, (w[:, 0] * w[:, 1]).min() >= 0.1 - 1e-12) == (18, True, True)


def test_five_objectives():
    corners = np.vstack([np.eye(4), np.zeros(4)])
    names = list("abcde")

    def run(design):
        return dict(zip(names, ((design["x"] - corners) ** 2).sum(axis=1), strict=True))

    problem = nq.Problem.from_simulation(None, {"x": (np.full(4, -1), 2)}, names)
    x = np.array([*campaign(problem, run, 4, 8)["x"]])[16:]
    # The front is the simplex, which is 0.05% of the box.
    assert np.median(np.maximum(-x.min(axis=1), x.sum(axis=1) - 1)) < 0.1


def test_pending_and_failed_designs_are_not_proposed_again():
    problem = nq.Problem.from_simulation(None, {"k": nq.Integer(1, 6)}, ["f", "g"])
    runs = {"k": [1, 2, 4, 6], "f": [1, "pending", "crashed", 6], "g": [6, "", "", 1]}
    with pytest.warns(RuntimeWarning, match="only 2 designs"):
        assert sorted(design["k"] for design in nq.propose(problem, runs, 3)) == [3, 5]


@pytest.mark.parametrize(
    ("problem", "known", "count", "words"),
    [
        (bowls_problem(), None, 0, "count must be from 1"),
        (bowls_problem(), None, 1.5, "whole number"),
        (bowls_problem(), np.ones((3, 4)), 1, "known must be a history"),
        (bowls_problem(), {"a": [1], "b": [1, 2]}, 1, "columns of one length"),
        (bowls_problem(), [{"a": 1, "f": 1, "g": 1}], 1, "no column for the variable 'b'"),
        (bowls_problem(), [{"a": 1, "b": None, "f": 1, "g": 1}], 1, "'b' must be a finite"),
        (bowls_problem(), [{"a": 1, "b": 1, "f": 1}], 1, "lacks a column: 'g'"),
        (bowls_problem(), [{"a": 1, "b": 1, "f": "1 kg", "g": 1}], 1, "'1 kg' is not a number"),
        (bowls_problem(constraints="f == 1"), None, 1, "cannot meet an equality"),
        (nq.Problem.from_simulation(None, {"a": (0, None)}, "f"), None, 1, "two bounds"),
    ],
)
def test_mistakes(problem, known, count, words):
    with pytest.raises((TypeError, ValueError), match=words):
        nq.propose(problem, known, count)


HEAD = "of,size[0],size[1],ribs,mass,sag,stress[0],stress[1]\n"
TABLES = {
    "plain": HEAD + "steel,1.5,2,3,1200.5,0.25,1,-2\n=oak,2,4,0,,,,\n",
    "a spreadsheet's": "\ufeffTrials;;\r\n\r\n;Of;Size[0] (mm);Size[1] (mm);RIBS;Mass [kg];sag;"
    "stress[0];stress[1];Who\r\n;;mm;mm;;kg;mm;;;\r\n1;Steel;1,5;2;3;1.200,5;0,25;1;−2;Jo\r\n"
    "2;'=oak;2;4;0;#DIV/0!;failed;-;n/a;Al\r\n;Total;;;;1.200,5\r\n",
    "pandas's, with arrays in cells": ",of,size,ribs,mass,sag,stress\n"
    '0,steel,[1.5 2. ],3.0,1200.5,0.25,"[1, -2]"\n1,=oak,[2. 4.],0.0,,,\n',
    "two files joined": HEAD + "steel,1.5,2,3,1200.5,0.25,1,-2\n" + HEAD + "=oak,2,4,0,nan\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(tmp_path, name):
    (path := tmp_path / "runs.csv").write_bytes(TABLES[name].encode())
    x, (ran, failed), _ = read_known(
        path, declared_program(beam_problem()), ["mass", "sag", "stress"]
    )
    assert x.tolist() == [[0, 1.5, 2, 3], [2, 2, 4, 0]]
    assert [ran.outputs["mass"], ran.outputs["sag"], *ran.outputs["stress"]] == [
        1200.5,
        0.25,
        1,
        -2,
    ]
    assert np.isnan(failed.outputs["mass"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "iron,1,2,3,4,5,6,7\n", r"runs.csv:2: 'of' is 'iron'"),
        (HEAD + 'steel,1,2,3,"1,200",5,6,7\n', "could be read two ways"),
        (HEAD + "steel,1,2,3,4,5,6,7,8\n", "expected 8 values"),
        (HEAD.replace("stress[0]", "stress[2]") + "steel,1,2,3,4,5,6,7\n", "count from 0"),
        (HEAD.replace("sag", "mass") + "steel,1,2,3,4,5,6,7\n", "more than one column"),
        ("1,2,3\n", "no line of headings"),
    ],
)
def test_doubtful_tables(tmp_path, text, words):
    (path := tmp_path / "runs.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        nq.propose(beam_problem(), path)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(
        "import npqna_fast as nq\n"
        "variables = {'a': (0, 1), 'k': nq.Integer(1, 3), 'of': nq.Choice(['oak', '=x, y'])}\n"
        "problem = nq.Problem.from_simulation(None, variables, ['f', 'g'])\n"
    )
    rows = []
    for arguments in (["-n", "7"], ["runs.csv", "--count", "2"]):
        assert main(["propose", "model.py", *arguments]) == 0
        for row in csv.DictReader(io.StringIO(capsys.readouterr().out)):
            rows.append(row | bowls({"a": float(row["a"]), "b": int(row["k"]) / 4}))
        pd.DataFrame(rows).to_csv("runs.csv", index=False)
    assert len({row["a"] for row in rows}) == 9
    assert {row["of"] for row in rows} == {"oak", "'=x, y"}
    assert main(["propose", "model.py", "none.csv"]) == 2
    assert "none.csv: No such file" in capsys.readouterr().err
