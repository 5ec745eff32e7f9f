"""Stands in for a chat: prints what `--notify json://localhost:9000` sends.

Run it as `python examples/chat.py`, or with another port as its argument.
"""

import json
import sys
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer


class Chat(BaseHTTPRequestHandler):
    def do_POST(self):
        sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        print(sent["title"], sent["message"], "", sep="\n", flush=True)
        self.send_response_only(200)
        self.end_headers()


server = HTTPServer(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 9000), Chat)
print(f"Listening for json://localhost:{server.server_port}\n", flush=True)
with server, suppress(KeyboardInterrupt):
    server.serve_forever()
