import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from .waiting import wait_until


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status
        self.server.taken += [content] * (status == 200)
        self.send_response(status)
        self.end_headers()

    def do_GET(self):
        """An empty page, of another site than Tocsin's."""
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(b"<body>")

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """Takes posts of JSON, as a chat or a webhook does. `notify` is its address for Apprise."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.taken, self.status = [], 200
        self.url = f"http://127.0.0.1:{self.server_port}/private-path"
        self.notify = self.url.replace("http", "json")

    @property
    def titles(self):
        return [message["title"] for message in self.taken]

    def message(self, title):
        """The first with these words in its title, once it has come."""
        found = (lambda: [one for one in self.taken if title in one["title"]], lambda: self.titles)
        return wait_until(*found)[0]["message"]


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def until():
    return wait_until
