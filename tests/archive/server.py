"""A stand-in for MAST on loopback, which misbehaves when told to."""

import re
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from tests.archive.services import Reply, Services

WEB_PAGE = b"<!DOCTYPE html><html><body>The archive is down for maintenance.</body></html>"
# Each turns the right reply into a wrong one.
FAULTS = {
    "429": lambda _: Reply(b"slow down", 429, {"Retry-After": "0"}),
    "503": lambda _: Reply(WEB_PAGE, 503),
    "web page": lambda _: Reply(WEB_PAGE, headers={"Content-Type": "text/html"}),
    "empty": lambda _: Reply(),
    "no answer": lambda right: replace(right, drop_after=-1),
    "dropped": lambda right: replace(right, drop_after=len(right.body) // 2),
    "cut": lambda right: Reply(right.body[:-20]),  # with a length that fits
}


@dataclass
class Request:
    method: str
    address: str
    headers: dict


class Archive(ThreadingHTTPServer):
    def __init__(self, files, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.services, self.requests = Services(files), []
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.variables = {
            "PDC_ARCHIVE_URL": self.url,
            "PDC_PORTAL_URL": self.url,
            "PDC_TESS_LISTS_URL": f"{self.url}/lists",
            "PDC_FILES_URL": "",
        }
        self._faults, self._lock = [], threading.Lock()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def misbehave(self, pattern, fault, times=1, method="GET", every=1):
        """Spoil replies to the matching addresses."""
        turns = (turn % every == 0 for turn in range(1, times * every + 1))
        self._faults.append((method, pattern, fault, turns))

    def asked(self, pattern, method="GET"):
        return [r for r in self.requests if r.method == method and re.search(pattern, r.address)]

    def note(self, request):
        """The fault that is due for a request, if any."""
        with self._lock:
            self.requests.append(request)
            for method, pattern, fault, turns in self._faults:
                matches = method == request.method and re.search(pattern, request.address)
                if matches and next(turns, False):
                    return fault
        return None


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self):
        fault = self.server.note(Request(self.command, unquote(self.path), dict(self.headers)))
        url = urlsplit(self.path)
        reply = self._part(self.server.services.answer(url.path, dict(parse_qsl(url.query))))
        reply = fault(reply) if fault else reply
        self.close_connection = reply.drop_after is not None
        if reply.drop_after == -1:
            return
        self.send_response(reply.status)
        for name, value in {"Content-Length": len(reply.body), **reply.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(reply.body[: reply.drop_after])

    do_HEAD = do_GET

    def _part(self, reply):
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        if not asked or self.headers["If-Range"] != reply.headers.get("ETag", ""):
            return reply
        start, size = int(asked[1]), len(reply.body)
        where = {"Content-Range": f"bytes {start}-{size - 1}/{size}"}
        return Reply(reply.body[start:], 206, reply.headers | where)

    def log_message(self, *_):
        pass
