"""Real servers on loopback, and the command line as a user runs it."""

import json
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from tocsin.cli import main

from ..live.waiting import free_port, program, wait_until
from ..live.watch.conftest import Watch


class Prometheus:
    """`history` has the times in seconds and the values of each series."""

    def __init__(self, folder, history, config="", flags=()):
        self.folder, self._flags, self.port = Path(folder), flags, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        lines = [
            f"{name} {value!r} {moment:.3f}\n"
            for name, (times, values) in history.items()
            for moment, value in zip(times.tolist(), values.tolist(), strict=True)
        ]
        (self.folder / "history.txt").write_text("".join([*lines, "# EOF\n"]))
        (self.folder / "prometheus.yml").write_text(config)
        backfill = "tsdb create-blocks-from openmetrics -q --max-block-duration=1000h history.txt"
        if history:
            subprocess.run([program("promtool"), *backfill.split()], cwd=folder, check=True)

    def start(self):
        command = [program("prometheus"), f"--web.listen-address=127.0.0.1:{self.port}"]
        command += ["--config.file=prometheus.yml", "--storage.tsdb.path=data", *self._flags]
        with (log := self.folder / "log").open("w") as file:
            self._process = subprocess.Popen(command, cwd=self.folder, stderr=file)

        def is_ready():
            """It listens well before that, and may want TLS and a password even for /-/ready."""
            assert self._process.poll() is None, log.read_text()
            return "ready to receive web requests" in log.read_text()

        wait_until(is_ready, log.read_text)
        return self

    def stop(self):
        self._process.kill()
        self._process.wait()


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """Starts servers, which last for the module."""
    started = []

    def start(history, config="", flags=()):
        started.append(Prometheus(tmp_path_factory.mktemp("prometheus"), history, config, flags))
        return started[-1].start()

    yield start
    for server in started:
        server.stop()


@dataclass
class Ran:
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path


@pytest.fixture
def run(capsys):
    """Run a command line in this process, and expect a status."""

    def run(line, status=0):
        ended, ran = main(shlex.split(line)), Ran(*capsys.readouterr())
        assert ended == status, ran.err
        return ran

    return run


@pytest.fixture
def watch():
    """Start `tocsin watch MODEL ...` as a process of its own."""
    started = []

    def start(model, line):
        started.append(Watch(line, f"watch{len(started)}", model))
        return started[-1]

    yield start
    for process in started:
        process.kill()
