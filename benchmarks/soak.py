"""Kills `watch` and `serve` at random moments, and checks that nothing was lost or doubled.

python benchmarks/soak.py [--kills 1000] [--turns 600] [--seed 0]

Rounds take turns between `watch` on a file, `watch` on MQTT and `serve`. In each, two streams learn
their models, and two have theirs replaced at random moments. Some rows are dated 2099, and
passing streams are retired. The events must be those that plain monitors give on the same rows.
Then one process of each kind is left alive for many turns of all that, and its memory is read.
Needs Linux, Mosquitto and the extra `live`.

Each process is forked from this one, which has done the imports and loaded the kernels, so that the
kills meet Tocsin's own work.
"""

import argparse
import getpass
import http.client
import json
import multiprocessing
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from importlib import import_module
from itertools import zip_longest
from pathlib import Path

import numpy as np
import paho.mqtt.client as mqtt

import tocsin
from tocsin import cli
from tocsin.formats.json_records import incident_record
from tocsin.tables import Table

COLUMNS = ("flow", "pressure", "heat")
REFITTED, LEARNING = {"plain": None, "adapting": 300}, ("new-1", "new-2")  # the first with `adapt`
STREAMS = (*REFITTED, *LEARNING)
ROWS, LEARNED, BATCH, PERIOD = 4000, 800, 10, 1000
KILLS_A_ROUND, LONGEST_LIFE, PATIENCE = 25, 0.3, 120  # the last two in seconds

warnings.simplefilter("ignore", tocsin.TocsinWarning)


def times(start: int, count: int) -> np.ndarray:
    """A row a second. One in 333 is dated 2099, but for those that are learned from."""
    rows = start + np.arange(count)
    is_stray = (rows % 333 == 0) & (rows > LEARNED)
    days = np.where(is_stray, np.datetime64("2099-01-01", "us"), np.datetime64("2024-01-01", "us"))
    return days + rows * np.timedelta64(1, "s")


def table(values: np.ndarray, start: int = 0) -> Table:
    """Not through polars, whose threads a forked process would wait for in vain."""
    return Table(values, COLUMNS, times=times(start, len(values)))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def live(folder: Path, arguments: list[str]) -> None:
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(os.open("log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    sys.exit(cli.main(arguments))


class Round:
    """Subclasses say how rows get to the command."""

    command: list[str]
    is_ready = " is at http"  # in the log

    def __init__(self, folder: Path, rng: np.random.Generator, undo: ExitStack) -> None:
        self.folder, self.rng, self.undo, self.port, self.sent = folder, rng, undo, free_port(), 0
        self.retired = 0
        self.rows = {name: rng.normal(size=(ROWS, len(COLUMNS))).round(4) for name in STREAMS}
        for name, rows in self.rows.items():
            for start in range(LEARNED * (name in LEARNING) + 50, ROWS, 150):
                rows[start : start + rng.integers(5, 100), rng.integers(len(COLUMNS))] += 8
        self.models = {
            name: [
                tocsin.fit(table(normal), PERIOD, adapt=adapt)
                for normal in rng.normal(size=(2, LEARNED, len(COLUMNS)))
            ]
            for name, adapt in REFITTED.items()
        }
        self.refits = {name: rng.integers(BATCH, ROWS // 2) for name in REFITTED}
        (folder / "models").mkdir()
        (folder / "log").touch()
        for name, (first, _) in self.models.items():
            first.save(folder / "models" / f"{name}.tocsin")
            events_of(first.monitor(), self.rows[name])  # which loads the kernels

    def send(self, start: int) -> None:
        """A batch of each stream's rows."""
        raise NotImplementedError

    def records(self, name: str, start: int) -> list[dict]:
        """A passing stream has the rows of the first. Beyond their end, rows come round again."""
        rows = self.rows.get(name, self.rows[STREAMS[0]])[start % ROWS :][:BATCH].tolist()
        return [
            {"time": str(moment)} | dict(zip(COLUMNS, row, strict=True))
            for moment, row in zip(times(start, BATCH), rows, strict=True)
        ]

    def senders(self, start: int) -> list[str]:
        return [*STREAMS, *[f"passing-{start}"] * (start % (5 * BATCH) == 0)]

    def retire(self) -> None:
        for name in [own["stream"] for own in self.ask("/streams")["streams"]]:
            if name not in STREAMS:
                self.ask(f"/streams/{name}", method="DELETE")
                self.retired += 1

    def feed(self) -> None:
        for name in [name for name, row in self.refits.items() if row <= self.sent]:
            del self.refits[name]
            self.models[name][1].save(self.folder / "models" / f"{name}.tocsin")
        if self.sent < ROWS:
            self.send(self.sent)
            self.sent += BATCH
        time.sleep(0.012)

    def start(self) -> multiprocessing.process.BaseProcess:
        self._read = len((self.folder / "log").read_text())
        options = f"--state state --events events --port {self.port} --learn {LEARNED} --drop-late"
        arguments = [*self.command, *options.split(), "--false-alarm-period", str(PERIOD)]
        process = multiprocessing.Process(target=live, args=[self.folder, arguments], daemon=True)
        process.start()
        return process

    def said(self) -> str:
        """By the latest process."""
        return (self.folder / "log").read_text()[self._read :]

    def await_start(self, process: multiprocessing.process.BaseProcess) -> None:
        """Until it has caught up with the rows."""
        wait_for(lambda: self.is_ready in self.said() or not process.is_alive())
        assert process.is_alive(), self.said()
        wait_for(lambda: listens(self.port))
        self.feed()
        wait_for(lambda: [s["rows"] for s in self.streams()].count(self.sent) >= len(STREAMS) - 1)

    def streams(self) -> list[dict]:
        return [own for own in self.ask("/streams")["streams"] if own["stream"] in STREAMS]

    def kill_once(self) -> str:
        """Gives what the process was at."""
        process = self.start()
        if self.sent == 0 or self.rng.random() < 0.8:
            self.await_start(process)
        killer = threading.Timer(self.rng.uniform(0, LONGEST_LIFE), process.kill)
        killer.start()
        while killer.is_alive():
            with suppress(ConnectionError, http.client.HTTPException):
                self.feed()
                self.retire()
        process.join()
        assert process.exitcode == -9, self.said()
        if self.is_ready not in (said := self.said()):
            return "starting"
        if len([*(self.folder / "models").glob("new-*")]) == len(LEARNING):
            return "watching" if self.sent < ROWS else "idle"
        return "fitting" if "Fitting" in said else "learning"

    def finish(self) -> None:
        self.await_start(process := self.start())
        while self.sent < ROWS:
            self.feed()
        wait_for(lambda: all(s["rows"] == ROWS and not s["learning"] for s in self.streams()))
        self.retire()
        process.terminate()
        process.join()

    def endure(self, turns: int) -> list[float]:
        """Megabytes after each fifth of the turns. A turn is 100 rows of each stream."""
        self.await_start(process := self.start())
        found = []
        for turn in range(1, turns + 1):
            for _ in range(100 // BATCH):
                self.send(self.sent)
                self.sent += BATCH
            wait_for(lambda: min(own["rows"] for own in self.streams()) >= self.sent - 1)
            self.retire()
            if turn % (turns // 5) == 0:
                pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
                found.append(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
        assert not any(own["late"] for own in self.streams())
        process.terminate()
        process.join()
        return found

    def ask(self, path: str, body: object = None, method: str = "GET", **headers: str) -> dict:
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, PATIENCE)) as connection:
            method, text = ("POST", json.dumps(body)) if body else (method, None)
            connection.request(method, path, text, headers)
            answer = connection.getresponse()
            assert answer.status in (200, 204), answer.read()
            return json.loads(answer.read() or "{}")

    def check(self) -> Counter[str]:
        """The row at which a new model took over is the one thing that is taken from the state."""
        with closing(sqlite3.connect(self.folder / "state/state.sqlite")) as db:
            borders = dict(db.execute("SELECT stream, first_row FROM streams"))
            assert sorted(borders) == sorted(STREAMS), "a retired stream is still there"
            assert db.execute("SELECT count(DISTINCT stream) FROM rows").fetchone()[0] <= len(
                borders
            )
        events = [*map(json.loads, (self.folder / "events").read_text().splitlines())]
        assert len({event.pop("id") for event in events}) == len(events), "an id came twice"
        for name, rows in self.rows.items():
            border, expected = borders[name], []
            if name in LEARNING:
                assert border == LEARNED, name
                model = tocsin.fit(table(rows[:LEARNED]), PERIOD)
            else:
                old, model = self.models[name]
                expected = events_of(monitor := old.monitor(), rows[:border])
                if monitor.incident:
                    ending = {"event": "closed", "closed": border, "refitted": True}
                    ending["closed_time"] = times(border - 1, 1).item().isoformat()
                    expected.append(incident_record(monitor.incident) | ending)
            expected += events_of(model.monitor(first_row=border), rows[border:])
            found = [event for event in events if event["stream"] == name]
            for pair in zip_longest(found, (event | {"stream": name} for event in expected)):
                assert pair[0] == pair[1], pair
        assert "Traceback" not in (self.folder / "log").read_text()
        closings = sum("refitted" in event for event in events)
        return Counter(
            {
                "events": len(events),
                "refits in mid-incident": closings,
                "streams retired": self.retired,
            }
        )


def events_of(monitor: tocsin.Monitor, rows: np.ndarray) -> list[dict]:
    events = monitor.update_many(table(rows, monitor.next_row)).events if len(rows) else []
    return [{"event": event.kind} | incident_record(event.incident) for event in events]


class File(Round):
    def __init__(self, *arguments) -> None:
        super().__init__(*arguments)
        self.command = ["watch", "models", "rows.csv", "--key", "unit"]
        self._file = self.undo.enter_context((self.folder / "rows.csv").open("wb", buffering=0))
        self._rest = f"unit,time,{','.join(COLUMNS)}\n"

    def send(self, start: int) -> None:
        """It ends in mid-line."""
        text = self._rest + "".join(
            f"{name},{','.join(map(str, row.values()))}\n"
            for name in self.senders(start)
            for row in self.records(name, start)
        )
        cut = len(text) - self.rng.integers(20) * (start + BATCH < ROWS)
        self._file.write(text[:cut].encode())
        self._rest = text[cut:]


class Topic(Round):
    is_ready = "Subscribed"

    def __init__(self, *arguments) -> None:
        super().__init__(*arguments)
        port, settings = free_port(), self.folder / "mosquitto.conf"
        self.command = ["watch", "models", f"mqtt://127.0.0.1:{port}/+"]
        settings.write_text(
            f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
            "max_queued_messages 0\nlog_dest none\n"
        )
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        broker = self.undo.enter_context(subprocess.Popen([program or "mosquitto", "-c", settings]))
        self.undo.callback(broker.kill)
        wait_for(lambda: listens(port))
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        self.undo.callback(self._client.disconnect)

    def send(self, start: int) -> None:
        for name in self.senders(start):
            for row in self.records(name, start):
                self._client.publish(name, json.dumps(row), qos=1)


class Posts(Round):
    is_ready = "Serving"

    def __init__(self, *arguments) -> None:
        super().__init__(*arguments)
        self.command, self._answers = ["serve", "models"], {}

    def send(self, start: int) -> None:
        """After a kill the batches are all sent again, and must get the answers that they got."""
        for name in self.senders(start):
            key = {"Idempotency-Key": str(start)}
            answer = self.ask(f"/streams/{name}", self.records(name, start), **key)
            if name not in STREAMS:
                continue
            assert [step["row"] for step in answer["steps"]] == [*range(start, start + BATCH)]
            assert self._answers.setdefault((name, start), answer) == answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--turns", type=int, default=600)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    multiprocessing.set_start_method("fork")
    for module in ("cli.app", "live.loop", "live.service.server", "live.sources.files"):
        import_module(f"tocsin.{module}")
    totals = Counter[str]()
    for number, done in enumerate(range(0, given.kills, KILLS_A_ROUND)):
        kind, folder = (File, Topic, Posts)[number % 3], Path(tempfile.mkdtemp(prefix="soak-"))
        kills = min(KILLS_A_ROUND, given.kills - done)
        print(f"{done + kills:,} kills: {kind.__name__} in {folder}", flush=True)
        with ExitStack() as undo:
            round_ = kind(folder, np.random.default_rng([given.seed, number]), undo)
            totals.update(f"kills while {round_.kill_once()}" for _ in range(kills))
            round_.finish()
            totals.update(round_.check())
        totals.update({f"kills of {kind.__name__}": kills, "rows": ROWS * len(STREAMS)})
        totals.update({"refits": len(REFITTED), "models learned": len(LEARNING)})
        shutil.rmtree(folder)  # that of a round which fails stays
    print("Nothing was lost or doubled.")
    for name, count in sorted(totals.items()):
        print(f"{count:>9,} {name}")
    for kind in (File, Topic, Posts) if given.turns else ():
        with tempfile.TemporaryDirectory(prefix="soak-") as scratch, ExitStack() as undo:
            round_ = kind(Path(scratch), np.random.default_rng(given.seed), undo)
            sizes = ", ".join(f"{size:.0f}" for size in round_.endure(given.turns))
        print(
            f"{kind.__name__}: {round_.sent:,} rows each, {round_.retired:,} retired. MB: {sizes}"
        )


if __name__ == "__main__":
    main()
