"""Listings that are late, cut short, in pages, or hostile."""

import json
from contextlib import nullcontext
from dataclasses import replace

import pytest

from pdc_dask.workflow.fetch.connection import TRIES
from pdc_dask.workflow.fetch.result import ArchiveError
from tests.archive.server import FAULTS
from tests.archive.services import Reply

KIC, TIC = "KIC 757450", "TIC 31400005"
LISTINGS = {"search.php": KIC, "invoke": TIC, "tesscurl_sector_1": TIC, "all_targets_S001": TIC}


def edit_json(change):
    return lambda right: Reply(json.dumps(change(json.loads(right.body))).encode())


def first_lines(count):
    return lambda right: Reply(b"".join(right.body.splitlines(keepends=True)[:count]))


@pytest.mark.parametrize("listing", LISTINGS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_reply_is_asked_for_again(listing, fault, archive, fetch):
    archive.misbehave(listing, FAULTS[fault], times=2)
    result = fetch(LISTINGS[listing], neighbours=1)
    assert (result.ok, result.notices) == (True, [])
    assert len(result.files) == (6 if listing == "search.php" else 4)
    assert len({request.address for request in archive.asked(listing)[:3]}) == 1


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("web page", "a web page"), ("503", "status 503"), ("empty", "empty"), ("cut", "truncated")],
)
def test_an_archive_that_stays_broken_is_not_taken_for_an_empty_one(fault, cause, archive, fetch):
    archive.misbehave("search.php", FAULTS[fault], times=99)
    with pytest.raises(ArchiveError, match=f"{archive.url}/kepler/.*{cause}.*{TRIES} times"):
        fetch(KIC)
    assert len(archive.requests) == TRIES


def test_a_server_that_is_gone(archive, fetch):
    archive.__exit__()
    with pytest.raises(ArchiveError, match=r"the connection failed \(Connection refused\)"):
        fetch(KIC)


@pytest.mark.parametrize("limit", [2, 5, 11, 12])
def test_a_search_that_is_silently_limited_is_read_to_its_end(limit, archive, fetch):
    archive.services.most_rows = limit
    assert len(fetch(quarters=9, channels=32).files) == 12


def test_a_limited_search_that_cannot_be_continued_is_refused(archive, fetch):
    archive.services.files.sort(key=lambda file: file.target % 5)
    archive.services.sorts, archive.services.most_rows = False, 4
    with pytest.raises(ArchiveError, match="may be truncated after 4 rows"):
        fetch(quarters=9, channels=32)


@pytest.mark.parametrize("rows", [1999, 2000])
def test_without_a_sequel_only_a_round_number_of_rows_is_refused(rows, archive, fetch, holdings):
    names = {star: f"kplr{star:09}-2011177032512_llc.fits" for star in range(rows)}
    archive.services.files = [replace(holdings[0], target=s, name=n) for s, n in names.items()]
    archive.misbehave(r"\d\.\.\d", lambda _: Reply(b"no rows found"))
    with pytest.raises(ArchiveError, match="after 2,000 rows") if rows == 2000 else nullcontext():
        assert len(fetch(quarters=9, channels=32, dry_run=True).pending) == rows


def test_an_outage_is_not_waited_out_for_every_listing(archive, fetch):
    archive.misbehave("search.php", FAULTS["503"], times=999)
    with pytest.raises(ArchiveError, match="status 503"):
        fetch(quarters=9, channels=range(1, 41))
    assert len(archive.requests) <= 40 + 11 * (TRIES - 1)


def test_a_channel_that_lacks_its_target_fails_alone(archive, fetch):
    archive.misbehave("sci_data_quarter=10", lambda _: Reply(b"no rows found"))
    with pytest.warns(UserWarning, match="kepler-q10-ch04 failed: its listing is truncated"):
        result = fetch(KIC, neighbours=1)
    assert {path.parent.name for path in result.files} == {"kepler-q09-ch32", "kepler-q11-ch56"}


def test_the_portal_is_polled_and_paged(archive, fetch):
    archive.services.page_rows = 2
    archive.misbehave('"page":.2', edit_json(lambda _: {"status": "EXECUTING"}), times=3)
    assert len(fetch(TIC, neighbours=0).files) == 2
    assert len(archive.asked("invoke")) == 6
    assert len({request.address for request in archive.asked("invoke")}) == 3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": []}, "truncated, with 2 of 6 rows"),
        ({"status": "ERROR", "msg": "deadlock"}, "reports the error 'deadlock'"),
        ({"status": "EXECUTING"}, "never finished"),
    ],
)
def test_a_page_that_never_comes(change, cause, archive, fetch):
    archive.services.page_rows = 2
    archive.misbehave('"page":.2', edit_json(lambda reply: reply | change), times=99)
    with pytest.raises(ArchiveError, match=cause):
        fetch(TIC)


@pytest.mark.parametrize(("listing", "lines"), [("tesscurl", 10), ("all_targets", 12)])
def test_a_tess_list_cut_between_lines_is_noticed(listing, lines, archive, fetch):
    archive.misbehave(listing, first_lines(lines))
    with pytest.warns(UserWarning, match=f"{listing}.* lacks 15 of the sector's 24 stars"):
        assert not fetch(mission="tess", quarters=1, channels=14).ok


def test_a_sector_without_lists_stops_no_other(archive, fetch):
    archive.misbehave("all_targets_S001", lambda _: Reply(status=404))
    with pytest.warns(UserWarning, match="sector 1 failed: .*S001_v1.csv: not found"):
        assert [unit.name[:10] for unit in fetch(TIC, neighbours=0).units] == ["tess-s0002"]


def test_a_header_that_contradicts_the_list_is_reported(archive, fetch):
    files = archive.services.files
    files[:] = [replace(f, channel=14) if f.mission == "tess" else f for f in files]
    with pytest.warns(UserWarning, match="header puts it on channel 13"):
        assert len(fetch(mission="tess", quarters=1, channels=14).notices) == 12


@pytest.mark.parametrize("name", ["../../KPLR000757451-2011177032512", "{out}/x", "KPLR1-2/.."])
def test_a_name_from_the_server_chooses_no_path(name, archive, fetch, holdings, out):
    archive.services.files[1] = replace(holdings[1], name=name.format(out=out.parent))
    named = {"Content-Disposition": 'attachment; filename="../x.fits"'}
    archive.misbehave(r"\.fits", lambda right: replace(right, headers=named), times=99)
    with pytest.warns(UserWarning, match="left out a row that names no light curve"):
        result = fetch(quarters=9, channels=32)
    assert [path.parent for path in result.files] == [out / "kepler-q09-ch32"] * 11


def test_a_script_gives_only_names(archive, fetch, out):
    def hostile(right):
        return Reply(right.body.replace(b"-o ", b"-o ../../").replace(b"/api/", b"/other/"))

    archive.misbehave("tesscurl", hostile)
    (path,) = fetch(TIC, quarters=1, neighbours=0).files
    assert path.parent.parent == out
