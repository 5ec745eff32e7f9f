import json
import shlex
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest

import tocsin
from tocsin.cli import main


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


def pump(rows, seed):
    """Four signals, a row a second from 10:00."""
    values = np.random.default_rng(seed).normal([32, 4, 70, 230], [0.5, 0.1, 1, 2], (rows, 4))
    frame = pl.DataFrame(values.round(4), schema=["flow", "pressure", "temperature", "voltage"])
    times = np.datetime64("2024-03-25T10:00", "us") + np.arange(rows) * np.timedelta64(1, "s")
    return frame.insert_column(0, pl.Series("time", times))


@pytest.fixture(scope="session")
def normal():
    return pump(2000, seed=0)


@pytest.fixture(scope="session")
def today():
    """The flow falls from 32 to 27 in rows 200 to 239."""
    fault = pl.int_range(pl.len()).is_between(200, 239)
    return pump(500, seed=1).with_columns((pl.col("flow") - 5 * fault).round(4))


@pytest.fixture(scope="session")
def model(normal):
    return tocsin.fit(normal)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, normal, today, model):
    """The working folder. pump.csv is the normal rows and then today's."""
    monkeypatch.chdir(tmp_path)
    normal.write_csv("normal.csv")
    today.write_csv("today.csv")
    later = today.with_columns(pl.col("time") + pl.duration(seconds=len(normal)))
    pl.concat([normal, later]).write_csv("pump.csv")
    model.save("pump.tocsin")
    return tmp_path


@pytest.fixture
def run(capsys):
    """Run a command line in this process, and expect a status."""

    def run(line, status=0):
        ran = Ran(main(shlex.split(line)), *capsys.readouterr())
        assert ran.status == status, ran.err
        return ran

    return run


@pytest.fixture
def start():
    """Start a command line as a process of its own, with pipes unless told otherwise."""
    started = []

    def start(line, program=("-m", "tocsin"), **how):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [sys.executable, *program, *shlex.split(line)]
        started.append(subprocess.Popen(command, **pipes | how))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def long_file(folder):
    """A file of several chunks, with a fault and a dead sensor that both outlast a chunk."""
    row = pl.int_range(pl.len())
    pump(300_000, seed=2).with_columns(
        flow=(pl.col("flow") - 5 * (row >= 20_000)).round(4),
        voltage=pl.when(~row.is_between(30_000, 289_999)).then("voltage"),
    ).write_csv("long.csv")
    return folder / "long.csv"
