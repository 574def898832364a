"""Which files are fetched, and from where."""

import math
from dataclasses import replace

import pytest
from astropy.coordinates import SkyCoord

from pdc_dask.datamodels.errors import InputError
from pdc_dask.workflow.fetch.addresses import choose_addresses
from pdc_dask.workflow.fetch.choice import nearest
from pdc_dask.workflow.fetch.listing import Entry, Place, as_degrees
from tests.archive.holdings import read_folder

KIC, EPIC, TIC = "KIC 757450", "EPIC 204200003", "TIC 31400005"
UNITS = {
    KIC: ["kepler-q09-ch32", "kepler-q10-ch04", "kepler-q11-ch56"],
    EPIC: ["k2-c05-ch32", "k2-c11-ch32"],
    TIC: ["tess-s0001-cam4-ccd2-120s", "tess-s0002-cam4-ccd2-120s"],
}


def names(result):
    return {path.name for path in result.files}


def closest_by_astropy(files, target, count):
    chosen = set()
    for own in [file for file in files if file.target == target]:
        place = own.mission, own.period, own.channel
        unit = [file for file in files if (file.mission, file.period, file.channel) == place]
        sky = SkyCoord([file.ra for file in unit], [file.dec for file in unit], unit="deg")
        order = sky.separation(SkyCoord(own.ra, own.dec, unit="deg")).argsort()
        chosen |= {unit[row].name for row in order[: count + 1]}
    return chosen


@pytest.mark.parametrize("star", UNITS)
def test_a_target_comes_with_its_nearest_neighbours_in_every_period(star, fetch, holdings):
    result = fetch(star, neighbours=4)
    assert names(result) == closest_by_astropy(holdings, int(star.split()[1]), 4)
    assert sorted({path.parent.name for path in result.files}) == UNITS[star]
    assert result.size == sum(path.stat().st_size for path in result.files)
    assert (result.ok, result.notices, result.pending) == (True, [], [])


@pytest.mark.parametrize(
    ("folder", "star"),
    [("years/q04_ch84", KIC), ("k2", "EPIC 211916756"), ("tess_s01_cam4_ccd1", "TIC 29779873")],
)
@pytest.mark.filterwarnings("ignore:.* has only")
def test_real_files_pass_the_checks_and_have_the_stated_size(
    folder, star, more_data, archive, fetch
):
    archive.services.files = files = read_folder(more_data / folder)
    result = fetch(star, neighbours=3)
    assert names(result) == closest_by_astropy(files, int(star.split()[1]), 3)
    assert result.size == sum(path.stat().st_size for path in result.files)


@pytest.mark.parametrize(
    ("mission", "period", "channel", "files"),
    [(None, 9, 31, 12), ("K2", 5, 32, 12), ("k2", 11, 32, 24), ("tess", 1, 13, 12)],
)
def test_a_whole_channel(mission, period, channel, files, fetch):
    result = fetch(mission=mission, quarters=period, channels=channel)
    assert [unit.files for unit in result.units] == [len(result.files)] == [files]


def test_chosen_quarters_and_channels_and_shared_neighbours(fetch, archive, holdings):
    result = fetch(757450, "kplr000757451", mission="kepler", neighbours=8, channels=[4, 56])
    wanted = closest_by_astropy(holdings, 757450, 8) | closest_by_astropy(holdings, 757451, 8)
    assert names(result) == wanted - {file.name for file in holdings if file.period == 9}
    assert len(archive.asked(r"\.fits")) == len(result.files)


def test_what_the_archive_lacks_is_said(fetch):
    with pytest.warns(UserWarning) as warned:
        result = fetch(KIC, "KIC 5", quarters=[3, 9])
    assert len(result.files) == 12
    assert result.notices == [
        "found no file of KIC 757450 in quarter 3",
        "kepler-q09-ch32 has only 11 neighbours for KIC 757450",
    ]
    assert "KIC 5 failed: the archive lists no long-cadence light curve" in str(warned[1].message)
    assert not result.ok


def test_nearness_is_on_the_sphere_and_needs_a_star_with_a_position():
    def star(number, ra, dec, **options):
        return Entry(Place("k2", 12, 1), number, str(number), "", ra, dec, **options)

    target = star(0, 359.9, 80)
    others = [star(1, 359.9, 80.2), star(2, 0.5, 80), star(3, math.nan, 80), star(4, 357, 80)]
    others.append(star(5, 359.9, 80, is_star=False))
    assert [entry.target for entry in nearest(target, [target, *others], 9)] == [2, 1, 4]


def test_angles_may_be_sexagesimal_or_missing():
    assert as_degrees("19 24 33.02", 15) == pytest.approx(291.137583)
    assert as_degrees("-00:30:00") == -0.5
    assert as_degrees("291.1376", 15) == 291.1376
    assert all(math.isnan(as_degrees(text)) for text in ("", None, "inf", "-999"))


def test_a_target_without_a_position_gets_no_arbitrary_neighbours(archive, fetch, holdings):
    archive.services.files[0] = replace(holdings[0], ra="")
    with pytest.warns(UserWarning, match="kepler-q09-ch32 failed: .* no position for KIC 757450"):
        assert len(fetch(KIC, neighbours=1).files) == 4


def test_a_star_without_a_position_is_no_neighbour_and_is_counted(archive, fetch, holdings):
    archive.services.files[1] = replace(holdings[1], dec="")
    with pytest.warns(UserWarning, match="kepler-q09-ch32: passed over 1 star without a position"):
        assert holdings[1].name not in names(fetch(KIC, quarters=9, neighbours=10))


def test_a_dry_run_measures_and_writes_nothing(fetch, archive, out):
    planned = fetch(KIC, neighbours=2, dry_run=True)
    assert not out.exists() and not archive.asked(r"\.fits")
    files = fetch(KIC, neighbours=2).files
    assert planned.pending == sorted(path.name for path in files)
    assert planned.size == sum(path.stat().st_size for path in files)


@pytest.mark.parametrize("star", UNITS)
def test_files_may_come_from_a_mirror(star, fetch, archive):
    mirror = {"files": f"{archive.url}/bucket/{{mission}}/public/"}
    result = fetch(star, neighbours=0, addresses=mirror)
    assert len(archive.asked("^/bucket/")) == len(result.files) >= 2


def test_an_address_is_the_argument_or_else_the_variable(archive, monkeypatch):
    chosen = choose_addresses({"portal": f"{archive.url}/other/"})
    assert (chosen.portal, chosen.archive) == (f"{archive.url}/other", archive.url)
    monkeypatch.setenv("PDC_ARCHIVE_URL", "127.0.0.1")
    with pytest.raises(InputError, match=r"PDC_ARCHIVE_URL is '127\.0\.0\.1'; give a URL"):
        choose_addresses(None)


@pytest.mark.parametrize(
    ("targets", "options", "message", "asks"),
    [
        ([], {"quarters": 9}, "nothing to fetch", False),
        ([], {"quarters": 9, "channels": 1, "neighbours": 5}, "neighbours need a target", False),
        ([757450], {}, "may be a KIC, EPIC or TIC number", False),
        (["Kepler-75"], {}, "is no target", False),
        ([KIC, TIC], {}, "one mission at a time", False),
        ([KIC], {"mission": "tess"}, "not a TESS target", False),
        ([KIC], {"mission": "corot"}, "choose kepler, k2, tess", False),
        ([KIC], {"quarters": 18}, "Kepler has no quarter 18: choose 0 to 17", False),
        ([KIC], {"quarters": []}, "list of quarters is empty", False),
        ([KIC], {"quarters": "9"}, "must be a whole number", False),
        ([TIC], {"channels": 17}, "TESS has no channel 17", False),
        ([KIC], {"neighbours": -1}, "0 or more", False),
        ([KIC], {"addresses": {"mast": "http://127.0.0.1"}}, "name any of archive, portal", False),
        (["TIC 5"], {}, "TIC 5: the archive lists no two-minute light curve", True),
        ([KIC], {"quarters": 2}, "no long-cadence light curve in the chosen quarters", True),
        ([], {"quarters": 9, "channels": 5}, "no light curve for kepler-q09-ch05", True),
    ],
)
def test_refusals(targets, options, message, asks, fetch, archive, out):
    with pytest.raises(InputError, match=message):
        fetch(*targets, **options)
    assert bool(archive.requests) == asks
    assert not out.exists()
