import base64
import gzip
import html
import json
import re
import shutil
from dataclasses import replace
from functools import cached_property
from itertools import count, pairwise

import numpy as np
import pytest

import tocsin
from tocsin.report import Report
from tocsin.tables import Table

COLUMNS = ("flow", "pressure", "level", "current")
QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Page:
    """A written report, read back without the help of the code that wrote it."""

    def __init__(self, path):
        self.path, self.html = path, path.read_text(encoding="utf-8")

    @cached_property
    def figures(self):
        packed = re.search(r'id="figures">([^<]*)<', self.html)[1]
        return json.loads(gzip.decompress(base64.b64decode(packed)))

    @cached_property
    def text(self):
        body = self.html.partition("<body>")[2].partition("<script")[0]
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())

    def trace(self, figure, name):
        return next(trace for trace in self.figures[figure]["data"] if trace.get("name") == name)


class Plant:
    """Makes models, streams and their reports."""

    def __init__(self, folder):
        self._paths = (folder / f"{number}.html" for number in count())
        self.model = self.fit(self.stream(1000, seed=1))

    def fit(self, table, **options):
        return tocsin.fit(table, method="gem", reference_size=100, **options)

    def stream(self, rows, *faults, columns=COLUMNS, timed=False, seed=2):
        """Each fault is a first row, a stop and a column."""
        values = np.random.default_rng(seed).normal(size=(rows, len(columns)))
        for start, stop, column in faults:
            values[start:stop, column] += 12
        times = np.datetime64("2024-03-01", "us") + np.arange(rows) * np.timedelta64(1, "m")
        return Table(values, tuple(columns), times=times if timed else None)

    def chunks(self, table, cuts):
        for start, stop in pairwise([0, *sorted(cuts), len(table.values)]):
            times = None if table.times is None else table.times[start:stop]
            yield replace(table, values=table.values[start:stop], times=times)

    def report(self, table, model=None, cuts=(), first_row=0, source="pump.csv"):
        model = model or self.model
        report, monitor = Report(model, source=source), model.monitor(first_row=first_row)
        for chunk in self.chunks(table, cuts):
            report.add(chunk, monitor.update_many(chunk))
        return self.write(report)

    def write(self, report):
        path = next(self._paths)
        report.write(path)
        return Page(path)


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    return Plant(tmp_path_factory.mktemp("reports"))


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if path is None:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET_CHROMIUM)


@pytest.fixture
def visit(browser):
    """Opens a page. The test fails if it logs an error, opens a dialog or requests anything."""
    faults, tabs = [], []

    def visit(path, width=1200, **options):
        size = {"width": width, "height": 900}
        tab = browser.new_page(viewport=size, offline=True, timezone_id="Asia/Tokyo", **options)
        tabs.append(tab)
        own = ("data:", "blob:", path.as_uri())
        tab.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        tab.on("console", lambda said: said.type == "error" and faults.append(said.text))
        tab.on("pageerror", lambda error: faults.append(error.message))
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        tab.goto(path.as_uri())
        for chart in tab.locator(".chart:visible, .plotly-graph-div").all():
            chart.locator(".nsewdrag").first.wait_for(state="attached")
        return tab

    yield visit
    for tab in tabs:
        tab.close()
    assert faults == []
