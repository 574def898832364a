"""Files arrive whole or not at all, and only once."""

import gzip
import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest

from pdc_dask.api.fetch import fetch as fetch_unchecked
from pdc_dask.datamodels.errors import OutputError
from pdc_dask.workflow.fetch import connection
from pdc_dask.workflow.fetch.result import ArchiveError
from tests.archive.server import FAULTS, WEB_PAGE
from tests.archive.services import Reply

KIC, FILE = "KIC 757450", r"757450-\d+_llc"
ALONE, CHANNEL = {"quarters": 9, "neighbours": 0}, {"quarters": 9, "channels": 32}
FILE_FAULTS = FAULTS | {
    "no last extension": lambda right: Reply(right.body[: -2 * 2880]),
    "another star": lambda right: Reply(right.body.replace(b" 757450", b" 757451")),
    "text": lambda _: Reply(b"Please log in"),
}


@pytest.mark.parametrize("fault", FILE_FAULTS)
def test_a_bad_download_is_repeated(fault, archive, fetch):
    archive.misbehave(FILE, FILE_FAULTS[fault], times=2)
    assert len(fetch(KIC, **ALONE).files) == 1
    assert len(archive.asked(FILE)) == 3


@pytest.mark.parametrize("fault", ["503", "web page", "cut", "another star"])
def test_a_file_that_stays_bad_is_not_kept_and_comes_next_time(fault, archive, fetch, holdings):
    archive.misbehave(FILE, FILE_FAULTS[fault], times=connection.TRIES)
    with pytest.warns(UserWarning, match=f"{holdings[0].name} failed: {archive.url}"):
        first = fetch(**CHANNEL)
    assert (len(first.files), list(first.failed)) == (11, [holdings[0].name])
    archive.requests.clear()
    second = fetch(**CHANNEL)
    assert (len(second.files), second.reused, second.size) == (12, 11, len(holdings[0].data))
    assert len(archive.asked(r"\.fits")) == 1


def test_a_dropped_download_goes_on_where_it_was(archive, fetch):
    archive.misbehave(FILE, lambda right: replace(right, drop_after=1 << 15), times=2)
    assert fetch(KIC, **ALONE).files
    ranges = [request.headers.get("Range") for request in archive.asked(FILE)]
    assert ranges == [None, "bytes=32768-", "bytes=65536-"]


@pytest.mark.parametrize("headers", [{}, {"ETag": '"an earlier version"'}])
def test_parts_of_two_versions_are_never_joined(headers, archive, fetch):
    def earlier(right):
        return Reply(right.body[:20000] + bytes(len(right.body) - 20000), 200, headers, 1 << 15)

    archive.misbehave(FILE, earlier)
    assert fetch(KIC, **ALONE).files


def test_compressed_and_redirected_replies(archive, fetch):
    def packed(right):
        return Reply(gzip.compress(right.body), headers={"Content-Encoding": "gzip"})

    mirror = f"{archive.url}/bucket/kepler/public/lightcurves/0007/000757450"
    moved = {"Location": f"{mirror}/{archive.services.files[0].name}"}
    archive.misbehave("^/missions", lambda _: Reply(status=302, headers=moved))
    archive.misbehave("^/bucket|search", packed, times=9)
    assert fetch(KIC, **ALONE).files


def test_waits_double_and_heed_the_server(archive, fetch, monkeypatch):
    waits = []
    monkeypatch.setattr(connection, "FIRST_WAIT", 1)
    monkeypatch.setattr(connection, "time", SimpleNamespace(monotonic=lambda: sum(waits)))
    monkeypatch.setattr(connection.Connection, "pause", lambda _, s: s > 0 and waits.append(s))
    archive.misbehave(FILE, FAULTS["empty"], times=3)
    archive.misbehave(FILE, lambda _: Reply(status=429, headers={"Retry-After": "60"}))
    assert fetch(KIC, **ALONE).files
    assert all(2**n <= wait <= 1.25 * 2**n for n, wait in enumerate(waits[:4]))
    assert sum(waits[3:]) == pytest.approx(60)


def test_a_very_long_wait_is_left_to_the_user(archive, fetch):
    archive.misbehave("search", lambda _: Reply(status=503, headers={"Retry-After": "7200"}))
    with pytest.raises(ArchiveError, match="left alone for 120 minutes"):
        fetch(KIC)


def test_four_connections_work_at_once(archive, fetch):
    together = threading.Barrier(4, timeout=60)
    archive.misbehave(r"\.fits", lambda right: (together.wait(), right)[1], times=12)
    assert len(fetch(**CHANNEL).files) == len(archive.asked(r"\.fits")) == 12


def test_an_outage_ends_the_command(archive, fetch):
    archive.misbehave(r"\.fits", FAULTS["503"], times=999)
    with pytest.warns(UserWarning, match="status 503"):
        result = fetch(KIC, neighbours=11)
    assert (len(result.failed), len(result.pending)) == (8, 28)


@pytest.mark.parametrize(("absent", "ok"), [([3], True), ([0], False), ([3, 4, 5], False)])
def test_a_listed_file_may_not_exist(absent, ok, archive, fetch, holdings):
    for row in absent:
        archive.services.files[row] = replace(holdings[row], data=b"")
    with pytest.warns(UserWarning, match=holdings[absent[0]].name):
        result = fetch(KIC, quarters=9, neighbours=11)
    assert (result.ok, len(result.files)) == (ok, 12 - len(absent))


def test_a_size_is_found_without_head_or_is_unknown(archive, fetch, holdings):
    archive.misbehave(FILE, lambda _: Reply(status=405), times=9, method="HEAD")
    assert fetch(KIC, dry_run=True, **ALONE).size == len(holdings[0].data)
    archive.misbehave(FILE, FAULTS["web page"])
    result = fetch(KIC, **ALONE)
    assert (result.size, len(result.files)) == (None, 1)


def test_damaged_files_are_fetched_again(fetch):
    files = fetch(**CHANNEL).files
    for path, data in zip(files, [b"", WEB_PAGE, files[2].read_bytes()[:-2880]], strict=False):
        path.write_bytes(data)
    result = fetch(**CHANNEL)
    assert (result.files, result.reused) == (files, 9)


def test_a_copy_elsewhere_in_the_folder_counts(archive, holdings, out):
    out.mkdir()
    (copy := out / f"{holdings[0].name}.gz").write_bytes(gzip.compress(holdings[0].data))
    assert fetch_unchecked(KIC, out, **ALONE).files == [copy]
    assert not archive.asked(FILE)


def test_an_export_of_the_same_name_is_neither_used_nor_replaced(fetch, out):
    (path,) = fetch(KIC, **ALONE).files
    export = path.read_bytes().replace(b"pdc-dask lightcurve", b"pdc-dask 0.1.0 made")
    path.write_bytes(export)
    with pytest.warns(UserWarning, match="another FITS file than the archive's"):
        assert fetch_unchecked(KIC, out, **ALONE).files == []
    assert path.read_bytes() == export


def test_an_unusable_folder_is_refused_before_any_download(archive, fetch, out, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=200_000))
    with pytest.raises(OutputError, match=r"has room for about 0\.2 MB"):
        fetch(**CHANNEL)
    out.touch()
    with pytest.raises(OutputError, match="is not a folder"):
        fetch(**CHANNEL)
    assert not archive.asked(r"\.fits")
