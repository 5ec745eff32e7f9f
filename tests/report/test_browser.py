"""The page in headless Chromium. `visit` also fails a test on any error or request."""

import base64
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning", "error::RuntimeWarning")

HOSTILE = [
    "<script>alert(1)</script>",
    "</script><img src=x onerror=alert(2)>",
    "<b>bold</b><br>&amp; <!--",
    "%{x} {{ 7*7 }} {0}",
    "$x^2$ $$y$$ \\(z\\)",
    "\"double\" 'single' <a href='#'>link</a>",
]


@pytest.fixture(scope="module")
def pump(plant):
    return plant.report(plant.stream(1000, (200, 300, 1), (500, 520, 0), (800, 830, 2), timed=True))


def shown_range(tab, chart):
    return np.array(
        tab.evaluate(f"document.getElementById('{chart}').layout.xaxis.range"), "M8[ms]"
    )


def plot_area(tab, chart):
    area = tab.locator(f"#{chart} .nsewdrag").first
    area.scroll_into_view_if_needed()
    return area.bounding_box()


def point_at(tab, box, across, down):
    tab.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"], steps=3)


def point_at_marker(tab, index):
    marker = tab.locator("#statistic .point").nth(index)
    marker.scroll_into_view_if_needed()
    point_at(tab, marker.bounding_box(), 0.5, 0.5)


def test_dragging_zooms_the_overview_and_buttons_do_too(visit, pump):
    tab = visit(pump.path)
    whole = shown_range(tab, "statistic")
    assert whole.astype(str).tolist() == ["2024-02-29T23:59:30.000", "2024-03-01T16:39:30.000"]
    box = plot_area(tab, "statistic")
    assert plot_area(tab, "heat-1-average")["x"] == box["x"]
    point_at(tab, box, 0.25, 0.5)
    tab.mouse.down()
    point_at(tab, box, 0.5, 0.5)
    tab.mouse.up()
    expect(tab.locator("#heat-1-average g.xtick").first).not_to_contain_text("00:00")

    def in_view():
        return ((shown_range(tab, "heat-1-average") - whole[0]) / np.diff(whole)).tolist()

    assert in_view() == pytest.approx([0.25, 0.5], abs=0.01)
    for button, wanted in [
        ("Later", [0.375, 0.625]),
        ("Zoom out", [0.25, 0.75]),
        ("Reset", [0, 1]),
    ]:
        tab.locator("#overview").get_by_role("button", name=button).click()
        assert in_view() == pytest.approx(wanted, abs=0.01)

    tab.locator("#incident-1").get_by_text("Show in overview").click()
    start, stop = in_view()
    assert 0.1 < start < 0.2 < 0.3 < stop < 0.5
    box = plot_area(tab, "statistic")
    tab.mouse.dblclick(box["x"] + 20, box["y"] + 80, delay=30)
    expect(tab.locator("#heat-1-average g.xtick").first).to_contain_text("00:00")


def test_a_marker_leads_to_its_incident_whose_charts_are_then_drawn(visit, pump):
    tab = visit(pump.path)
    assert tab.locator("#incident-2 svg").count() == 0
    point_at_marker(tab, 1)
    expect(tab.locator("#statistic .hovertext")).to_contain_text("Incident 2")
    tab.mouse.down()
    tab.mouse.up()
    expect(tab.locator("#signal-2-1 .js-line").last).to_be_in_viewport()


def test_a_signal_can_be_drawn_less_its_expected_value(visit, pump):
    tab = visit(pump.path)
    tab.get_by_text("Difference").click()
    expect(tab.locator("#signal-1-1")).to_be_hidden()
    expect(tab.locator("#departure-1-1 .js-line").last).to_be_visible()
    assert set(pump.trace("departure-1-1", "Expected")["y"]) == {0}
    drawn = tab.evaluate("document.getElementById('departure-1-1').data.at(-1)")
    value, expected, departure = (
        dict(zip(line["x"], line["y"], strict=True))
        for line in (*(pump.trace("signal-1-1", name) for name in ("Signal", "Expected")), drawn)
    )
    assert [departure[x] for x in expected] == pytest.approx(
        [value[x] - expected[x] for x in expected], abs=1e-3
    )


def test_crowded_markers_get_their_numbers_on_zooming_in(visit, plant):
    tab = visit(plant.report(plant.stream(6000, (2960, 2965, 0), (3030, 3035, 1))).path)
    numbers = tab.locator("#statistic .textpoint")
    numbered = numbers.filter(has_text=re.compile(r"\d"))
    crowded = numbers.count() - numbered.count()
    tab.locator("#overview").get_by_role("button", name="Zoom in").click()
    assert crowded >= 2
    expect(numbered).to_have_count(numbers.count())


def test_hostile_names_stay_text(visit, plant):
    model = plant.fit(plant.stream(500, columns=HOSTILE))
    faults = [(100 + 150 * column, 130 + 150 * column, column) for column in range(6)]
    table = replace(plant.stream(1000, *faults, columns=HOSTILE), warnings=tuple(HOSTILE))
    table.values[10:50, 0] = np.nan
    source = "</title><script>alert(3)</script>.csv"
    tab = visit(plant.report(table, model, source=source).path)

    assert source in tab.title()
    assert tab.locator(".source").text_content() == source
    assert tab.locator(".labels li").all_text_contents() == HOSTILE
    assert tab.locator("#outages tbody th").text_content() == HOSTILE[0]
    assert set(HOSTILE) <= set(tab.locator(".blamed h3").all_text_contents())
    assert set(HOSTILE) <= set(tab.locator("#warnings li").all_text_contents())
    for index, name in enumerate(HOSTILE):
        point_at(tab, plot_area(tab, "heat-1-average"), 0.5, (index + 0.5) / 6)
        expect(tab.locator("#heat-1-average .hovertext .line").first).to_have_text(name)
        point_at_marker(tab, index)
        expect(tab.locator("#statistic .hovertext")).to_contain_text(name)
    assert tab.locator("img, svg a, main script").count() == 0


def test_a_wide_eventful_report_fits_a_phone(visit, plant):
    columns = [f"{'Works/Line/' * 5}{index}{'/Measured' * 5}" for index in range(70)]
    model = plant.fit(plant.stream(500, columns=columns))
    faults = [(start, start + 5 + start // 400, 65) for start in range(100, 3000, 80)]
    table = replace(plant.stream(3000, *faults, columns=columns, timed=True), utc=True)
    table.values[:60, 3] = np.nan
    page = plant.report(table, model, source="x" * 200)
    tab = visit(page.path, width=360, has_touch=True, is_mobile=True)

    lengths = tab.locator(".incident").evaluate_all("all => all.map(one => +one.dataset.rows)")
    assert len(lengths) > 30
    assert lengths == sorted(lengths, reverse=True)
    assert tab.locator(".incident:visible").count() in (10, 11)  # one that is still open shows
    tab.locator("#unfold").tap()
    assert tab.locator(".incident:visible").count() == len(lengths)
    tab.get_by_text("All 70", exact=True).tap()
    tab.get_by_text("Peak", exact=True).tap()
    expect(tab.locator("#heat-2-peak image")).to_be_visible()
    assert tab.locator(".heat:visible").count() == 1
    assert len(set(page.figures["heat-2-peak"]["data"][0]["y"])) == 70
    assert tab.evaluate("document.documentElement.scrollWidth") == 360


def test_one_row_peaks_are_painted_where_cells_outnumber_pixels(visit, plant):
    table = plant.stream(800)
    table.values[:] = 0
    table.values[50::100, 0] = 1000
    tab = visit(plant.report(table).path, width=360)
    source = tab.locator("#heat-1-average image").get_attribute("href")
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2]))))
    dark = pixels[10, :, 1] < 100
    assert np.count_nonzero(np.diff(dark.astype(int)) == 1) == 8


def test_constant_empty_and_wild_columns_are_drawn(visit, plant):
    normal, table = plant.stream(500), plant.stream(300, timed=True)
    normal.values[:, 0] = table.values[:, 0] = 7
    normal.values[:, 1] = np.nan
    table.values[100:130, 0] = 8
    table.values[::2, 0] = np.nan
    table.values[200:220, 2] = [1.7e308, -1.7e308] * 10
    table.values[210, 3] = np.inf
    table.times[150:] += np.timedelta64(2, "h")
    page = plant.report(table, plant.fit(normal))
    tab = visit(page.path)

    constant, empty, *_ = page.figures["heat-1-average"]["data"][0]["z"]
    assert (set(constant), set(empty)) == ({0, 999, None}, {None})
    assert tab.locator("#signal-1-1 .point").count() > 15
    expect(tab.get_by_text("Gap in time")).to_be_visible()


@pytest.mark.parametrize(("rows", "charts"), [(0, 0), (1, 2)])
def test_the_shortest_streams_open(visit, plant, rows, charts):
    tab = visit(plant.report(plant.stream(rows, timed=True)).path)
    assert tab.locator(".js-plotly-plot").count() == charts


def test_the_notebook_figure_draws_and_offers_no_upload(visit, plant, tmp_path):
    plant.model.detect(plant.stream(300, (100, 150, 0))).plot().write_html(tmp_path / "plot.html")
    tab = visit(tmp_path / "plot.html")
    legend = set(tab.locator(".legendtext").all_text_contents())
    assert legend == {"Statistic", "Threshold", "In alarm", "Incident"}
    buttons = tab.locator(".modebar-btn").evaluate_all("all => all.map(one => one.dataset.title)")
    assert "Zoom" in buttons
    assert not any("Share" in title or "Cloud" in title for title in buttons if title)
