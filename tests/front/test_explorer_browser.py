"""The explorer in Chromium, used as a reader would use it."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import npqna_fast as nq
from npqna_fast.front.history import History

CHROMIUM = os.environ.get("NPQNA_CHROMIUM") or shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium, or NPQNA_CHROMIUM")

PATIENCE = 120_000  # ms, for a busy machine that draws WebGL in software
LAPTOP = {"width": 1280, "height": 600}
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which(CHROMIUM) or CHROMIUM,
            # With no graphics card, emulate one for WebGL alone.
            args=["--enable-unsafe-swiftshader", "--disable-gpu-compositing"],
        )


@pytest.fixture
def explore(browser, tmp_path):
    """Open a front's page, offline. An error in it, or any request, fails the test."""
    context = browser.new_context(viewport=LAPTOP, offline=True)
    context.set_default_timeout(PATIENCE)
    faults = []

    def open_page(front, before="", size=LAPTOP, **keywords):
        path = tmp_path / "front.html"
        front.to_html(path, **keywords)
        page = context.new_page()
        page.set_viewport_size(size)
        page.add_init_script(before)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda ask: ask.url.startswith("http") and faults.append(ask.url))
        page.goto(path.as_uri())
        expect_design(page, front.knee().index)
        return page

    yield open_page
    context.close()
    assert not faults


def designs(count=60, names=("cost", "stiffness", "wear"), variables=("h", "l", "t")):
    """Points on a sphere. The second objective is maximised."""
    x = np.random.default_rng(0).dirichlet(np.ones(3), count)
    fun = np.sqrt(x) * [-10, 200, -0.03] + [12, 50, 0.04]
    return nq.Front(x, fun, names=names, variables=variables, maximize=1)


def expect_design(page, row, slot=0):
    expect(page.locator(f"#slot-{slot} span")).to_have_text(f"Design {row}")


def expect_count(page, kept):
    expect(page.locator("#count b")).to_have_text(f"{np.count_nonzero(kept):,}")


def table(page):
    rows = page.locator("tbody tr").all()
    cells = (row.locator("th, td").all_inner_texts() for row in rows)
    return {name: rest for name, *rest in cells}


def number(text):
    return float(text.split()[0].replace("−", "-").replace(",", ""))


def shown(page, column=0):
    return [number(cells[column]) for cells in table(page).values()]


def download(page, button="#download", kind=float):
    with page.expect_download() as pending:
        page.click(button)
    with Path(pending.value.path()).open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, kind)


def dot(page, x, y):
    """Where the flat scatter plot shows these values."""
    return page.evaluate(
        """([x, y]) => {
          const plot = document.getElementById("scatter"), box = plot.getBoundingClientRect();
          const at = (axis, value) => axis._offset + axis.d2p(value);
          return [box.x + at(plot._fullLayout.xaxis, x), box.y + at(plot._fullLayout.yaxis, y)];
        }""",
        [float(x), float(y)],
    )


def click_dot(page, front, row, across="cost", up="stiffness"):
    place = dot(page, front[across][row], front[up][row])
    page.mouse.move(*place)
    expect(page.locator("#tip b")).to_have_text(f"Design {row}")
    page.mouse.click(*place)


def test_move_a_slider_pick_a_point_and_read_the_table(explore):
    front = designs()
    page, values = explore(front), np.c_[front.fun, front.x]
    assert list(table(page)) == [*front.names, *front.variables]
    assert shown(page) == pytest.approx(values[front.knee()], rel=1e-3)
    expect(page.locator("#scatter .annotation-text", has_text="knee")).to_be_visible()

    slider = page.get_by_role("slider", name="cost at most").bounding_box()
    middle = slider["y"] + slider["height"] / 2
    page.mouse.move(slider["x"] + slider["width"] - 8, middle)
    page.mouse.down()
    page.mouse.move(slider["x"] + slider["width"] / 2, middle, steps=3)
    page.mouse.up()
    limit = float(page.get_by_role("spinbutton", name="cost at most").input_value())
    assert limit == pytest.approx((front.ideal[0] + front.nadir[0]) / 2, rel=0.02)
    page.get_by_role("spinbutton", name="stiffness at least").fill("150")
    kept = (front["cost"] <= limit) & (front["stiffness"] >= 150)
    assert 3 < kept.sum() < (front["cost"] <= limit).sum() < len(front)
    expect_count(page, kept)

    row = np.flatnonzero(kept)[front["stiffness"][kept].argmax()]
    click_dot(page, front, row)
    expect_design(page, row)
    assert shown(page) == pytest.approx(values[row], rel=1e-3)
    header, rows = download(page)
    assert header == ["design", *front.names, *front.variables]
    np.testing.assert_array_equal(rows, np.c_[np.arange(len(front)), values][kept])

    page.click("#knee")
    expect_design(page, np.flatnonzero(kept)[front[kept].knee()])
    page.get_by_role("button", name="Best wear").click()
    expect_design(page, front.best("wear", {"cost": limit, "stiffness": 150}).index)
    page.get_by_role("spinbutton", name="cost at most").fill("0")
    expect_count(page, [])
    expect(page.locator("#slot-0")).to_contain_text("outside the limits")
    expect(page.locator("#download")).to_be_disabled()
    page.get_by_role("button", name="Reset").click()
    expect_count(page, np.ones(len(front)))


def test_two_designs_are_compared_the_right_way_round(explore):
    front = designs()
    page, a, b = explore(front), front.knee(), front.best("stiffness")
    page.get_by_role("button", name="Compare").click()
    box = page.locator("#parallel").bounding_box()
    # The top of the second of six uprights, which is stiffness at its best.
    page.mouse.click(box["x"] + box["width"] * 1.5 / 6, box["y"] + 36)
    expect_design(page, b.index, slot=1)
    assert shown(page, 1) == pytest.approx(np.r_[b.fun, b.x], rel=1e-3)
    assert shown(page, 2) == pytest.approx(np.r_[b.fun - a.fun, b.x - a.x], rel=1e-2)
    assert (b.fun > a.fun).all()
    verdicts = [table(page)[name][2].split()[-1] for name in front.names]
    assert verdicts == ["worse", "better", "worse"]
    assert download(page, "#download-chosen")[1][:, 0].tolist() == [a.index, b.index]
    page.get_by_role("button", name="Stop comparing").click()
    expect(page.locator("#slot-1 span")).to_have_text("Compare")


def test_the_keyboard_alone_will_do(explore):
    front = designs()
    page = explore(front)

    def tab_to(target):
        for _ in range(30):
            page.keyboard.press("Tab")
            if target.evaluate("(element) => element === document.activeElement"):
                return
        pytest.fail(f"Tab never reaches {target}")

    tab_to(page.get_by_role("slider", name="stiffness at least"))
    page.keyboard.press("End")
    expect_count(page, [True])
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    rows = np.flatnonzero(front["stiffness"] > front.nadir[1])
    expect_count(page, rows + 1)
    tab_to(page.locator("#scatter"))
    for keys, row, slot in [
        (["Home", "ArrowRight"], rows[1], 0),
        (["b", "End", "ArrowLeft"], rows[-2], 1),
        (["Escape", "k"], front.knee().index, 0),
    ]:
        for key in keys:
            page.keyboard.press(key)
        expect_design(page, row, slot)
    expect(page.locator("#spoken")).to_contain_text(f"A is design {front.knee().index}: cost")


def test_names_stay_text(explore):
    names = ["<b>a</b> &amp; %{x}", "</script><img src=x onerror=oops()>", '=SUM(1,"2")']
    variables = ["größe $a$", "design", "__proto__"]
    page = explore(designs(names=names, variables=variables), title=names[1])
    assert page.title() == page.inner_text("h1") == names[1]
    assert list(table(page)) == names + variables
    assert page.locator("#uprights b").all_inner_texts() == names + variables
    assert page.locator("h3").all_inner_texts() == names
    expect(page.locator(".xtitle")).to_contain_text(names[0])
    expect(page.locator(".ytitle")).to_contain_text(names[1])
    assert not page.locator("img").count()
    page.select_option("#axis-z", index=3)
    solid = "document.getElementById('scatter').layout.scene?.xaxis.title.text"
    title = page.wait_for_function(solid).json_value()  # in 3-D only tags are read, not entities
    assert title.startswith("<b><\u2060b>a<\u2060/b> &amp; %{x}</b>")
    assert download(page)[0] == ["design (result)", *names[:2], f"'{names[2]}", *variables]


def test_any_axes_flat_or_in_three_dimensions(explore):
    front = designs()
    page, row = explore(front), front.best("stiffness").index
    page.select_option("#axis-x", label="t")
    expect(page.locator(".xtitle")).to_have_text("t")
    click_dot(page, front, row, across="t")
    expect_design(page, row)
    ticks = page.locator(".xtick text")
    whole, corner = ticks.all_text_contents(), dot(page, 0.7, 220)
    page.mouse.move(*corner)
    page.mouse.down()
    page.mouse.move(*dot(page, 0.5, 150), steps=2)
    page.mouse.up()
    expect(ticks).not_to_have_text(whole)
    # On a busy machine the two clicks may arrive too far apart.
    page.evaluate("document.getElementById('scatter')._context.doubleClickDelay = 60000")
    page.mouse.dblclick(*corner)
    expect(ticks).to_have_text(whole)

    page.select_option("#axis-z", label="cost")
    # The tip of the flag's arrow shows where the design lies, once it has been chosen.
    arrow = page.locator("#scatter .annotation-arrow-g").last.locator("path").last
    expect(page.locator("#scatter #scene canvas")).to_be_visible()
    expect(arrow).to_be_visible()
    box = arrow.bounding_box()
    page.click("#knee")
    expect_design(page, front.knee().index)
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=2)
    expect(page.locator("#tip b")).to_have_text(f"Design {row}")
    page.mouse.down()
    page.mouse.up()
    expect_design(page, row)


@pytest.mark.parametrize("webgl", [True, False])
def test_ten_thousand_points(explore, webgl):
    front = designs(10_000)
    without = """const get = HTMLCanvasElement.prototype.getContext;
        HTMLCanvasElement.prototype.getContext = function (kind, ...rest) {
          return kind.includes("webgl") ? null : get.call(this, kind, ...rest);
        };"""
    page = explore(front, before="" if webgl else without)
    if not webgl:
        page.select_option("#axis-z", label="wear")
        expect(page.locator("#axis-z")).to_have_text("needs WebGL")
    page.get_by_role("spinbutton", name="wear at most").fill("0.02")
    expect_count(page, front["wear"] <= 0.02)
    row = front.best("stiffness", {"wear": 0.02}).index
    page.get_by_role("button", name="Best stiffness").click()
    expect_design(page, row)
    page.mouse.click(*dot(page, *front.best("cost", {"wear": 0.02}).fun[:2]))
    expect(page.locator("#slot-0 span")).not_to_have_text(f"Design {row}")
    assert shown(page)[0] == pytest.approx(front.best("cost", {"wear": 0.02})["cost"], abs=0.1)


@pytest.mark.parametrize(("count", "m", "n", "offset"), [(1, 1, 1, 0), (40, 12, 2000, 1e9)])
def test_any_shape_fits_a_laptop(explore, count, m, n, offset):
    random = np.random.default_rng(0)
    x = random.random((count, n)).round()
    front = nq.Front(x, offset + random.dirichlet(np.ones(m), count))
    page = explore(front)
    size = "({scrollWidth: width, scrollHeight: height}) => ({width, height})"
    assert page.locator("html").evaluate(size) == LAPTOP
    first = number(page.locator("#objectives td").first.inner_text())
    assert first == pytest.approx(front.knee().fun[0], abs=1e-3)
    if n > 2:
        page.fill("#find", "x199")
        page.check("#nonzero")
        names = [name for name in front.variables if "x199" in name and front.knee()[name]]
        expect(page.locator("#variables tbody th")).to_have_text(names)


def test_a_design_that_is_not_certified_says_so(explore):
    problem = nq.Problem.from_function(lambda x: [x @ x, (x - 1) @ (x - 1)], n=3, lower=-2, upper=2)
    front = nq.pareto_front(problem, 30, search=False)
    front.converged[::4] = False
    page, marks = explore(front), []
    page.locator("#scatter").press("Home")
    for row in range(len(front)):
        expect_design(page, row)
        marks.append("not confirmed" in page.locator("#slot-0 small").inner_text())
        page.locator("#next").click()
    assert 0 < sum(marks) < len(front)
    assert marks == list(~front.converged)


def test_a_log_axis_spreads_decades_evenly(explore):
    size = np.geomspace(0.01, 100, 9)
    front = nq.Front(size[:, None] - 1, np.c_[size, size**-3], names=["cost", "stiffness"])
    page = explore(front)
    page.check("#axis-x-log")
    page.check("#axis-y-log")
    page.wait_for_function("document.getElementById('scatter').layout.yaxis.type === 'log'")
    steps = np.diff([dot(page, *values) for values in front.fun], axis=0)
    np.testing.assert_allclose(steps, np.broadcast_to(steps[0], steps.shape), atol=0.1)
    click_dot(page, front, 1)
    expect_design(page, 1)
    page.get_by_role("slider", name="cost at most").fill("150")
    expect(page.get_by_role("spinbutton", name="cost at most")).to_have_value("10")
    page.select_option("#axis-x", label="x1")
    expect(page.locator("#axis-x-log")).to_be_disabled()


def simulated():
    """A front with a block and words, and a history of its own designs and two more."""
    gain = np.arange(1.0, 9)[:, None]
    x = np.c_[gain * np.exp(-np.arange(5)), np.arange(8) % 3]
    variables = {"u": (np.zeros(5), None), "metal": nq.Choice(["steel", "oak, <red>", "=tin"])}
    front = nq.Front(x, np.c_[gain, 1 / gain], names=["cost", "stiffness"], variables=variables)
    x, fun = np.r_[x[::-1], x[:2] * 2], np.r_[front.fun[::-1], [[6, 0.8], [np.nan, np.nan]]]
    outputs = {"stress": x[:, :2] * 10, "note": np.array(list("abcdefghij"), object)}
    errors = [""] * 9 + ["no mesh"]
    front._history = History(front._naming, x, fun, outputs, np.arange(10) < 8, errors)
    return front


def test_limits_on_variables_blocks_and_words(explore):
    front = simulated()
    page = explore(front)
    page.select_option("#add-limit", label="u[1]")
    page.get_by_role("spinbutton", name="u[1] at least").fill("0.5")
    expect_count(page, kept := front["u[1]"] >= 0.5)
    page.select_option("#add-limit", label="u")
    page.get_by_role("spinbutton", name="u at most").fill("7.5")
    expect_count(page, kept := kept & (front["u"] <= 7.5).all(axis=1))
    page.select_option("#add-limit", label="metal")
    page.get_by_role("checkbox", name="steel").uncheck()
    expect_count(page, kept := kept & (front["metal"] != "steel"))
    header, rows = download(page, kind=object)
    assert header[-4:] == ["metal", "stress[0]", "stress[1]", "note"]
    assert rows[:, 0].tolist() == [str(row) for row in np.flatnonzero(kept)] == ["1", "2", "4", "5"]
    assert rows[:2, -4].tolist() == ["oak, <red>", "'=tin"]
    page.get_by_role("button", name="Remove the limit on u[1]").click()
    page.get_by_role("checkbox", name="steel").check()
    expect_count(page, front["u[0]"] <= 7.5)
    page.get_by_role("button", name="Reset").click()
    expect(page.locator(".limit")).to_have_count(2)


def test_a_design_shows_its_curve_its_words_and_its_outputs(explore):
    front = simulated()
    page = explore(front)
    page.get_by_role("button", name="Best stiffness").click()
    expect_design(page, 7)
    drawn = "Array.from(document.getElementById('curve').data.at(-1).y)"
    assert page.evaluate(drawn) == front[7]["u"].tolist()
    cells = table(page)
    assert (cells["metal"], cells["note"], cells["stress[0]"][0]) == (["oak, <red>"], ["a"], "80")
    page.select_option("#block", label="stress")
    page.wait_for_function(f"{drawn}.length === 2")
    page.get_by_role("checkbox", name="All 10 tried").check()
    expect(page.locator("#scatter .point")).to_have_count(8 + 9)
    page.mouse.move(*dot(page, 6, 0.8))
    expect(page.locator("#tip b")).to_have_text("Run 8, not feasible")
    page.select_option("#axis-y", label="metal")
    expect(page.locator("#scatter .ytick text")).to_have_text(["steel", "oak, <red>", "=tin"])


def test_a_phone_keeps_room_for_the_plot_and_a_portfolio_opens_on_its_holdings(explore):
    names = [f"The {name} of the whole portfolio, after all costs and fees" for name in "abc"]
    x = np.c_[np.zeros((20, 200)), np.ones((20, 2))]
    front = nq.Front(x, np.random.default_rng(0).dirichlet(np.ones(3), 20), names=names)
    page = explore(front, size={"width": 360, "height": 640})
    area = page.evaluate("document.getElementById('scatter')._fullLayout._size")
    assert min(area["w"], area["h"]) > 240
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    expect(page.locator("#variables tbody th")).to_have_text(["x201", "x202"])
    expect(page.locator("#more")).to_contain_text("200 at zero")
