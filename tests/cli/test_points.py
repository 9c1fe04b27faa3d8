"""Files of starts, as spreadsheets, pandas, R and we ourselves write them."""

import gzip

import numpy as np
import pytest

import npqna_fast as nq
from npqna_fast.cli.errors import Mistake
from npqna_fast.cli.points import read_points

NAMES = ("radius", "height")
POINTS = [[1.5, -2], [0.25, 300]]


@pytest.fixture
def read(tmp_path):
    def run(content, n=2, names=None):
        (tmp_path / "s").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_points(str(tmp_path / "s"), n, names).tolist()

    return run


@pytest.mark.parametrize("names", [None, NAMES])
@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2\n0.25,3e2",
        "1.5 , -2\n0.25 , 300",
        "1,5 -2\n0,25 300",
        b"\xef\xbb\xbfx1,x2\r\n1.5,-2\r\n\r\n0.25,300\r\n",
        "x1\tx2\n1.5\t−2\n0.25\t300\n".encode("utf-16"),
        "Départs 2024\n1,5;-2\n0,25;300\n;\n".encode("cp1252"),
        "# from numpy.savetxt\n1.5e+00 -2.0e+00\n2.5e-01 3.0e+02\n",
        "# x2,x1\n-2 1.5\n300 .25\n",
        ',X2,note,X1\n0,-2,"a, b",1.5\n1,300,,.25\n',
        'x1,x2,note\n1.5,-2,"two\n3,4 lines"\n.25,300,"a;b"\n',
        '"","V1","V2"\n"1",1.5,-2\n"2",0.25,300\n',
        '"V1" "V2"\n"1" 1.5 -2\n"2" 0.25 300\n',
        ",0,1\n0,1.5,-2\n1,0.25,300\n",
        "x1,x2,f1,f2,weight_1,weight_2\n1.5,-2,0,0,1,0\n0.25,300,0,0,1,0\n",
        "```csv\n１．５,-2\n0.25,300\n```\n",
        "x0,x1\n1.5,-2\n0.25,300\n",
        ",,1.5,-2\n,,0.25,300\n",
        gzip.compress(b"1.5,-2\n0.25,300\n"),
    ],
)
def test_columns_without_names(read, content, names):
    assert read(content, 2, names) == POINTS


@pytest.mark.parametrize(
    "content",
    [
        "height,radius\n-2,1.5\n300,0.25\n",
        ",radius,height\n0,1.5,-2\n1,0.25,300\n",
        "Unnamed: 0,height,radius\nfirst,-2,1.5\nsecond,300,0.25\n",
        "Trial starts\n\nid;Height (mm);RADIUS [mm]\n7;-2;1,5\n8;300;0,25\n",
        "# height radius\n-2 1.5\n300 0.25\n",
        "height radius\n-2,1.5\n300,0.25\n",
        '"height" "radius"\n"1" -2 1.5\n"2" 300 0.25\n',
        "height,2024,radius\n-2,0,1.5\n300,0,0.25\n",
    ],
)
def test_columns_are_taken_by_name(read, content):
    assert read(content, 2, NAMES) == POINTS


def test_names_may_be_numbers_or_in_a_legacy_code_page(read):
    assert read("14593,10107\n-2,1.5\n300,0.25", 2, ("10107", "14593")) == POINTS
    assert read("höhe;r\n-2;1,5\n300;0,25".encode("cp1252"), 2, ("r", "höhe")) == POINTS


def test_other_headings_are_titles_only_where_the_variables_have_no_names(read):
    content = "largeur;hauteur\n1,5;-2\n0,25;300\n"
    assert read(content) == POINTS
    with pytest.raises(Mistake, match=r":1: .*'largeur', 'hauteur'.*'radius', 'height'"):
        read(content, 2, NAMES)


@pytest.mark.parametrize(
    ("content", "points"),
    [
        ("0,5;1,375", [[0.5, 1.375]]),
        ("1,375;2\n3;0,25", [[1.375, 2], [3, 0.25]]),
        ("1.500;2.250", [[1.5, 2.25]]),
        ("1.234,5;1 000,25", [[1234.5, 1000.25]]),
        ('"1,234.5",2', [[1234.5, 2]]),
        ('"25,000","1,200.5"', [[25000, 1200.5]]),
        ("25.000;1.200,5", [[25000, 1200.5]]),
        ("25.000;1.000.000", [[25000, 1e6]]),
        ("1,200\n100,300", [[1, 200], [100, 300]]),
    ],
)
def test_the_file_tells_its_decimal_mark(read, content, points):
    assert read(content) == points


@pytest.mark.parametrize(
    ("content", "n", "words"),
    [
        (",x1,x2\n0,1,2\n", 3, ":1: the columns are '', 'x1', 'x2'"),
        ("index,x1,x2\n0,1,2\n", 3, ":1: the columns are 'index'"),
        ("x0,x1,x2\n0,1,2\n", 2, ":1: the columns are 'x0', 'x1', 'x2'"),
        ("x1,x2,x3\n0,1,2\n", 2, "'x3'"),
        ("f1,x1,x2,x3,weight_1\n0,1,2,3,1\n", 2, "'x3'"),
        ("r,h,f1,f2,weight_1,weight_2\n0,1,2,3,1,0\n", 2, "the columns are"),
        ("x1,x2,x1\n0,1,2\n", 2, "the columns are"),
        ("V2,V1\n1,2\n", 2, "the columns are"),
        ("0.5 mm,1.5 mm\n1,2\n", 2, ":1: '0.5 mm' is not a number"),
        ("$5,$6\n1,2\n", 2, ":1: '.5' is not a number"),
        ("NA,NA\n1,2\n", 2, ":1: 'NA' is not a number"),
        ("1.500;2,5\n", 2, ":1: '1.500' could be read two ways"),
        ("1,500;2.5\n", 2, ":1: '1,500' could be read two ways"),
        ('x1,x2,note\n1,2,"open\n3,4,\n', 2, ":2: a quote is never closed"),
        ('x1,x2,note\n1,2,"a\nb"\n3,?,\n', 2, r":4: '\?' is not a number"),
        ("x1,x2\n", 2, "no numbers"),
        (b"\x1f\x8bnot gzip", 2, "cannot be decompressed"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(read, content, n, words):
    with pytest.raises((Mistake, ValueError), match=words):
        read(content, n)


@pytest.mark.parametrize("variables", [None, NAMES, ("theta", "007")])
@pytest.mark.parametrize(
    "name", ["# of parts", "X1", "x1", "x3", "a;b", 'a\n"b"', "2024", "radius"]
)
def test_our_own_files_are_read(tmp_path, name, variables):
    terms = {name: nq.LeastSquares(np.eye(2), [0, 1]), "far": nq.LeastSquares(np.eye(2), [2, 5])}
    runs = nq.multistart(nq.Problem(terms, variables=variables), POINTS)
    for result in (runs, runs.front()):
        result.to_csv(tmp_path / "own.csv")
        result.to_frame().to_csv(tmp_path / "pandas.csv")
        result.save(tmp_path / "own.npz")
        for path in tmp_path.iterdir():
            np.testing.assert_array_equal(read_points(str(path), 2, variables), result.x)


@pytest.mark.parametrize(
    ("content", "notes"),
    [
        ("id,radius,height\na,1.5,-2\nb,0.25,300\nTotal,1.75,298", [":4: skipped a row of totals"]),
        ("radius,height\n1.5,-2\nSubtotal:,-2\n0.25,300", [":3: skipped a row of totals"]),
        (",radius,height\nmin,1.5,-2\nb,0.25,300\nmean,1,1\nSUM,2,2", [":4: ", ":5: "]),
        ("radius;height\nmm;1/s\n1,5;-2\n0,25;300", [":2: skipped a row of units"]),
        ("run,height,radius\n,[kg/m^3],[-]\n1,-2,1.5\n2,300,0.25", [":2: skipped a row of units"]),
    ],
)
def test_rows_of_totals_and_units_are_skipped_with_a_note(read, capsys, content, notes):
    assert read(content, 2, NAMES) == POINTS
    lines = capsys.readouterr().err.splitlines()
    assert all(note in line for note, line in zip(notes, lines, strict=True))


def test_words_and_blocks_are_read(tmp_path):
    variables = {"u": (np.zeros((1, 2)), 1), "m": nq.Choice(["total", "oak, red", "10"])}
    problem = nq.Problem(["sum(u)", "-sum(u)"], variables=variables)
    runs = nq.multistart(problem, [[0, 1, 0], [0.5, 1, 2], [1, 0, 1]])
    runs.to_csv(tmp_path / "own.csv")
    runs.to_frame().to_csv(tmp_path / "pandas.csv")
    runs.save(tmp_path / "own.npz")
    for path in tmp_path.iterdir():
        found = read_points(str(path), 3, problem.variables, {2: ("10", "total", "oak, red")})
        assert found.tolist() == [[0, 1, 1], [0.5, 1, 0], [1, 0, 2]]
    with pytest.raises(ValueError, match=r"own.csv:2 has 'total' for 'm', which is one of 'tin'"):
        read_points(str(tmp_path / "own.csv"), 3, problem.variables, {2: ("tin",)})


def test_numpy_files_are_read(tmp_path):
    np.savez(tmp_path / "one.npz", starts=POINTS)
    np.save(tmp_path / "records.npy", np.rec.fromrecords(np.fliplr(POINTS), names=NAMES[::-1]))
    for name in ("one.npz", "records.npy"):
        assert read_points(str(tmp_path / name), 2, NAMES).tolist() == POINTS
    np.savez(tmp_path / "two.npz", a=POINTS, b=POINTS)
    with pytest.raises(Mistake, match="nor one array"):
        read_points(str(tmp_path / "two.npz"), 2)
