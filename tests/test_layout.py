"""The package's folders import in one direction, and keep to their own data."""

import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import npqna_fast as nq

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "npqna_fast"
LAYERS = [
    *("base", "terms", "qp", "model", "solver", "surrogate", "sampling", "storage", "parallel"),
    *("front", "runs", "problems", "cli"),
]
C_LAYERS = {"linalg": {"linalg"}, "qp": {"linalg", "qp"}, "terms": {"linalg", "terms"}}
SUFFIXES = (".py", ".pyx", ".pxd", ".pyi", ".c", ".h")
MOST_FILES = 22

IMPORT = re.compile(r"^ *from (\.+|npqna_fast\.?)([\w.]*) c?import (\([^)]*\)|.*)", re.M)


def sources(folder):
    return sorted(path for path in folder.rglob("*") if path.suffix in SUFFIXES)


def name_of(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


MODULES = {name_of(path) for path in sources(PACKAGE)}


def imported(text, package):
    """Yield the modules that a source in this package imports or cimports, lazily or not."""
    for dots, module, names in IMPORT.findall(text):
        base = package[: len(package) + 1 - len(dots)] if dots.startswith(".") else ()
        target = (*base, *filter(None, module.split(".")))
        for name in re.findall(r"(\w+)(?: as \w+)?", names):
            yield (*target, name) if (*target, name) in MODULES else target


def imports_of(path):
    return set(imported(path.read_text("utf-8"), name_of(path)[:-1]))


def test_the_reader_sees_every_form_of_import():
    text = "from . cimport kernel as c\ndef f():\n    from ..base import (\n arrays,\n)\n"
    assert set(imported(text, ("qp",))) == {("qp", "kernel"), ("base", "arrays")}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for path in sources(PACKAGE / layer):
        for target in imports_of(path):
            assert target[0] in allowed if target else layer == "cli", (path, target)


def test_every_folder_is_a_layer():
    assert {name[0] for name in MODULES if len(name) > 1} == set(LAYERS)


def test_no_files_import_each_other():
    graph = {}
    for path in sources(PACKAGE):
        graph.setdefault(name_of(path), set()).update(imports_of(path) - {name_of(path)})
    assert len(list(TopologicalSorter(graph).static_order())) >= len(MODULES)


def test_c_folders_include_only_from_linalg():
    for path in sources(ROOT / "csrc"):
        folders = re.findall(r'#include "(\w+)/', path.read_text("utf-8"))
        assert set(folders) <= C_LAYERS[path.parent.name], path


def test_only_its_own_folder_reaches_into_the_qp():
    for path in sources(PACKAGE):
        if name_of(path)[0] != "qp":
            assert not re.search(r"work\.qp\b|nq_qp", path.read_text("utf-8")), path


@pytest.mark.parametrize("top", ["npqna_fast", "csrc", "tests", "bench"])
def test_no_folder_is_crowded(top):
    folder, count = Counter(path.parent for path in sources(ROOT / top)).most_common(1)[0]
    assert count <= MOST_FILES, folder


def test_only_the_model_touches_a_problems_private_parts():
    """The rest see a ``Program``. ``Problem.evaluate`` would give them the user's signs."""
    problem = nq.Problem("x1")
    private = {name for name in dir(problem) if re.fullmatch(r"_[a-z]\w*[a-z]", name)}
    assert {"_region", "_objectives", "_cache"} <= private
    for path in sources(PACKAGE):
        text = path.read_text("utf-8")
        if name_of(path)[0] != "model":
            assert not private & set(re.findall(r"(?i)problem\.(_\w+)", text)), path
        if name_of(path)[0] in ("solver", "front", "parallel"):
            assert "problem.evaluate(" not in text, path


def test_no_two_classes_share_a_name():
    names = Counter(
        name
        for path in sources(PACKAGE)
        if path.suffix in (".py", ".pyx")
        for name in re.findall(r"^(?:cdef )?class (\w+)", path.read_text("utf-8"), re.M)
    )
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
