"""The viewer's HTTP server: loopback only, with a secret token at the head of every path.

A cookie would be sent to every other port of the machine, and so to other users' servers.
"""

import hmac
import json
import secrets
import sys
from base64 import b64encode
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qsl

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError, PdcError

LOOPBACK = "127.0.0.1"
_TEXT, _JSON = "text/plain", "application/json"
_HEADERS = {
    # The browser itself then refuses to load anything from elsewhere.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class ViewerServer(ThreadingHTTPServer):
    """Serves `files`, each a media type and its bytes, and `routes`. No request names a path."""

    def __init__(
        self,
        port: int,
        files: Mapping[str, tuple[str, bytes]],
        routes: Mapping[str, Callable[[Mapping[str, str]], Any]],
    ) -> None:
        self.files, self.routes, self.token = files, routes, secrets.token_urlsafe(24)
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except (OSError, OverflowError) as error:
            advice = "Choose another with --port, or leave that out."
            raise InputError(f"cannot listen on port {port}: {error}. {advice}") from error
        self.port: int = self.socket.getsockname()[1]
        self.address = f"http://{LOOPBACK}:{self.port}/{self.token}/"

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would ask a name server who we are

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # the page has moved on
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: ViewerServer
    timeout = 60

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        token, slash, name = path.removeprefix("/").partition("/")
        if not hmac.compare_digest(token.encode(), self.server.token.encode()) or not slash:
            self._refuse(HTTPStatus.FORBIDDEN, "Open the whole address that `pdc view` printed.")
        elif name in self.server.files:
            self._send(HTTPStatus.OK, *self.server.files[name])
        elif name in self.server.routes:
            self._answer(name, dict(parse_qsl(query)))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def _answer(self, name: str, query: Mapping[str, str]) -> None:
        try:
            answer = self.server.routes[name](query)
        except PdcError as error:
            # No failure of HTTP: the page shows it, as it would a misspelt star.
            answer = {"error": str(error)}
        except Exception:
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, "A fault; see `pdc view`'s terminal.")
            raise
        self._send(HTTPStatus.OK, _JSON, json.dumps(answer, default=_packed).encode())

    def _refuse(self, status: HTTPStatus, why: str) -> None:
        self._send(status, _TEXT, why.encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        described = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | described).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any, **__: Any) -> None:
        """Silent, since each line would hold the token."""


def _packed(values: Array) -> str:
    """JSON has no NaN, and is slow for long lists."""
    return b64encode(values.astype("<f8").tobytes()).decode()
