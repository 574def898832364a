"""The rows of a query to MAST's portal, which answers in pages and may still be working on it."""

import json
import uuid
from collections.abc import Mapping
from typing import Any

from pdc_dask.workflow.fetch.connection import BadReply, Connection
from pdc_dask.workflow.fetch.listing import as_text
from pdc_dask.workflow.fetch.result import ArchiveError

POLL_SECONDS = 2.0
_POLLS = 30  # the server itself holds each for up to 20 seconds
_PAGE_ROWS = 1000


def observations(connection: Connection, portal: str, terms: Mapping[str, str]) -> list[Any]:
    """Every observation whose columns have these values."""
    url = f"{portal}/api/v0/invoke"
    filters = [{"paramName": name, "values": [value]} for name, value in terms.items()]
    request = {
        "service": "Mast.Caom.Filtered",
        "params": {"columns": "*", "filters": filters},
        "format": "json",
        "pagesize": _PAGE_ROWS,
        "cacheBreaker": uuid.uuid4().hex,  # the same for every page, so all are of one result
    }
    rows, pages, promised = _page(connection, url, request | {"page": 1})
    for number in range(2, pages + 1):
        more = _page(connection, url, request | {"page": number})[0]
        if not more or more[0] in rows:
            break
        rows += more
    if len(rows) < promised:
        raise ArchiveError(
            f"{url}: the listing is truncated, with {len(rows):,} of {promised:,} rows. "
            "Repeat the command later, or name the sectors."
        )
    return rows


def _page(connection: Connection, url: str, request: object) -> tuple[list[Any], int, int]:
    for _ in range(_POLLS):
        if page := connection.get(url, _read, {"request": json.dumps(request)}):
            return page
        connection.pause(POLL_SECONDS)
    raise ArchiveError(f"{url}: the query never finished. Repeat it later, or name the sectors.")


def _read(body: bytes) -> tuple[list[Any], int, int] | None:
    """The rows, and how many pages and rows there are in all; None while the query runs."""
    try:
        reply = json.loads(as_text(body))
        if reply["status"] == "EXECUTING":
            return None
        if reply["status"] != "COMPLETE":
            raise BadReply(f"the portal reports the error {str(reply.get('msg'))[:200]!r}")
        rows, paging = [dict(row) for row in reply["data"]], reply.get("paging") or {}
        return rows, int(paging.get("pagesFiltered", 1)), int(paging.get("rowsFiltered", 0))
    except (ValueError, KeyError, TypeError, AttributeError):
        raise BadReply("the listing is truncated, or is not the portal's JSON") from None
