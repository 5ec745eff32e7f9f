import os
import re
import shutil
import subprocess
import sys
import threading
from itertools import count
from urllib.parse import quote

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import tocsin
from tocsin.tables import Table

COLUMNS = ("flow", "pressure", "<b>level</b>", "current")
_names = count()


class Server:
    """A real `tocsin serve`, on a free port unless it is given one."""

    def __init__(self, *arguments, token="", port=0):
        command = [sys.executable, "-m", "tocsin", "serve", "--port", port, *arguments]
        self.process = subprocess.Popen(
            [*map(str, command)],
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"TOCSIN_TOKEN": token},
        )
        self.said = []
        for line in self.process.stderr:
            self.said.append(line)
            if found := re.search(r"http://127.0.0.1:(\d+)", line):
                break
        else:
            pytest.fail("".join(self.said))
        self.url, self.port = found[0], int(found[1])
        self._listener = threading.Thread(target=self.said.extend, args=[self.process.stderr])
        self._listener.start()
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)

    @staticmethod
    def path(stream):
        return "/streams/" + quote(stream).replace(".", "%2E")

    def post(self, stream, rows, key=None, **query):
        headers = {"Idempotency-Key": key} if key else {}
        body = {"content" if isinstance(rows, bytes) else "json": rows}
        return self.http.post(self.path(stream), headers=headers, params=query, **body)

    def judge(self, stream, rows, key=None, **query):
        answer = self.post(stream, rows, key, **query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def get(self, path, **query):
        return self.http.get(path, params=query).raise_for_status().json()

    def stream(self, name):
        return self.get(self.path(name))

    def metrics(self, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return {sample.name: sample.value for sample in samples if sample.labels == labels}

    def kill(self):
        """Gives all that it said."""
        self.process.kill()
        self.process.wait()
        self._listener.join()
        return "".join(self.said)

    def close(self):
        said = self.kill()
        self.http.close()
        self.process.stderr.close()
        assert "Traceback" not in said, said


class Plant:
    """Two models, and rows for them."""

    def __init__(self, folder):
        self.columns = COLUMNS
        self.pump, self.fan = folder / "pump.tocsin", folder / "fan.tocsin"
        self.model = tocsin.fit(self.table(self.values(1000, seed=1)), missing=["-9999"])
        self.model.save(self.pump)
        tocsin.fit(self.values(600, seed=3)[:, :2], 1000, adapt=30).save(self.fan)

    def values(self, rows, *faults, seed=2):
        """Each fault is a first row, a stop and a column."""
        values = np.random.default_rng(seed).normal(size=(rows, len(COLUMNS)))
        for start, stop, column in faults:
            values[start:stop, column] += 12
        return values

    def arrays(self, rows, *faults):
        return self.values(rows, *faults).tolist()

    def table(self, values):
        times = np.datetime64("2024-03-01", "us") + np.arange(len(values)) * np.timedelta64(1, "m")
        return Table(values, COLUMNS, times=times)

    def objects(self, values):
        cells = np.where(np.isnan(values), None, values).tolist()
        return [
            {"time": str(time)} | dict(zip(COLUMNS, row, strict=True))
            for time, row in zip(self.table(values).times, cells, strict=True)
        ]


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    return Plant(tmp_path_factory.mktemp("served"))


@pytest.fixture(scope="session")
def server(plant):
    """Shared, with one model and no token. Each test keeps to streams of its own."""
    server = Server(plant.pump, "--max-body", 1)
    yield server
    server.close()


@pytest.fixture(scope="session")
def guarded(plant):
    """Shared, with two models and a token. Every stream is silent at once."""
    server = Server(plant.pump, plant.fan, "--silence", "1us", token="open-sesame")
    yield server
    server.close()
    assert "sesame" not in "".join(server.said)


@pytest.fixture
def start():
    """Starts servers for one test."""
    started = []

    def start(*arguments, **options):
        started.append(Server(*arguments, **options))
        return started[-1]

    yield start
    for server in started:
        server.kill()
    for server in started:
        server.close()


@pytest.fixture
def name():
    return f"stream-{next(_names):03}"


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if path is None:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    return expect


@pytest.fixture
def visit(browser):
    """Opens a page. The test fails on a script's error, a dialog or a request to elsewhere."""
    faults, tabs = [], []

    def visit(server, query="", width=1200, **options):
        tabs.append(tab := browser.new_page(viewport={"width": width, "height": 900}, **options))
        own = (f"{server.url}/", "data:")
        tab.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        tab.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        tab.on("pageerror", lambda error: faults.append(error.message))
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        tab.set_default_timeout(120_000)
        tab.clock.install()
        tab.goto(f"{server.url}/?{query}")
        return tab

    yield visit
    for tab in tabs:
        tab.close()
    assert faults == []
