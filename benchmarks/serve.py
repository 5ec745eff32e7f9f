"""Speed and memory of `tocsin serve`: python benchmarks/serve.py

Needs Linux and the extra `live`. One client posts to one stream, and waits for each answer. Every
batch has an idempotency key, and every object a time. The servers' states go to the temporary
folder, so point TMPDIR at the disk that you want measured.
"""

import http.client
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import tocsin
from tocsin.support.threads import usable_cores

COLUMNS = [f"sensor {number}" for number in range(80)]
BATCH, POSTS, ROUNDS, STREAMS = 100, 200, 7, 10_000
LISTED = 2000  # streams


class Client:
    def __init__(self, port: int, pid: int) -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", port)
        self._process = Path(f"/proc/{pid}")

    def ask(self, path: str, body: bytes | None = None, key: int | None = None) -> bytes:
        headers = {} if key is None else {"Idempotency-Key": str(key)}
        self._connection.request("GET" if body is None else "POST", path, body, headers)
        response = self._connection.getresponse()
        answer = response.read()
        if response.status != 200:
            sys.exit(answer.decode())
        return answer

    def processor_seconds(self) -> float:
        fields = (self._process / "stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def peak_megabytes(self) -> float:
        status = (self._process / "status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


@contextmanager
def serving(*arguments: str) -> Iterator[Client]:
    command = [sys.executable, "-m", "tocsin", "serve", "--port", "0", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            lines = (re.search(r"http://.*:(\d+)", line) for line in server.stderr or [])
            yield Client(int(next(filter(None, lines))[1]), server.pid)
        finally:
            server.terminate()


def bodies(values: np.ndarray, size: int, form: str) -> list[bytes]:
    rows = values.tolist()
    if form == "objects":
        times = np.datetime64("2025-01-01T00:00:00") + np.arange(len(rows))
        rows = [
            {"time": f"{moment}Z"} | dict(zip(COLUMNS, row, strict=True))
            for moment, row in zip(times, rows, strict=True)
        ]
    return [json.dumps(rows[start : start + size]).encode() for start in range(0, len(rows), size)]


def speeds(client: Client, loads: dict[str, list[bytes]]) -> dict[str, float]:
    """Each load's best rows a second. They take turns, so that a slow spell meets them all."""
    best = dict.fromkeys(loads, 0.0)
    for turn in range(ROUNDS):
        for stream, (load, batches) in enumerate(loads.items()):
            start = time.perf_counter()
            for number, batch in enumerate(batches):
                client.ask(f"/streams/{stream}", batch, key=turn * POSTS + number)
            seconds = time.perf_counter() - start
            best[load] = max(best[load], POSTS * len(json.loads(batches[0])) / seconds)
    return best


def list_page(client: Client) -> None:
    client.ask("/")  # the first compiles the templates
    start = client.processor_seconds()
    for _ in range(20):
        client.ask("/")
    seconds = (client.processor_seconds() - start) / 20
    print(f"The page of {LISTED:,} streams takes {seconds:.3f} s of processor time")


def many_streams(arguments: list[str], values: np.ndarray) -> None:
    """Ten rows each, and in every tenth stream an open incident."""
    calm, faulty = bodies(values, 10, "arrays"), bodies(values + 5, 10, "arrays")
    with serving(*arguments) as client:
        empty = client.peak_megabytes()
        for number in range(STREAMS):
            batches = calm if number % 10 else faulty
            client.ask(f"/streams/site/{number}", batches[number % len(batches)], key=0)
            if number + 1 == LISTED:
                list_page(client)
        incidents = json.loads(client.ask("/incidents?open=true"))["total"]
        print(f"{STREAMS:,} streams with --state, {incidents:,} of them in alarm")
        for path in ("/metrics", "/", "/streams", "/incidents"):
            start = time.perf_counter()
            size = len(client.ask(path))
            print(f"  GET {path:<11}{time.perf_counter() - start:6.3f} s {size / 1e3:>7,.0f} kB")
        print(f"  peak memory {client.peak_megabytes():.0f} MB, from {empty:.0f} MB with none")
    start = time.perf_counter()
    with serving(*arguments) as client:
        restored = json.loads(client.ask("/streams"))["total"]
        print(f"  a restart restores {restored:,} in {time.perf_counter() - start:.1f} s")


def main() -> None:
    rng = np.random.default_rng(0)
    normal, values = rng.normal(size=(2, POSTS * BATCH, len(COLUMNS)))
    short = values.round(4)
    loads = {
        "100 arrays, 4 decimals": bodies(short, BATCH, "arrays"),
        "100 arrays, 17 digits": bodies(values, BATCH, "arrays"),
        "100 objects, 4 decimals": bodies(short, BATCH, "objects"),
        "100 objects, 17 digits": bodies(values, BATCH, "objects"),
        "1 object, 4 decimals": bodies(short[:POSTS], 1, "objects"),
    }
    with tempfile.TemporaryDirectory() as folder:
        model = f"{folder}/plant.tocsin"
        tocsin.fit(dict(zip(COLUMNS, normal.T, strict=True))).save(model)
        print(f"{usable_cores()} cores, {len(COLUMNS)} columns, the default method")
        for label, options in (("in memory", []), ("--state", ["--state", f"{folder}/one"])):
            with serving(model, *options) as client:
                for load, rate in speeds(client, loads).items():
                    print(f"  {label:<11}{load:<25}{rate:>7,.0f} rows/s", flush=True)
        many_streams([model, "--state", f"{folder}/many"], values[:1000])


if __name__ == "__main__":
    main()
