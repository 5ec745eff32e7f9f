"""Clients that stall, and bodies that are small to send but large to parse."""

import re
import resource
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]
HEAD = b"POST /streams/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n"


@pytest.fixture
def many_files():
    usual = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(usual[0], 2000), usual[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, usual)


def test_stalled_requests_are_dropped_and_lock_nobody_out(start, plant, many_files):
    server = start(plant.pump)
    resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (1024, 1024))
    with ExitStack() as undo:
        stalled = []
        for number in range(1040):
            stalled.append(undo.enter_context(socket.create_connection(("127.0.0.1", server.port))))
            stalled[-1].sendall((b"", HEAD[:30], HEAD + b"[1,")[number % 3])
        deadline = time.monotonic() + 30
        assert len(server.judge("b", plant.arrays(5))["steps"]) == 5
        assert time.monotonic() < deadline - 15
        for client in stalled:
            client.settimeout(max(deadline - time.monotonic(), 0.01))
            with suppress(ConnectionError):
                assert client.recv(1) == b""
    assert len(server.kill()) < 3000


def test_a_body_that_trickles_is_dropped_too(start, plant):
    server = start(plant.pump)
    with socket.create_connection(("127.0.0.1", server.port)) as client:

        def trickle():
            for _ in range(30):
                client.sendall(b" ")
                time.sleep(1)

        client.sendall(HEAD)
        with pytest.raises(ConnectionError):
            trickle()


def test_eight_large_bodies_at_once_take_under_500_mb_in_all(start, plant):
    server = start(plant.pump)
    for item in (b"[[]]", b"0.5", b"[" + b"-9," * 400 + b"1]", b"[" + b"[[]]," * 300_000 + b"1]"):
        body = b"[" + b",".join([item] * (9_999_000 // (len(item) + 1))) + b"]"
        with ThreadPoolExecutor(8) as clients:
            answers = clients.map(server.post, "abcdefgh", [body] * 8)
        assert {answer.status_code for answer in answers} <= {413, 422}
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        assert int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 < 500e6, item[:20]
    assert len(server.judge("a", plant.arrays(10_000))["steps"]) == 10_000
