"""Ask a server that may be busy, slow or wrong, from a few threads at once."""

import random
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.pool import ThreadPool
from typing import Any, TypeVar

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from pdc_dask.formats.limits import MAX_FILE_BYTES
from pdc_dask.version import __version__
from pdc_dask.workflow.fetch.result import ArchiveError
from pdc_dask.workflow.notices import counted

CONNECTIONS = 4
TRIES = 6
OUTAGE = 8  # so many failures in a row mean that the archive is down
FIRST_WAIT = 1.0  # seconds; doubled after every failure
LONGEST_WAIT = 300.0  # that a server may ask for
TIMEOUTS = (15.0, 180.0)  # to connect, and for the next byte: a search thinks for long
_BUSY = (429, 503)
_PASSING = (408, 416, 429)  # as are all from 500; 416 means that a file changed while resumed
_PIECE = 1 << 14  # a dropped connection loses the piece being read

Item = TypeVar("Item")
Value = TypeVar("Value")


class BadReply(Exception):
    """A reply that cannot be used, though the next may be."""


class NotFound(ArchiveError):
    """The server has nothing at an address."""


class Connection:
    """Requests that are tried again, ever more slowly, until their reply makes sense."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._session = requests.Session()
        self._session.headers["User-Agent"] = f"pdc-dask/{__version__}"
        for scheme in ("http://", "https://"):
            self._session.mount(scheme, HTTPAdapter(pool_maxsize=CONNECTIONS))
        self._closed = threading.Event()
        self._quiet_until = 0.0  # a busy server is spared by every thread
        self._failures_in_a_row = 0
        self._told: set[str] = set()

    def close(self) -> None:
        """End every wait, and start no other request."""
        self._closed.set()
        self._session.close()

    def get(
        self, url: str, read: Callable[[bytes], Value], query: Mapping[str, Any] | None = None
    ) -> Value:
        """What `read` makes of the reply. It raises BadReply to have the request repeated."""
        transfer = _Transfer()

        def attempt() -> Value:
            with self._reply("GET", url, query, transfer.headers()) as reply:
                body = transfer.receive(reply, self._closed)
            return read(body)

        return self._persist(url, attempt)

    def size(self, url: str) -> int | None:
        """A file's length in bytes; None if the server does not say."""

        def attempt(method: str) -> int | None:
            with self._reply(method, url, None, {"Accept-Encoding": "identity"}) as reply:
                length = reply.headers.get("Content-Length", "")
                is_page = "html" in reply.headers.get("Content-Type", "")
            return int(length) if length.isdecimal() and not is_page else None

        for method in ("HEAD", "GET"):  # not every server knows HEAD; GET's body is left unread
            with suppress(ArchiveError):
                if size := self._persist(url, partial(attempt, method), tries=2):
                    return size
        return None

    def pause(self, seconds: float) -> None:
        """Wait, unless the connection is closed meanwhile."""
        if self._closed.wait(max(seconds, 0)):
            raise ArchiveError("the download was stopped")

    def _persist(self, url: str, attempt: Callable[[], Value], tries: int = TRIES) -> Value:
        if self._failures_in_a_row >= OUTAGE:  # waiting for every listing would take hours
            tries = 1
        for failures in range(tries):
            self.pause(self._quiet_until - time.monotonic())
            try:
                value = attempt()
                self._failures_in_a_row = 0
                return value
            except requests.exceptions.SSLError as error:
                if "CERTIFICATE_VERIFY_FAILED" in str(error):
                    raise ArchiveError(
                        f"{url}: its certificate is not trusted. If your site has an authority "
                        "of its own, name its file in REQUESTS_CA_BUNDLE."
                    ) from error
                cause = _explain(error)
            except (BadReply, requests.RequestException) as error:
                cause = _explain(error)
            if failures + 1 < tries:
                if cause not in self._told:
                    self._told.add(cause)
                    self._say(f"Trying again: {cause}.")
                self.pause(FIRST_WAIT * 2**failures * random.uniform(1, 1.25))
        self._failures_in_a_row += tries == TRIES
        raise ArchiveError(
            f"{url}: {cause} (tried {counted(tries, 'time')}). Check the network and the address, "
            "or repeat the command later."
        )

    @contextmanager
    def _reply(
        self, method: str, url: str, query: Mapping[str, Any] | None, headers: Mapping[str, str]
    ) -> Iterator[requests.Response]:
        with self._session.request(
            method, url, params=query, headers=headers, stream=True, timeout=TIMEOUTS
        ) as reply:
            status = reply.status_code
            if status in _BUSY:
                self._spare(url, reply.headers.get("Retry-After", ""))
            if status in _PASSING or status >= 500:
                raise BadReply(f"the server answered with status {status}")
            if status in (404, 410):
                raise NotFound(f"{url}: not found (status {status}). Check the address.")
            if status not in (200, 206):
                raise ArchiveError(f"{url}: refused with status {status}. Check the address.")
            yield reply

    def _spare(self, url: str, retry_after: str) -> None:
        seconds = FIRST_WAIT
        with suppress(InvalidHeader, ValueError, OverflowError):
            seconds = Retry().parse_retry_after(retry_after)
        if seconds > LONGEST_WAIT:
            raise ArchiveError(
                f"{url}: the server asks to be left alone for {seconds / 60:.0f} minutes. "
                "Repeat the command then."
            )
        self._quiet_until = max(self._quiet_until, time.monotonic() + seconds)


class _Transfer:
    """One body, which a later try continues if the server vouches that it is unchanged."""

    def __init__(self) -> None:
        self._body, self._version = bytearray(), ""

    def headers(self) -> dict[str, str]:
        """Those of the next try. Only that one resumes, unless it gets further."""
        version, self._version = self._version, ""
        if not (version and self._body):
            self._body.clear()
            return {}
        return {
            "Range": f"bytes={len(self._body)}-",
            "If-Range": version,
            "Accept-Encoding": "identity",
        }

    def receive(self, reply: requests.Response, closed: threading.Event) -> bytes:
        headers = reply.headers
        if reply.status_code != 206:
            self._body.clear()
        elif not headers.get("Content-Range", "").startswith(f"bytes {len(self._body)}-"):
            raise BadReply("the server sent another part of the file than was asked for")
        if "Content-Encoding" not in headers:  # or its bytes are not those that we count
            tag = headers.get("ETag", "")
            self._version = tag if tag.startswith('"') else headers.get("Last-Modified", "")
        for piece in reply.iter_content(_PIECE):
            self._body += piece
            if closed.is_set():
                raise ArchiveError("the download was stopped")
            if len(self._body) > MAX_FILE_BYTES:
                raise ArchiveError(
                    f"{reply.url}: the reply is larger than the limit of "
                    f"{MAX_FILE_BYTES // 10**6} MB. Check the address."
                )
        self._version = ""
        return bytes(self._body)


def _explain(error: Exception) -> str:
    if isinstance(error, BadReply):
        return str(error)
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return "the server did not answer in time"
    if isinstance(error, requests.TooManyRedirects):
        return "the server redirects without end"
    root: BaseException = error
    while earlier := root.__cause__ or root.__context__:
        root = earlier
    if isinstance(root, OSError) and root.strerror:
        return f"the connection failed ({root.strerror})"
    return "the connection was dropped"


def each(
    work: Callable[[Item], Value], items: Iterable[Item]
) -> Iterator[tuple[Item, Value | ArchiveError]]:
    """Every item with its result or the archive's failure, as they finish, a few at a time."""

    def outcome(item: Item) -> tuple[Item, Value | ArchiveError]:
        try:
            return item, work(item)
        except ArchiveError as error:
            return item, error

    # Unlike an executor's, these threads do not hold up Ctrl-C while a server is silent.
    with ThreadPool(CONNECTIONS) as pool:
        yield from pool.imap_unordered(outcome, items)
