import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tocsin.live.sinks import outbox, web

TRICKLE = 0  # in place of a status


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.tries.append((event, self.headers))
        self.server.ready.wait()
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        self.server.taken += [event] * (status == 200)
        if status == TRICKLE:
            with suppress(OSError):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
                while self.wfile.write(b"."):
                    time.sleep(0.05)
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook(pump, monkeypatch):
    monkeypatch.setattr(outbox, "PAUSES", (0.01, 0.01))
    pump.rows(200).write_csv("log")
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.tries, server.taken, server.statuses, server.ready = [], [], [], threading.Event()
        server.ready.set()
        server.option = f"--webhook http://127.0.0.1:{server.server_port}/private-path"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.ready.set()
        server.shutdown()


def test_events_arrive_in_order_despite_failures(run, hook, monkeypatch):
    monkeypatch.setenv("TOCSIN_WEBHOOK_TOKEN", "t0ken")
    hook.statuses += [503, 302]
    events, err = run(f"log --once {hook.option}")
    assert hook.taken == events != []
    assert all(h["Idempotency-Key"] == event["id"] for event, h in hook.tries)
    assert all(h["Authorization"] == "Bearer t0ken" for _, h in hook.tries)
    assert "status 503" in err
    assert "private-path" not in err


def test_tries_are_bounded_and_the_state_keeps_the_events(run, hook, monkeypatch):
    monkeypatch.setattr(outbox, "_TIMEOUT", 600)  # so that only the count of tries can end them
    hook.statuses += [500] * 5000
    events, err = run(f"log --once --state state {hook.option}")
    assert 3 <= len(hook.tries) < 5000
    assert "4 events did not reach the webhook" in err
    assert "keeps 4 events for --webhook" in run("log --once --state state")[1]
    hook.statuses.clear()
    assert run(f"log --once --state state {hook.option}")[0] == []
    assert hook.taken == events


def test_an_event_that_is_refused_does_not_hold_up_the_others(run, hook):
    hook.statuses += [413]
    events, err = run(f"log --once {hook.option}")
    assert hook.taken == events[1:]
    assert "Dropped an event" in err


def test_a_hook_that_hangs_does_not_hold_up_detection_nor_lose_events_in_a_kill(
    pump, start, run, hook
):
    hook.ready.clear()
    lines = pump.rows(200).write_ndjson().splitlines(keepends=True)
    watch = start(f"- --state state {hook.option}")
    watch.write("".join(lines[:50]))
    watch.until(lambda: hook.tries)
    watch.write("".join(lines[50:]))
    watch.until(lambda: len(watch.events) == 4)
    assert not hook.taken
    watch.kill()
    hook.ready.set()
    pump.rows(0).write_csv("log")
    run(f"log --once --state state {hook.option}")
    assert list({event["id"]: event for event in hook.taken}.values()) == watch.events


def test_an_answer_that_trickles_for_ever_is_given_up(run, hook, monkeypatch):
    monkeypatch.setattr(web, "TIMEOUT", 1)
    hook.statuses += [TRICKLE]
    events, err = run(f"log --once {hook.option}")
    assert list({event["id"]: event for event in hook.taken}.values()) == events
    assert "no whole answer within 1 s" in err
