"""Find the problem that the command line names."""

import os
import re
import runpy
import sys
import traceback
from difflib import get_close_matches
from functools import partial
from typing import Any

from .. import problems
from ..model.problem import Problem
from .errors import Mistake

_MODULE = "__npqna_model__"
_MPS = re.compile(r"\.(mps|mop)(\.(gz|bz2|xz))?$", re.I)


def find_problem(text: str, n: int | None, m: int | None = None) -> Problem:
    """Return the problem for ``file.py[:name]``, an MPS file, ``paper:NUMBER`` or a name."""
    path, _, name = text.rpartition(":")
    if not path or not name.isidentifier() or os.path.isfile(text):
        path, name = text, ""
    numbered = re.fullmatch(r"paper:?(\d+)", text, re.I)
    is_mps = _MPS.search(text) is not None
    is_file = is_mps or path.endswith(".py") or os.sep in path or _is_other_file(path)
    if not numbered and not is_file:
        return problems.get(text, n, m)
    if (n, m) != (None, None):
        flag = "--m" if n is None else "--n"
        raise Mistake(f"{flag} sets the size of a named test problem, not of {text}")
    if numbered:
        return problems.paper(int(numbered[1]))
    if not os.path.isfile(path):
        raise Mistake(f"no such file: {path}")
    if is_mps:
        try:
            return Problem.from_file(path)
        except (ValueError, OSError) as error:
            raise Mistake(str(error)) from error
    if not _is_python(path):
        raise Mistake(
            f"{path} is not a Python file: a model's name must end in .py, or in .mps or .mop"
        )
    variables = _in_file(path, lambda: _run(path))
    if not name and (model := _cvxpy_model(path, variables)) is not None:
        return _in_file(path, partial(Problem.from_cvxpy, *model))
    name = name or _only_problem(path, variables)
    if name not in variables:
        near = get_close_matches(name, variables, n=1)
        raise Mistake(
            f"{path} defines no {name!r}" + (f"; did you mean {near[0]!r}?" if near else "")
        )
    found = variables[name]
    if callable(found) and not (isinstance(found, Problem) or _is_pyomo(found)):
        found = _in_file(path, found)
    if _is_pyomo(found):
        found = _in_file(path, partial(Problem.from_pyomo, found))
    elif _holds(found, "Minimize", "Maximize"):
        found = _in_file(path, partial(Problem.from_cvxpy, found, _constraints(path, variables)))
    elif type(found) is tuple and len(found) == 2 and _holds(found[0], "Minimize", "Maximize"):
        found = _in_file(path, partial(Problem.from_cvxpy, *found))
    if not isinstance(found, Problem):
        raise Mistake(f"{path}:{name} gives {type(found).__name__}, not a Problem")
    return found


def raised_in_model(error: BaseException) -> bool:
    """Whether the exception passed through a function of the user's file."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") == _MODULE for frame, _ in frames)


def _is_other_file(path: str) -> bool:
    """Whether it names a file. One that is called like a test problem does not hide that."""
    return os.path.isfile(path) and ("." in path or _is_python(path))


def _is_python(path: str) -> bool:
    """Whether its suffix says that it is Python, or, if it has none, its first line."""
    if suffix := os.path.splitext(path)[1]:
        return suffix.lower() in (".py", ".pyw")
    with open(path, "rb") as file:
        return re.match(rb"#!.*python", file.readline(200)) is not None


def _run(path: str) -> dict[str, Any]:
    """Run the file as a script would run, but not as ``__main__``.

    It leaves no module behind, so its functions are pickled by value and a cluster needs no copy.
    """
    sys.path.insert(0, os.path.dirname(os.path.abspath(path)))
    arguments, sys.argv = sys.argv, [path]
    try:
        return runpy.run_path(path, run_name=_MODULE)
    finally:
        sys.argv = arguments


def _in_file(path: str, action: Any) -> Any:
    """Call ``action``, turning an exception into a line that says where in the file it arose."""
    try:
        return action()
    except SyntaxError as error:
        place = f"{error.filename or path}:{error.lineno}" if error.lineno else path
        raise Mistake(f"{place}: SyntaxError: {error.msg}") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f":{frame.lineno}" for frame in frames if frame.filename == path]
        raise Mistake(f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from error


def _is_pyomo(value: Any) -> bool:
    library = sys.modules.get("pyomo.core")
    return library is not None and isinstance(value, library.Model)


def _holds(value: Any, *kinds: str) -> bool:
    """Whether it is a list, a tuple or a dict with some of these classes of CVXPY's."""
    if (library := sys.modules.get("cvxpy")) is None or not isinstance(value, list | tuple | dict):
        return False
    wanted, items = tuple(getattr(library, kind) for kind in kinds), value
    if isinstance(value, dict):
        items = [c for own in value.values() for c in (own if isinstance(own, list) else [own])]
    return any(isinstance(item, wanted) for item in items)


def _cvxpy_model(path: str, variables: dict[str, Any]) -> tuple[Any, Any] | None:
    """Return the objectives and constraints of a file that has no other kind of model."""
    if any(isinstance(value, Problem) or _is_pyomo(value) for value in variables.values()):
        return None
    kinds = "Minimize", "Maximize"
    names = [name for name, value in variables.items() if _holds(value, *kinds)]
    names = ["objectives"] if "objectives" in names else names
    if len(names) > 1:
        raise Mistake(f"{path} defines {', '.join(names)}; choose one, as in {path}:{names[0]}")
    single = {name: value for name, value in variables.items() if _holds([value], *kinds)}
    if not (names or single):
        if any(_holds([value], "Problem") for value in variables.values()):
            raise Mistake(f"{path} has CVXPY's Problem: list its objectives as `objectives`")
        return None
    return variables[names[0]] if names else single, _constraints(path, variables)


def _constraints(path: str, variables: dict[str, Any]) -> Any:
    """Return the file's one list of CVXPY's constraints. To guess might drop some."""
    if "constraints" in variables:
        return variables["constraints"]
    lists = [name for name, value in variables.items() if _holds(value, "Constraint")]
    found = variables[lists[0]] if lists else []
    listed = {id(item) for item in (found.values() if isinstance(found, dict) else found)}
    others = [
        name
        for name, value in variables.items()
        if (_holds([value], "Constraint") and id(value) not in listed)
        or (_holds([value], "Problem") and not listed.issuperset(map(id, value.constraints)))
    ]
    if lists[1:] or others:
        raise Mistake(
            f"{path} has constraints in {', '.join(lists + others)}: put all that hold in one "
            "list called `constraints`"
        )
    return found


def _only_problem(path: str, variables: dict[str, Any]) -> str:
    names = [name for name, value in variables.items() if isinstance(value, Problem)]
    if "problem" in names or (not names and "problem" in variables):
        return "problem"
    if not names:
        names = [name for name, value in variables.items() if _is_pyomo(value)]
        names = [name for name in names if variables[name].is_constructed()] or names
    if not names:
        raise Mistake(f"{path} defines no Problem; name a function that makes one as {path}:NAME")
    if len({id(variables[name]) for name in names}) > 1:
        raise Mistake(f"{path} defines {', '.join(names)}; choose one, as in {path}:{names[0]}")
    return names[0]
