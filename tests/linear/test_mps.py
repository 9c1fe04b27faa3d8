"""MPS files, as other tools and people write them."""

import bz2
import gzip
import lzma
import random

import highspy
import numpy as np
import pytest
from models.linear import PlainHighs, commitment, energy
from scipy import sparse

import npqna_fast as nq
from npqna_fast.cli import main
from npqna_fast.model.sources.mps import read_mps

INF = np.inf
FREE = """\
* Every section, and every kind of row and bound.
NAME          plant
OBJSENSE
    MAX
ROWS
 N  profit
 L  hours
 G  demand
 N  jobs
 E  mix
 E  stock
COLUMNS
    a  profit 3  hours 1
    a  jobs -1.5
    M1 'MARKER' 'INTORG'
    b  profit 2e0  demand 1
    c  jobs 4  mix 1
    M2 'MARKER' 'INTEND'
    d  mix -1  stock 2
    e  hours 1
    f  demand 1
    g  stock 1
    h  jobs 1
RHS
    rhs  hours 10  demand 1
    rhs  profit -7  stock 3
RANGES
    rng  hours -4  demand 5
    rng  mix 2  stock -1
BOUNDS
 UP bnd a 4
 LO bnd b -2
 FR bnd d
 UP bnd e -1
 MI bnd f
 FX bnd g 2.5
 LO bnd e -1e30
 BV bnd h
ENDATA
"""
ROWS = [[1, 0, 0, 0, 1, 0, 0, 0], [0, 1, 0, 0, 0, 1, 0, 0], [0, 0, 1, -1, 0, 0, 0, 0]]
ROWS += [[0, 0, 0, 2, 0, 0, 1, 0]]
LINES = FREE.splitlines()


def read(tmp_path, content, name="model.mop"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_mps(path)


def fixed(line):
    """Put a line's fields in the fixed format's columns, with a blank in one name."""
    if not line.startswith(" ") or len(line.split()) < 2:
        return line
    fields = [field.replace("hours", "the time") for field in line.split()]
    fields = [""] * line.startswith("    ") + fields
    widths = 3, 10, 10, 15, 10, 12
    return " " + "".join(field.ljust(width) for field, width in zip(fields, widths, strict=False))


def unnamed(line):
    return line.replace("rhs", "   ").replace("rng", "   ").replace("bnd", "   ")


FORMS = {
    "free": FREE,
    "fixed": "\n".join(map(fixed, LINES)),
    "fixed, sets unnamed": "\n".join(unnamed(fixed(line)) for line in LINES),
    "free, sets unnamed": unnamed(FREE),
    "no indent": "\n".join(line.strip() for line in LINES),
    "all indented": "\n".join(f"  {line}" for line in LINES),
    "tabs": FREE.replace("  ", "\t"),
    "Windows": b"\xef\xbb\xbf" + FREE.replace("\n", " \r\n\r\n").encode(),
    "UTF-16": FREE.encode("utf-16"),
    "Latin-1": FREE.replace("plant", "usine à gaz").encode("latin-1"),
    "lower case": FREE.lower(),
    "sense on one line": FREE.replace("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
    "sense of PuLP": FREE.replace("OBJSENSE\n    MAX", "*SENSE:Maximize"),
    "negative weights": FREE.replace("MAX", "MIN")
    .replace("N  profit", "N  profit 2 -1 0 0")
    .replace("N  jobs", "N  jobs 1 -0.5 0 0"),
    "comments": FREE.replace("hours 1\n", "hours 1  $ per piece\n"),
    "Fortran": FREE.replace("2e0", "0.2D+01"),
    "bare markers": FREE.replace("'", ""),
    "needless numbers": FREE.replace("bnd h", "bnd h 1").replace("bnd d", "bnd d 0"),
    "no floor below a negative UP": FREE.replace(" LO bnd e -1e30\n", ""),
    **{module.__name__: module.compress(FREE.encode()) for module in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(tmp_path, form):
    model = read(tmp_path, FORMS[form])
    assert (model.objectives, model.variables) == (["profit", "jobs"], list("abcdefgh"))
    assert model.costs.tolist() == [[3, 2, 0, 0, 0, 0, 0, 0], [-1.5, 0, 4, 0, 0, 0, 0, 1]]
    assert (model.constants.tolist(), model.maximised.tolist()) == ([7, 0], [True, True])
    assert model.whole.nonzero()[0].tolist() == [1, 2, 7]
    lower, upper, rows, low, high = model.region
    assert lower.tolist() == [0, -2, 0, -INF, -INF, -INF, 2.5, 0]
    assert upper.tolist() == [4, INF, 1, INF, -1, INF, 2.5, 1]
    assert (rows.toarray().tolist(), low.tolist(), high.tolist()) == (
        ROWS,
        [6, 1, 0, 2],
        [10, 6, 2, 3],
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" G  demand", " X  demand", "type must be N, L, G or E"),
        (" G  demand", " G  hours", "two rows called 'hours'"),
        ("    a  jobs -1.5", "    a  job -1.5", "no row called 'job'"),
        ("    a  jobs -1.5", "    a  jobs -1,5", "'-1,5' is not a number"),
        ("    a  jobs -1.5", "    a  jobs nan", "'nan' is not a number"),
        ("    a  jobs -1.5", "    a  jobs 1e30", "infinite"),
        ("    a  jobs -1.5", "    a  jobs", "followed by one number"),
        ("    a  jobs -1.5", "    a  hours 2", "two entries in row 'hours'"),
        ("    rhs  profit -7  stock 3", "    other  hours 11", "already has a right-hand side"),
        ("    M2 'MARKER' 'INTEND'", "    M2 'MARKER' 'SOSORG'", "INTORG or INTEND"),
        (" UP bnd a 4", " UP bnd z 4", "no column called 'z'"),
        (" UP bnd a 4", " UP bnd a", "needs a column's name and a number"),
        (" UP bnd a 4", " SC bnd a 4", "semicontinuous"),
        (" BV bnd h", " LO bnd a 5", "'a' has no value from 5 to 4"),
        ("RANGES", "RANGE", "not a section"),
        ("RANGES", "QUADOBJ", "quadratic objectives"),
        ("RANGES", "QCMATRIX hours", "quadratic constraints"),
        ("    MAX", "    MOST", "MIN or MAX"),
        ("ENDATA", "* the end", "without ENDATA"),
        ("NAME          plant", "Minimize", "begins with NAME or ROWS"),
    ],
)
def test_a_bad_file_gets_its_line_and_cause(tmp_path, old, new, cause):
    number = LINES.index(old)
    text = "\n".join([*LINES[:number], new, *LINES[number + 1 :]])
    with pytest.raises(ValueError, match=rf"model\.mop, line {number + 1}: .*{cause}"):
        read(tmp_path, text)


def test_damage_gives_no_other_error(tmp_path):
    rng, path, refused = random.Random(0), tmp_path / "model.mps", 0
    for _ in range(400):
        words = [line.split(" ") for line in LINES]
        for line in rng.choices(words, k=2):
            line[rng.randrange(len(line))] = rng.choice(["", "$", "1e99", rng.choice(FREE.split())])
        path.write_text("\n".join(" ".join(line) for line in words))
        try:
            nq.Problem.from_file(path)
        except ValueError as error:
            refused += 1
            assert "model.mps" in str(error)
    assert refused > 200
    with pytest.raises(ValueError, match="cannot be read"):
        read(tmp_path, gzip.compress(FREE.encode())[:-30])


@pytest.mark.parametrize("model", [energy(6), commitment(2, 3)])
def test_what_highs_writes_is_read_as_highs_reads_it(tmp_path, model):
    path, highs = str(tmp_path / "model.mps"), PlainHighs(model).highs
    highs.changeColsCost(len(model.costs[0]), np.arange(len(model.costs[0])), model.costs[0])
    highs.deleteRows(2, len(model.low) + np.arange(2))
    highs.changeRowBounds(0, -3.0, 5000.0)
    highs.writeModel(path)
    assert highs.readModel(path) != highspy.HighsStatus.kError
    ours, theirs = read_mps(path), highs.getLp()
    matrix = theirs.a_matrix_
    rows = sparse.csc_array((matrix.value_, matrix.index_, matrix.start_)).toarray()
    np.testing.assert_allclose(ours.region.rows.toarray(), rows, atol=1e-9)
    sides = theirs.col_lower_, theirs.col_upper_, theirs.row_lower_, theirs.row_upper_
    for one, other in zip([*ours.region[:2], *ours.region[3:]], sides, strict=True):
        np.testing.assert_allclose(one, other)
    np.testing.assert_array_equal(ours.costs[0], theirs.col_cost_)
    assert (ours.whole == model.whole).all()


def test_the_command_names_the_rows_that_conflict(tmp_path, capsys):
    path = tmp_path / "MODEL.MOP.gz"
    path.write_bytes(
        gzip.compress(FREE.replace("bnd a 4", "bnd a 9").replace("stock 3", "stock 9").encode())
    )
    assert main(["front", str(path)]) != 0
    assert "meets 'mix' and 'stock' together" in capsys.readouterr().err
