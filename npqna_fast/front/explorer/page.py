"""Puts a front's numbers, the files beside this one and plotly.js into one page."""

from __future__ import annotations

import html
import json
import re
from importlib.resources import files
from string import Template
from typing import TYPE_CHECKING

from ...base.arrays import describe
from ...base.records import Floats
from ...model.naming import Naming, printable
from ...storage import archive
from .contents import contents

if TYPE_CHECKING:
    from ..history import History

# Each imports only from those before it, so together and without their imports they are one module.
_MODULES = ("front", "state", "dom", "limits", "scatter", "parallel", "curve", "table", "main")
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
    history: History | None = None,
) -> None:
    """Write the page. ``uncertified`` has the rows that the search left rough."""
    if not isinstance(title, str | None):
        raise TypeError(f"title must be a string, not {describe(title)}")
    data = json.dumps(contents(naming, fun, x, uncertified, history))
    page = Template(_source("page.html")).substitute(
        title=html.escape(printable(title or "Choose a design")),
        note=_caution(doubts, len(uncertified), len(fun)),
        style=_source("page.css"),
        front=data.replace("<", r"\u003c"),  # so that no name can end the element
        plotly=_plotly_js(),
        script="\n".join(_IMPORT.sub("", _source(f"{name}.js")) for name in _MODULES),
    )
    with archive.replacing(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def _plotly_js() -> str:
    """Return the copy of plotly.js that comes with plotly's Python package."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise ImportError("to_html needs plotly: pip install plotly") from None
    return get_plotlyjs()


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
