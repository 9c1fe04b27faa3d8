"""The README's example runs, and the manual's links lead somewhere."""

import re
from pathlib import Path

import pytest
from run_tools import run_script

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_readmes_example(tmp_path):
    (source,) = re.findall(r"(?s)```python\n(.*?)```", PAGES[0].read_text("utf-8"))
    checks = "assert result.success and runs.success.all() and len(front) == 40\n"
    run_script(tmp_path, f"import matplotlib; matplotlib.use('Agg')\n{source}{checks}")
    assert (tmp_path / "front.png").stat().st_size > 0


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(
        r"\]\((?!https:)([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")
    ):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
