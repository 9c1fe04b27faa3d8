"""Puts a front's numbers, the files beside this one and plotly.js into one page."""

from __future__ import annotations

import base64
import html
import json
import re
from importlib.resources import files
from string import Template

import numpy as np

from ...base.arrays import describe
from ...base.records import Floats
from ...model.naming import Naming, printable
from ...storage import archive, tables
from .. import choice

# Beyond these a browser struggles, and the file passes 50 MB.
MAX_POINTS = 100_000
MAX_NUMBERS = 5_000_000

# Each imports only from those before it, so together and without their imports they are one module.
_MODULES = ("front", "state", "dom", "limits", "scatter", "parallel", "table", "main")
_IMPORT = re.compile(r'^import [^;]* from "\./\w+\.js";\n', re.M)


def _caution(doubts: list[str], uncertified: int, count: int) -> str:
    notes = [f"{doubt[:1].upper()}{doubt[1:].rstrip('.')}." for doubt in doubts]
    if doubts:
        notes.insert(0, "Better or further designs may be missing.")
    if uncertified:
        notes.append(f"{uncertified:,} of {count:,} designs were not confirmed as optimal.")
    return "<br>".join(html.escape(printable(note)) for note in notes)


def write(
    path: archive.Path,
    naming: Naming,
    fun: Floats,
    x: Floats,
    title: str | None,
    doubts: list[str],
    uncertified: list[int],
) -> None:
    """Write the page. ``uncertified`` has the rows that the search left rough."""
    if not isinstance(title, str | None):
        raise TypeError(f"title must be a string, not {describe(title)}")
    _check_size(len(fun), fun.shape[1] + x.shape[1])
    page = Template(_source("page.html")).substitute(
        title=html.escape(printable(title or "Choose a design")),
        note=_caution(doubts, len(uncertified), len(fun)),
        style=_source("page.css"),
        front=_front(naming, fun, x, uncertified),
        plotly=_plotly_js(),
        script="\n".join(_IMPORT.sub("", _source(f"{name}.js")) for name in _MODULES),
    )
    with archive.replacing(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def _check_size(points: int, columns: int) -> None:
    if not points:
        raise ValueError("the front is empty")
    most = min(MAX_POINTS, MAX_NUMBERS // columns)
    if points > most:
        hint = f"; thin the front, as in front[::{-(-points // most)}]" if most else ""
        raise ValueError(
            f"a page holds at most {MAX_POINTS:,} points and {MAX_NUMBERS:,} numbers, but this "
            f"front has {points:,} points of {columns:,} objectives and variables{hint}"
        )


def _plotly_js() -> str:
    """Return the copy of plotly.js that comes with plotly's Python package."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise ImportError("to_html needs plotly: pip install plotly") from None
    return get_plotlyjs()


def _front(naming: Naming, fun: Floats, x: Floats, uncertified: list[int]) -> str:
    """Return the JSON that front.js reads."""
    count, n = x.shape
    columns = tables.point_columns(naming, True, fun, x, x[:, :0], design=np.arange(count))
    *heads, number = tables.as_text(columns)
    data = {
        "objectives": [printable(name) for name in naming.objectives],
        "variables": [printable(name) for name in naming.variable_names(n)],
        "maximised": naming.maximised,
        "header": [number, *heads],
        "count": count,
        "knee": choice.knee(naming.flip(fun)),
        "uncertified": uncertified,
        # Column after column, bit for bit.
        "values": base64.b64encode(np.vstack([fun.T, x.T]).astype("<f8").tobytes()).decode(),
    }
    return json.dumps(data).replace("<", r"\u003c")  # so that no name can end the element


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
