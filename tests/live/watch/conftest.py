import json
import re
import shlex
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import pytest

import tocsin
from tocsin.cli import main
from tocsin.formats.json_records import incident_record
from tocsin.live import log_limit

from ..waiting import wait_until


class Pump:
    """Makes rows, and says what `detect` finds in them."""

    def __init__(self):
        self.model = tocsin.fit(self.rows(2000, seed=0, every=None))

    @staticmethod
    def rows(count, seed=1, every=100):
        """A row a second. In each hundred the flow falls for 20 rows."""
        values = np.random.default_rng(seed).normal([32, 4, 70], [0.5, 0.1, 1], (count, 3))
        if every:
            values[np.arange(count) % every // 20 == 2, 0] -= 5
        times = np.datetime64("2024-03-25T10:00", "us") + np.arange(count) * np.timedelta64(1, "s")
        frame = pl.DataFrame(values.round(4), schema=["flow", "pressure", "heat"])
        return frame.insert_column(0, pl.Series("time", times))

    def chain(self, count):
        """The flow falls at row 50, the heat rises too at row 200, and both are back at row 300."""
        row = pl.int_range(count)
        flow = pl.col("flow") - 5 * row.is_between(50, 299)
        heat = pl.col("heat") + 15 * row.is_between(200, 299)
        return self.rows(count, every=None).with_columns(flow, heat)

    def events(self, rows, stream="default"):
        return [
            {"event": event.kind, "stream": stream} | incident_record(event.incident)
            for event in self.model.detect(rows).events
        ]

    @staticmethod
    def without_ids(events):
        assert len({event["id"] for event in events}) == len(events)
        return [{name: value for name, value in e.items() if name != "id"} for e in events]


class Watch:
    """The command in a process of its own, with its output in files."""

    def __init__(self, line, name, model="pump.tocsin", **how):
        self._out, self._err = Path(f"{name}.out"), Path(f"{name}.err")
        command = [sys.executable, "-m", "tocsin", "watch", model, *shlex.split(line)]
        with self._out.open("wb") as out, self._err.open("wb") as err:
            pipes = {"stdin": subprocess.PIPE, "stdout": out, "stderr": err}
            self.process = subprocess.Popen(command, **pipes | how)

    @property
    def events(self):
        return [json.loads(line) for line in self._out.read_text().split("\n")[:-1]]

    @property
    def err(self):
        return self._err.read_text()

    @cached_property
    def http(self):
        """A client of its status page, under --port."""
        url = self.until(lambda: re.search(r"page is at (\S+)\n", self.err))[1]
        return httpx.Client(base_url=url, timeout=120, trust_env=False)

    def stream(self, name="default"):
        return self.http.get(f"/streams/{name}").json()

    def until(self, condition):
        def check():
            ended = self.process.poll() is not None
            found = condition()
            assert found or not ended, self.err
            return found

        return wait_until(check, lambda: self.err)

    def write(self, text):
        self.process.stdin.write(text.encode())
        self.process.stdin.flush()

    def end(self):
        self.process.stdin.close()
        return self.process.wait(120)

    def kill(self):
        with self.process:
            self.process.kill()


@pytest.fixture(scope="session")
def pump():
    return Pump()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, pump):
    monkeypatch.chdir(tmp_path)
    pump.model.save("pump.tocsin")
    return tmp_path


@pytest.fixture
def start():
    started = []

    def start(line, **how):
        started.append(Watch(line, f"watch{len(started)}", **how))
        return started[-1]

    yield start
    for watch in started:
        watch.kill()


@pytest.fixture
def run(capsys, monkeypatch):
    """The command in this process: its events, and what it said."""
    monkeypatch.setattr(log_limit, "_SPAN", 0)  # or earlier tests would use up a warning's share

    def run(line, status=0, model="pump.tocsin"):
        ended = main(["watch", str(model), *shlex.split(line)])
        out, err = capsys.readouterr()
        assert ended == status, err
        return [json.loads(line) for line in out.splitlines()], err

    return run
