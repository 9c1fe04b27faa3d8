"""The manual's snippets and the docstrings' examples run and print what they say."""

import doctest
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from snippets import read_snippets

import npqna_fast as nq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    name: getattr(module, name)
    for module in (nq, nq.problems)
    for name in module.__all__
    if callable(getattr(module, name))
}
# A snippet that needs one of these is skipped where it is not installed.
OPTIONAL = {"casadi", "cvxpy", "numba", "pymoo", "pyomo"}
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")
# Printed numbers have about four digits, and the last may differ between machines.
LAST_DIGIT = 2e-3


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def assert_prints(printed, shown):
    assert NUMBER.sub("0", printed).split() == NUMBER.sub("0", shown).split(), printed
    ours, theirs = (list(map(float, NUMBER.findall(text))) for text in (printed, shown))
    assert ours == pytest.approx(theirs, rel=LAST_DIGIT), printed


@pytest.mark.usefixtures("scratch")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("page", [*filter(read_snippets, PAGES)], ids=lambda page: page.name)
def test_snippets(page):
    names, missing = {"__name__": "__main__"}, set()
    for snippet in read_snippets(page):
        try:
            printed = snippet.run(names)
        except ModuleNotFoundError as error:
            if (package := str(error.name).partition(".")[0]) not in OPTIONAL:
                raise
            missing.add(package)
        else:
            if snippet.output is not None:
                assert_prints(printed, snippet.output)
    if missing:
        pytest.skip(f"some snippets need {', '.join(sorted(missing))}; the others passed")


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings(name):
    runner, report = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), []
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, False, {"np": np, "nq": nq}):
        runner.run(test, out=report.append)
    assert runner.tries, f"{name} has no example"
    assert not runner.failures, "".join(report)


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    text = page.read_text("utf-8")
    for name, anchor in re.findall(r'(?:\]\(|src=")(?!https:)([\w./-]*)#?([\w-]*)[)"]', text):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize(
    ("page", "mentions"),
    [
        ("README.md", [f"(docs/{page.name})" for page in PAGES[1:]]),
        ("docs/gallery.md", [f"examples/{path.name}" for path in ROOT.glob("examples/*.py")]),
        ("docs/troubleshooting.md", [f"`{status.name}`" for status in nq.Status]),
    ],
    ids=["pages", "examples", "statuses"],
)
def test_lists_are_complete(page, mentions):
    text = (ROOT / page).read_text("utf-8")
    assert [mention for mention in mentions if mention not in text] == []
