"""The report's map, driven in headless Chromium and held against the database."""

import io
import math
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import shapely
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import geostpp as gs
from geostpp.formats.writers import explorer, write
from tests.writers import bundles

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")]

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]
SPOTS = [(0.5, 0.5), (0.41, 0.63), (0.63, 0.42), (0.57, 0.71)]
RISK = {
    "Expected events": ("expected", 1),
    "Chance of at least one": ("p_any", 100),
    "Area (km²)": ("area_km2", 1),
}


@pytest.fixture(scope="module")
def browser():
    missing = pytest.fail if os.environ.get("GEOSTPP_REQUIRE_BROWSER") else pytest.skip
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        missing("there is no Chromium on the PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("Playwright is not installed")
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        flags = FLAGS + ["--no-sandbox"] * root
        browser = playwright.chromium.launch(executable_path=path, args=flags, chromium_sandbox=not root)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Open reports, and afterwards require that none asked for anything else or logged a complaint."""
    contexts, complaints = [], []

    def visit(path, **options):
        contexts.append(browser.new_context(**{"viewport": {"width": 1100, "height": 900}} | options))
        page = contexts[-1].new_page()
        own = (path.as_uri(), "data:")
        page.on("request", lambda each: each.url.startswith(own) or complaints.append(each.url))
        page.on("console", lambda each: each.type in ("error", "warning") and complaints.append(each.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.goto(path.as_uri())
        return Map(page) if options.get("java_script_enabled", True) else page

    yield visit
    for context in contexts:
        context.close()
    assert not complaints


class Map:
    """The map as a reader meets it: only what is on the page, never the script's variables."""

    def __init__(self, page):
        self.page, self.canvas = page, page.locator(".explorer .fills")
        self.canvas.scroll_into_view_if_needed()
        self.settle()

    def settle(self):
        self.page.wait_for_selector(".explorer[aria-busy=false]")
        self.page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def pixel(self, across, down):
        box = self.canvas.bounding_box()
        return round(box["x"] + across * box["width"]), round(box["y"] + down * box["height"])

    def choose(self, **labels):
        for name, label in labels.items():
            self.page.select_option(f".explorer .{name}", label=label)
        self.settle()

    def texts(self, selector):
        return self.page.locator(f".explorer {selector}").all_text_contents()

    def read(self):
        heading, position, *cells = self.texts(".readout :is(b, .position, dt, dd)")
        point = shapely.Point(*map(number, re.search(r"x (\S+), y (\S+)", position).groups()))
        return heading, point, dict(zip(cells[::2], cells[1::2], strict=True))

    def click(self, x, y):
        self.page.mouse.click(x, y)
        return self.read()

    def metres_per_pixel(self):
        self.settle()
        length, unit = self.texts(".scale span")[0].split()
        bar = self.page.locator(".explorer .scale i").bounding_box()["width"]
        return number(length) * {"km": 1000, "m": 1}[unit] / bar

    def colour(self, x, y):
        self.page.mouse.move(0, 0)
        self.canvas.press("Escape")
        self.canvas.blur()  # which hides the keyboard's crosshair
        shot = self.page.screenshot(clip={"x": x, "y": y, "width": 1, "height": 1})
        return imread(io.BytesIO(shot))[0, 0, :3]


def number(text):
    return float(text.replace(",", "").replace("−", "-").removesuffix("%"))


def assert_read(reading, rows, fields):
    """The row is found by where the reader pointed, and not by the id that the page gives."""
    heading, point, values = reading
    (row,) = rows[rows.intersects(point)].itertuples()
    assert heading == (f"Cell {row.cell_id}" if "cell_id" in rows else f"Area {row.area_id}")
    for label, (column, factor) in fields.items():
        truth = factor * getattr(row, column)
        if values[label] == "over 99.9%":
            assert truth > 99.9
        else:
            assert number(values[label]) == pytest.approx(truth, rel=5.0001e-4, abs=0), label  # 4 digits


@pytest.fixture(scope="module")
def db(example):
    with gs.connect(":memory:") as db:
        db.import_events(example / "fires.csv", name="fires", crs=25830)
        db.import_window(example / "boundary.geojson", name="region")
        db.count(name="blocks", events="fires", window="region", cell="60 km")
        study = db.study(events="fires", window="region", start="2004-01-01", end="2007-01-01")
        db.fit(gs.Poisson(formula="x + y + t"), study, name="plane")
        db.forecast("plane", name="next", cell="5 km", periods=2, areas="blocks", draws=20, seed=1)
        db.summary("intensity", study, name="heat", bandwidth="15 km", cell="5 km")
        yield db


@pytest.fixture(scope="module")
def forecast(db, tmp_path_factory):
    return db.export("next", tmp_path_factory.mktemp("reports") / "next.html")[0]


def test_values_are_the_databases_after_pan_zoom_and_a_change_of_layer_and_period(db, forecast, visit):
    view = visit(forecast)
    first, second = (db.sql(f"FROM risk WHERE year(period_start) = {year}") for year in (2007, 2008))
    for spot in SPOTS:
        assert_read(view.click(*view.pixel(*spot)), first, RISK)
    (x, y), mouse, scale = view.pixel(0.41, 0.63), view.page.mouse, view.metres_per_pixel()
    held = view.click(x, y)[1]
    mouse.wheel(0, -200)
    assert view.metres_per_pixel() == pytest.approx(scale / 2, rel=0.01)
    assert view.click(x, y)[1].distance(held) < 2
    mouse.down()
    mouse.move(x + 90, y - 50, steps=3)
    mouse.up()
    assert view.click(x + 90, y - 50)[1].distance(held) < 2
    view.choose(part="2008")
    for spot in SPOTS:
        assert_read(view.click(*view.pixel(*spot)), second, RISK)
    view.choose(layer="Areas")
    fields = {"Expected events in each area": ("expected", 1), "Likely range, to": ("upper", 1)}
    for spot in SPOTS:
        assert_read(
            view.click(*view.pixel(*spot)), db.sql("FROM area_risk WHERE year(period_start) = 2008"), fields
        )


def test_the_scale_bar_and_the_degrees_are_true_and_north_is_up(db, forecast, visit):
    view = visit(forecast)
    (x, y), scale = view.pixel(0.5, 0.5), view.metres_per_pixel()
    middle, other = view.click(x, y)[1], view.click(x + 60, y - 80)[1]
    assert middle.distance(shapely.box(*db.sql("FROM region").total_bounds).centroid) < scale
    assert [other.x - middle.x, other.y - middle.y] == pytest.approx([60 * scale, 80 * scale], rel=0.01)
    truth = db.sql("FROM region").set_geometry([other], crs=db.crs).to_crs(4326).geometry.iloc[0]
    north, west = map(float, re.match(r"(\S+)° N, (\S+)° W", view.texts(".position")[0]).groups())
    assert [north, -west] == pytest.approx([truth.y, truth.x], abs=6e-4)


def test_buttons_and_keys_steer_and_read(db, forecast, visit):
    view = visit(forecast)
    scale = view.metres_per_pixel()
    view.page.get_by_label("Zoom in").click()
    view.canvas.press("+")
    assert view.metres_per_pixel() == pytest.approx(scale / 4, rel=0.01)
    view.canvas.press("Enter")
    before = view.read()[1]
    for key in ("ArrowRight", "ArrowUp", "Enter"):
        view.canvas.press(key)
    after = view.read()[1]
    assert [after.x - before.x, after.y - before.y] == pytest.approx([10 * scale] * 2, rel=0.01)
    view.page.get_by_label("Next").click()
    view.settle()
    assert_read(view.read(), db.sql("FROM risk WHERE year(period_start) = 2008"), RISK)
    view.page.get_by_label("Show the whole map").click()
    assert view.metres_per_pixel() == pytest.approx(scale, rel=0.01)


def test_fingers_pinch_drag_and_tap_on_a_phone(db, forecast, visit):
    view = visit(forecast, viewport={"width": 375, "height": 700}, has_touch=True, is_mobile=True)
    assert view.page.evaluate("document.documentElement.scrollWidth") == 375
    (x, y), scale, session = (
        view.pixel(0.5, 0.5),
        view.metres_per_pixel(),
        view.page.context.new_cdp_session(view.page),
    )

    def gesture(*steps):
        for kind, points in zip(["Start", *["Move"] * (len(steps) - 1), "End"], [*steps, []], strict=True):
            touches = [{"x": x + right, "y": y + down} for right, down in points]
            session.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": touches})
        view.settle()

    gesture([(0, 0)])
    held = view.read()[1]
    gesture(*([(-apart, 0), (apart, 0)] for apart in (30, 60, 90)))
    assert view.metres_per_pixel() == pytest.approx(scale / 3, rel=0.01)
    gesture([(0, 0)], [(20, 30)], [(40, 60)])
    gesture([(40, 60)])
    assert view.read()[1].distance(held) < scale
    assert_read(view.read(), db.sql("FROM risk WHERE year(period_start) = 2007"), RISK)


def test_a_kernel_intensity_is_read_by_hovering(db, tmp_path, visit):
    view = visit(db.export("heat", tmp_path / "heat.html")[0])
    assert view.texts(".part option") == ["2004 to 2006"]
    for spot in SPOTS:
        view.page.mouse.move(*view.pixel(*spot))
        assert_read(view.read(), db.sql("FROM kernel_intensity"), {"Smoothed events": ("expected", 1)})


def assert_coloured(view, table, frame, rows, index):
    theme = bundles.themes_of(table, frame)[index]
    classes, scale, seen = theme.classes(frame), view.metres_per_pixel(), set()
    assert view.texts(".legend li")[: len(classes.labels)] == list(classes.labels[::-1])
    for spot in SPOTS:
        point = view.click(*view.pixel(*spot))[1]
        row = rows[rows.intersects(point)]
        inner = row.representative_point().iloc[0]  # a border has another colour
        x, y = view.pixel(*spot)
        colour = classes.colours[classes.index(theme.values(row))[0]]
        drawn = view.colour(x + round((inner.x - point.x) / scale), y - round((inner.y - point.y) / scale))
        np.testing.assert_allclose(drawn, to_rgb(colour), atol=1 / 255)
        seen.add(colour)
    assert len(seen) > 1


def test_cells_have_the_classes_and_colours_of_the_static_map(tmp_path, visit):
    bundle = bundles.forecast(periods=2)
    risk = bundle.tables["risk"]
    tables = {"risk": risk.sample(frac=1, random_state=0), "window": bundle.tables["window"]}
    view = visit(write(replace(bundle, tables=tables), tmp_path / "a.html")[0])
    view.choose(part="2008")
    assert_coloured(view, "risk", risk, risk[risk.period_start.dt.year == 2008], 0)


def test_an_areal_fit_has_its_outcomes_and_fields_and_names_stay_text(tmp_path, visit):
    bundle = bundles.areal()
    view, (risk, fields) = (
        visit(write(bundle, tmp_path / "a.html")[0]),
        map(bundle.tables.get, ("relative_risk", "area_fields")),
    )
    assert view.texts(".part option") == ["lightning", bundles.OUTCOME]
    view.choose(layer="Chance of a relative risk above 1.5", part=bundles.OUTCOME)
    rows = risk[risk.outcome == bundles.OUTCOME]
    wanted = {"Observed": ("observed", 1), "Chance that the relative risk is above 1.5": ("p_exceed", 100)}
    for spot in SPOTS:
        assert_read(view.click(*view.pixel(*spot)), rows, wanted)
    assert_coloured(view, "relative_risk", risk, rows, 1)
    assert view.texts(".legend li")[-1] == "no value"
    view.choose(layer="Field")
    for spot in SPOTS:
        reading = view.click(*view.pixel(*spot))
        assert_read(
            reading, fields[fields.field == "shared"], {"Field, before its loadings": ("estimate", 1)}
        )
    assert view.page.locator("em").count() == 0 and view.page.locator("script").count() == 2


def test_the_picture_stands_in_for_print_and_without_javascript(forecast, visit):
    page = visit(forecast).page
    picture = page.locator("img.map").first
    assert not picture.is_visible()
    page.emulate_media(media="print")
    assert picture.is_visible() and not page.locator(".explorer").is_visible()
    page = visit(forecast, java_script_enabled=False)
    assert page.locator("img.map").first.is_visible() and "Drag to pan" not in page.inner_text("body")


def test_over_100_000_cells_take_little_room_and_later_periods_are_left_out_with_a_note(
    tmp_path, visit, monkeypatch
):
    bundle = bundles.forecast(cell=0.88, periods=2)
    risk = bundle.tables["risk"]
    first = risk[risk.period_start.dt.year == 2007]
    monkeypatch.setattr(explorer, "MOST_ROWS", math.floor(1.5 * len(first)))
    tables = {"risk": risk.assign(intensity_sd=np.nan), "window": bundle.tables["window"]}
    (path,) = write(replace(bundle, tables=tables), tmp_path / "a.html")
    view = visit(path)
    assert len(first) > 100_000 and path.stat().st_size < 15 * len(first)
    assert "the first 1 of 2 periods" in view.texts(".note")[0]
    for _ in range(4):
        view.canvas.press("+")
    for spot in SPOTS:
        assert_read(view.click(*view.pixel(*spot)), first, RISK)
