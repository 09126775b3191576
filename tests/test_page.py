"""The page and the report, in a real browser. Without one these tests fail: `make browser` installs it."""

import os
import re
import shutil
import sys
import warnings
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from interpolet._cli import main, report
from interpolet._export.page import page_of
from playwright.sync_api import expect, sync_playwright
from scipy import stats

pytestmark = pytest.mark.slow

PHONE = {"width": 360, "height": 700}
DAY = 18628  # 2021-01-01
HOSTILE = [
    "</script><script>window.owned = 1</script>",
    "<!--<script> \"a\" 'b' `c` ${d} \\",
    "<img src=x onerror='window.owned = 1'>\u2028&amp;",
    "lone \ud800 " + "long" * 30,
]
MIXED = {
    "span": (8, 12),
    "Re": ip.Log(1e5, 1e7),
    "E": stats.norm(200, 10),
    "skin": ip.Choice(["metal", "fabric", "wood"]),
    "ribs": ip.Integer(3, 9),
    "g": 9.81,
    "day": (np.datetime64("2021-01-01"), np.datetime64("2022-01-01")),
    "age": (np.timedelta64(0, "h"), np.timedelta64(48, "h")),
}
WRITERS = pytest.mark.parametrize("write", [page_of, report.page], ids=["page", "report"])


@pytest.fixture(scope="module")
def browser():
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert program, "run `make browser`, or set CHROMIUM to the path of Chrome"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens HTML on a phone's screen. It must log nothing, ask for nothing, and not scroll sideways."""
    page, file, events = browser.new_page(viewport=PHONE, offline=True), tmp_path / "page.html", []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.stack))
    page.on("request", lambda request: events.append(request.url))

    def open_html(html):
        file.write_text(html, "utf-8")
        page.goto(file.as_uri())
        assert events == [file.as_uri()]
        return settled(page)

    yield open_html
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert events == [file.as_uri()]
    page.close()


def settled(page):
    page.wait_for_selector("#explorer[aria-busy=true]", state="detached")
    return page


def reading(page):
    """The value in view, and its standard deviation."""
    value, bar = (page.text_content(f".reading .{part}") for part in ("value", "bar"))
    return float(value), float(bar.removeprefix("± ")) / 2


def field(page, name):
    return page.locator(".card", has=page.get_by_role("slider", name=name, exact=True)).locator("[id]").first


def enter(page, name, text):
    field(page, name).fill(text)
    field(page, name).blur()


def quietly(fit, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return fit(*arguments, **options)


@pytest.fixture(scope="module")
def mixed():
    def drag(x):
        span, reynolds, modulus, skin, ribs, _, day, age = x.T
        y = span / np.log(reynolds) * (1 + skin / 5) + modulus / 100 + ribs / 10 + (day - DAY) / 500 + age
        return np.where((span > 11) & (reynolds > 1e6), np.nan, y)

    return quietly(ip.fit, drag, MIXED, budget=40, failures="fill", outputs=["drag"])


@WRITERS
def test_every_kind_of_slider_shows_the_models_value(opened, mixed, write):
    page, x = opened(write(mixed, "wing")), np.array([10, 1e6, 200, 1, 6, 9.81, DAY + 182.5, 1])
    assert reading(page)[0] == pytest.approx(mixed(x), rel=1e-5)
    assert "g is fixed at 9.81" in page.text_content("#explorer")
    keys = [
        ("span", "ArrowLeft", 0, 9.98),
        ("Re", "Home", 1, 1e5),
        ("E", "End", 2, stats.norm(200, 10).ppf(0.999)),
        ("skin", "ArrowRight", 3, 2),
        ("ribs", "ArrowLeft", 4, 5),
        ("day", "Home", 6, DAY),
        ("age (hours)", "End", 7, 2),
    ]
    for name, key, axis, value in keys:
        x[axis] = value
        page.get_by_role("slider", name=name, exact=True).press(key)
        assert reading(page)[0] == pytest.approx(mixed(x), rel=1e-5), name
    expect(page.get_by_role("slider", name="skin")).to_have_attribute("aria-valuetext", "wood")

    page.get_by_role("slider", name="span").click(position={"x": 40, "y": 10})
    x[0] = float(field(page, "span").input_value())
    assert 8 < x[0] < 9
    enter(page, "day", "2021-02-01T06:00")
    enter(page, "age (hours)", "12")
    enter(page, "E", "160")
    field(page, "skin").select_option(label="metal")
    x[[2, 3, 6, 7]] = 160, 0, DAY + 31.25, 0.5
    assert reading(page)[0] == pytest.approx(mixed(x), rel=1e-5)

    for name, text in (("span", "12.5"), ("ribs", "4.5"), ("Re", "-1"), ("E", "")):
        enter(page, name, text)
        expect(field(page, name)).to_have_accessible_description(re.compile("Not used: it must be a"))
    assert reading(page)[0] == pytest.approx(mixed(x), rel=1e-5)
    # The slice along a choice has a point for each label.
    values = mixed(np.where(np.arange(8) == 3, np.arange(3.0)[:, None], x))
    chart = settled(page).get_by_role("img", name="Along skin")
    expect(chart).to_have_accessible_name(re.compile(f"from {values.min():.4g} to {values.max():.4g}"))


def test_failed_runs_and_the_risk_are_shown(opened, mixed):
    page, failed = opened(page_of(mixed, "wing")), mixed.failed[0]
    assert page.locator(".chart .failed[d^=M]").count()
    x = np.r_[11.0, failed[1:6], np.floor(failed[6]), failed[7]]
    for name, text in zip(("span", "Re", "E", "ribs"), x[[0, 1, 2, 4]].tolist(), strict=True):
        enter(page, name, repr(text))
    field(page, "skin").select_option(index=int(x[3]))
    enter(page, "day", f"{np.datetime64(int(x[6]), 'D')}T00:00")
    enter(page, "age (hours)", repr(24 * float(x[7])))
    assert f"(risk {mixed.risk(x):.0%})" in page.text_content(".trust")
    assert settled(page).locator(".chart .failing").count()

    page.get_by_role("button", name="Go to the nearest run").press("Enter")
    result = float(re.fullmatch(r"A run here gave (.*)\.", page.text_content(".trust"))[1])
    assert np.abs(mixed.runs.values / result - 1).min() < 1e-5


def test_places_without_rows_are_marked(opened, rng):
    a, flag = np.r_[rng.uniform(0, 3, 30), rng.uniform(7, 10, 30)], rng.integers(2, size=60)
    b = a + rng.uniform(-0.5, 0.5, 60)
    model = quietly(ip.fit_data, {"a": a, "b": b, "flag": flag}, np.sin(3 * a) + b / 10 + flag)
    page = opened(page_of(model, "rows"))
    assert "error bar is wider" in page.text_content(".trust")
    assert page.locator(".chart .unsure").count()
    enter(page, "a", "2")
    assert "No run combines a, b like this" in page.text_content(".trust")
    enter(page, "b", "2")
    page.get_by_role("slider", name="flag").press("Home")
    assert page.text_content(".trust") == "No warning at this point."
    assert reading(page)[0] == pytest.approx(model([2, 2, 0]), rel=1e-5)
    page.get_by_role("slider", name="a", exact=True).press("End")
    assert "Beyond the runs in a." in page.text_content(".trust")


def scattered(dim, count, transform=lambda y: y):
    x = np.random.default_rng(0).random((count, dim))
    return quietly(
        ip.fit_data, x, transform(np.sin(7 * x[:, 0]) + np.abs(x - 0.3) @ (1 / np.arange(1, dim + 1)))
    )


def stated_widths(page):
    stated = re.search(r"at least (\d+)%.*at most (\d+)%", page.text_content(".accuracy"))
    return [int(percent) / 100 for percent in stated.groups()]


def bars_on_a_walk(page, model, rng):
    """The page's and the model's, as the sliders move at random and go back to the start now and then."""
    walk = """moves => moves.map(([slider, step], index) => {
        if (index % 8 == 0) document.querySelector("button").click();
        const range = document.querySelectorAll("[type=range]")[slider];
        range.value = step;
        range.dispatchEvent(new Event("input"));
        const fields = [...document.querySelectorAll("[type=number]")].map(field => Number(field.value));
        return [...fields, Number(document.querySelector(".reading .bar").textContent.slice(2)) / 2];
    })"""
    moves = np.c_[rng.integers(model.grid.dim, size=400), rng.integers(201, size=400)]
    seen = np.array(page.evaluate(walk, moves.tolist()))
    return seen[:, -1], model.std(seen[:, :-1], outside="clip")


@pytest.mark.parametrize(
    ("fit", "most"),
    [
        (lambda: scattered(1, 12), 1.02),
        (lambda: scattered(2, 40, lambda y: np.exp(3 * y)), 1.2),
        (lambda: scattered(8, 80), 1.05),
    ],
    ids=["line", "logarithmic", "eight"],
)
def test_the_error_bars_of_a_process_are_its_own(opened, rng, fit, most):
    page = opened(page_of(model := fit(), "bars"))
    (narrowest, widest), (shown, true) = stated_widths(page), bars_on_a_walk(page, model, rng)
    assert (widest <= most, page.inner_text(".caveat")) == (True, "")
    # Two digits are shown. Next to a run the page's bars are wider, as it says.
    assert np.all(1.05 * shown >= max(narrowest, 0.8) * true)
    assert np.mean((shown <= 1.05 * widest * true) | (true < 0.1 * np.median(true))) >= 0.8


def test_those_of_a_grid_err_on_the_wide_side_and_say_so(opened, rng):
    model = ip.fit(lambda x: np.sin(3 * x.prod(axis=1)), [(0, 1)] * 4, level=3)
    page = opened(page_of(model, "bars"))
    shown, true = bars_on_a_walk(page, model, rng)
    assert np.mean(shown >= true / 2) >= 0.99
    assert np.mean(1.05 * shown >= stated_widths(page)[0] * true) >= 0.99
    expect(page.get_by_text(re.compile("error bars are rough.*times too wide"))).to_be_in_viewport()


@pytest.mark.parametrize("name", ["line.html", "line.htm"])
def test_a_page_is_exported_by_its_suffix(opened, here, name):
    (model := scattered(1, 12)).save("m")
    model.export(name)
    assert main(["export", "m", "-o", f"by_command_{name}"]) == 0
    html = Path(name).read_text("utf-8")
    assert Path(f"by_command_{name}").read_text("utf-8").replace("by_command_", "") == html
    page = opened(html)
    enter(page, model.grid.names[0], "0.4")
    assert (page.title(), reading(page)[0]) == ("line", pytest.approx(model(0.4), rel=1e-5))


def test_tab_reaches_every_control_in_order(opened):
    page, reached = opened(page_of(scattered(2, 20), "keys")), []
    for _ in range(6):
        page.keyboard.press("Tab")
        reached.append(page.evaluate("document.activeElement.type"))
    assert reached == ["button", "button", "number", "range", "number", "range"]


@WRITERS
def test_names_stay_text(opened, rng, write):
    first, second, label, output = HOSTILE
    x, labels = rng.random(20), rng.choice([label, first], 20)
    model = quietly(ip.fit_data, {first: x, second: labels}, {output: x + (labels == label), label: x * x})
    page = opened(write(model, second + output))
    assert page.evaluate("window.owned") is None
    assert page.locator("script").count() == 2
    assert page.locator("img:not([src^='data:'])").count() == 0
    assert page.text_content("h1") == (second + output).replace("\ud800", "\ufffd")
    assert page.locator(".card label").all_text_contents() == [first, second]
    assert sorted(page.locator("option").all_text_contents()) == sorted([label, first])
    assert page.text_content(".reading .name").endswith("long" * 30)


@WRITERS
def test_a_curve_is_one_output_among_many(opened, write):
    t, grid = np.linspace(0, 2, 21), ip.SparseGrid({"a": (0, 1), "b": (1, 2), "c": (0, 1)}, 3)
    a, b, c = np.hsplit(grid.points, 3)
    model = ip.Surrogate(grid, np.c_[b * np.exp(-a * t), a + c * np.arange(24), 0 * a + 7])
    model.output_names = [*(f"u[{place:g}]" for place in t), *(f"y{at}" for at in range(24)), "constant"]
    page = opened(write(model, "curve"))
    assert page.get_by_role("radio").count() == 26
    page.get_by_role("slider", name="a", exact=True).press("End")
    page.get_by_role("slider", name="The place that").press("End")
    assert page.text_content(".reading .name") == "u at place 2"
    assert reading(page)[0] == pytest.approx(model([1, 1.5, 0.5])[20], rel=1e-5)
    assert len(page.get_attribute(".curve polyline", "points").split()) == len(t)
    page.get_by_role("radio").first.press("ArrowDown")
    assert (page.text_content(".reading .name"), reading(page)[0]) == ("y0", pytest.approx(1, rel=1e-5))
    page.get_by_role("radio", name="constant").check()
    assert reading(settled(page))[0] == pytest.approx(7)


def test_the_report_has_the_answer_first_and_starts_its_sliders_there(opened, here):
    study = ip.Study("s.db", bounds={"a": (0, 1), "b": (0, 1), "c": (0, 1)}, outputs=["y"])
    ids, x = study.ask(16)
    study.tell(ids, y := np.sum((x - 0.3) ** 2, axis=1))
    study.aim("minimize")
    page = opened(report.page(study.model(), "s.db", study))
    assert float(field(page, "b").input_value()) == pytest.approx(x[y.argmin(), 1], rel=1e-5)
    text = page.inner_text("main")
    assert text.index("The least y") < text.index("How far to trust it") < text.index("Try other inputs")
    assert "Finest level" not in text
    assert "Finest level" in page.text_content("details:last-child")


def test_a_report_without_sliders_says_why(opened, monkeypatch, tmp_path):
    grid = ip.SparseGrid([(0, 1)], 4)
    kernel = ip.Kernel(lambda x, y: np.exp(-np.abs(x - y)), nu=0.5)
    model = ip.Surrogate(grid, np.sin(grid.points[:, 0]), kernel=kernel)
    with pytest.raises(ValueError, match="kernel"):
        model.export(tmp_path / "refused.html")
    assert not list(tmp_path.iterdir())
    page = opened(report.page(model, "m"))
    assert re.search("no sliders: .*kernel", page.inner_text("main"), re.IGNORECASE)
    assert page.locator("img").count() == 1
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "interpolet[plot]" in report.page(model, "m")
