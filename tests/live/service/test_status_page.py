from importlib import resources

import numpy as np
import pytest

import tocsin

from ..waiting import free_port

ROW = [0.1, 0.2, 0.3, 0.4]


def next_update(tab):
    tab.clock.fast_forward(2000)


def test_the_page_follows_a_stream_and_says_when_the_server_is_gone(start, plant, visit, expect):
    server = start(plant.pump, port=free_port())
    rows = plant.objects(plant.values(200, (60, 100, 1)))
    tab = visit(server)
    verdict, incident = tab.locator("h1"), tab.locator(".incident")
    expect(verdict).to_contain_text("No streams yet")
    server.judge("pump", rows[:50])
    next_update(tab)
    expect(verdict).to_contain_text("All normal")

    server.judge("pump", rows[50:100])
    next_update(tab)
    expect(verdict).to_contain_text("1 stream in alarm")
    expect(tab).to_have_title("1 stream in alarm · Tocsin")
    expect(tab.locator(".stream .culprits bdi").first).to_have_text("pressure")
    expect(incident).to_contain_text("still open")
    incident.locator("summary").click()

    closing = server.judge("pump", rows[100:])["events"][0]
    next_update(tab)
    expect(incident).to_contain_text(f"row {closing['closed']}")
    expect(incident).not_to_contain_text("still open")
    expect(incident.locator("h3").first).to_be_visible()
    expect(incident.locator("summary")).to_be_focused()

    server.kill()
    next_update(tab)
    expect(tab.get_by_role("alert")).to_contain_text("The server cannot be reached")
    expect(tab.locator("main")).to_have_css("filter", "grayscale(1)")
    start(plant.pump, port=server.port)
    next_update(tab)
    expect(verdict).to_contain_text("No streams yet")
    expect(tab.get_by_role("alert")).to_have_count(0)


def test_a_streams_page_charts_the_statistic_and_blames_columns(server, plant, name, visit, expect):
    values = plant.values(200, (100, 200, 2))
    values[150:, 0] = np.nan
    answer = server.judge(name, plant.objects(values))
    tab = visit(server, f"stream={name}")
    expect(tab.locator("h1")).to_contain_text("led by “<b>level</b>”")
    expect(tab.locator("#incidents .suspects h3").first).to_have_text("<b>level</b>")
    expect(tab.locator("#outages tbody tr")).to_contain_text(
        "flowmissing2024-03-01 02:30:00 row 150"
    )

    points = tab.locator("polyline").get_attribute("points").split()[1:]
    heights = np.array([float(point.split(",")[1]) for point in points])
    above = heights < float(tab.locator("line").get_attribute("y1"))
    assert above.tolist() == [step["statistic"] > plant.model.threshold for step in answer["steps"]]
    plot, band = (tab.locator(part).bounding_box() for part in (".plot", ".plot rect"))
    opened = answer["events"][0]["opened"]
    assert (band["x"] - plot["x"]) / plot["width"] == pytest.approx(opened / 200, abs=0.002)

    server.http.delete(server.path(name))
    next_update(tab)
    expect(tab.locator("h1")).to_contain_text("No such stream")


def test_a_chain_is_shown_as_one(server, plant, name, visit, expect):
    values = plant.values(400, (50, 300, 0), (200, 300, 1))
    first, second = plant.model.detect(plant.table(values)).incidents
    labels = {"stream": name, "model": "pump"}
    server.judge(name, values[:250].tolist())
    assert server.metrics(**labels)["tocsin_chain_length"] == 2
    expect(visit(server, f"find={name}").locator(".stream")).to_contain_text("chain of 2")
    tab = visit(server, f"stream={name}")
    expect(tab.locator("h1")).to_contain_text("a further change began")
    expect(tab.locator("#verdict")).to_contain_text(f"in alarm since row {first.opened}")
    expect(tab.locator(".chained")).to_contain_text(["here to stay", "Gave way"])
    server.judge(name, values[250:].tolist())
    next_update(tab)
    expect(tab.locator(".chained").first).to_contain_text(f"Normal againrow {second.ended}")
    assert server.metrics(**labels)["tocsin_chain_length"] == 0


def test_a_broad_change_is_called_so(start, rng, tmp_path, visit, expect):
    tocsin.fit(rng.normal(size=(1000, 60)), 1000).save(tmp_path / "rack.tocsin")
    server = start(tmp_path / "rack.tocsin")
    server.judge("rack", rng.normal(1.5, 0.5, size=(20, 60)).tolist())
    expect(visit(server).locator(".stream")).to_contain_text("Broad, over many columns")
    expect(visit(server, "stream=rack").locator("h1")).to_contain_text("broadly, over many columns")


@pytest.mark.parametrize(
    "name", ["..", "</title><img src=x onerror=alert(1)>\"'&#{{7}}" + "w" * 200]
)
def test_names_stay_text_and_fit_a_phone(server, plant, name, visit, expect):
    def fits():
        return tab.evaluate("document.documentElement.scrollWidth") <= 360

    server.judge(name, plant.arrays(50, (20, 50, 2)))
    tab = visit(server, width=360)
    tab.get_by_role("searchbox").fill(name)
    expect(tab.locator(".stream .name")).to_have_text([name])
    assert fits()
    tab.locator(".stream").click()
    expect(tab).to_have_title(f"In alarm: {name} · Tocsin")
    assert fits()
    assert tab.locator("img").count() == 0
    server.http.delete(server.path(name))


def test_many_streams_are_paged_with_the_most_pressing_first(server, plant, name, visit, expect):
    names = [f"{name}/{number:02}" for number in range(30)]
    for each in names:
        server.judge(each, ROW)
    server.judge(names[29], plant.arrays(30, (0, 30, 0)))
    server.judge(names[28], [[None, *row[1:]] for row in plant.arrays(30)])
    tab = visit(server, f"find={name.upper()}/")
    expect(tab.locator(".stream .name")).to_have_text([names[29], names[28], *names[:23]])
    expect(tab.locator(".state")).to_have_text(["In alarm", "Sensor outage", *["Normal"] * 23])
    tab.get_by_role("link", name="Next").click()
    expect(tab.locator(".stream .name")).to_have_text(names[23:28])


def test_a_browser_gives_the_token_as_a_password(guarded, name, visit, expect):
    login = {"username": "anyone", "password": "open-sesame"}
    tab = visit(guarded, f"find={name}", http_credentials=login)
    guarded.judge(name, ROW, model="pump")
    next_update(tab)
    expect(tab.locator(".state")).to_have_text(["Silent"])


def test_the_page_has_the_reports_style(server):
    style = (resources.files("tocsin") / "report/assets/style.css").read_text(encoding="utf-8")
    assert style in server.http.get("/").text
