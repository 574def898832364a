"""Sorting files into units."""

import random
import tracemalloc
from dataclasses import replace

import pytest

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import KEPLER_LONG_CADENCE_DAYS
from pdc_dask.datamodels.units import FileRecord, Source
from pdc_dask.formats.inputs.grouping import grid_of, group

SHORT = KEPLER_LONG_CADENCE_DAYS / 30
USUAL = FileRecord(
    source=Source("", 0, 0),
    mission="kepler",
    target=0,
    period=9,
    channel=32,
    module=10,
    output=4,
    cadence_days=KEPLER_LONG_CADENCE_DAYS,
    first_cadence=1000,
    last_cadence=5000,
    data_release=25,
)


def record(target, first=1000, last=5000, name=None, **changes):
    source = Source(name or f"/{target}-{first}-{changes}", 0, 0)
    return replace(
        USUAL, source=source, target=target, first_cadence=first, last_cadence=last, **changes
    )


def targets(grouping):
    return {unit.key.name: [file.target for file in unit.files] for unit in grouping.units}


def test_units_and_their_selection():
    records = [record(2), record(1), record(3, channel=30), record(1, period=10)]
    assert targets(group(records)) == {
        "kepler-q09-ch30": [3],
        "kepler-q09-ch32": [1, 2],
        "kepler-q10-ch32": [1],
    }
    assert targets(group(records, periods={9}, channels={32})) == {"kepler-q09-ch32": [1, 2]}
    assert targets(group(records, periods=[9], pool_module=True)) == {"kepler-q09-mod10": [1, 2, 3]}


def test_the_newest_release_wins_and_the_other_file_says_so():
    grouping = group([record(1, name="/a", data_release=21), record(1, last=4000, name="/b")])
    assert [file.source.path for file in grouping.units[0].files] == ["/b"]
    (entry,) = grouping.set_aside
    assert entry.file == "/a"
    assert "data release 21; the newer release 25 in /b" in entry.reason


def test_of_two_copies_the_longer_is_kept():
    grouping = group([record(1, last=4000, name="/a"), record(1, name="/b")])
    assert grouping.set_aside[0].reason == "a duplicate of KIC 1; /b is used instead"


def test_different_ranges_share_a_unit():
    (unit,) = group([record(1, 1000, 2000), record(2, 3000, 5000), record(3, 990, 4000)]).units
    assert (len(unit.files), grid_of(unit).first, grid_of(unit).length) == (3, 990, 4011)


@pytest.mark.parametrize(
    ("first", "last", "cause"),
    [(0, 900, "do not overlap"), (10**9, 10**9 + 4000, "do not overlap"), (0, 70_000, "stitched")],
)
def test_one_file_with_odd_cadences_does_not_spoil_its_unit(first, last, cause):
    odd = record(1, first, last, name="/odd", data_release=26)
    grouping = group([odd, record(1), record(2)])
    assert [unit.files for unit in grouping.units] == [(record(1), record(2))]
    assert [entry.file for entry in grouping.set_aside if cause in entry.reason] == ["/odd"]


def test_each_cadence_length_and_short_cadence_month_is_a_unit():
    months = [record(1, n * 50_000, n * 50_000 + 44_000, cadence_days=SHORT) for n in (1, 2, 3)]
    tess = [record(1, mission="tess", channel=6, module=2, cadence_days=n / 720) for n in (1, 5)]
    late = record(2, 60_000, 94_000, cadence_days=SHORT)
    assert targets(group([record(1), late, *months, *tess])) == {
        "kepler-q09-ch32": [1],
        "kepler-q09-ch32-short-50000": [1, 2],
        "kepler-q09-ch32-short-100000": [1],
        "kepler-q09-ch32-short-150000": [1],
        "tess-s0009-cam2-ccd2-120s": [1],
        "tess-s0009-cam2-ccd2-600s": [1],
    }


def test_the_halves_of_a_k2_campaign_are_separate_units():
    halves = [(1000, 1300), (1301, 4500)]
    grouping = group([record(n, *half, mission="k2", period=10) for n in (1, 2) for half in halves])
    assert targets(grouping) == {"k2-c10-ch32-1000": [1, 2], "k2-c10-ch32-1301": [1, 2]}
    assert not grouping.set_aside


def test_the_order_of_the_files_does_not_matter_and_none_is_lost():
    chance = random.Random(0)
    records = [
        record(chance.randrange(9), first, first + 900, f"/{n}", channel=chance.choice([31, 32]))
        for n, first in enumerate(chance.choices([0, 500, 9000, 20_000], k=60))
    ]
    grouping = group(records)
    assert group(records[::-1]) == grouping
    assert sum(len(unit.files) for unit in grouping.units) + len(grouping.set_aside) == 60


def test_a_grid_beyond_the_limit_is_refused():
    (unit,) = group([record(1, 0, 600_000), record(2, 500_000, 1_100_000)]).units
    with pytest.raises(InputError, match="limit of 1,000,000"):
        grid_of(unit)


def test_grouping_takes_little_memory_beyond_the_records():
    records = [replace(USUAL, target=n, period=n % 17) for n in range(10_000)]
    tracemalloc.start()
    group(records)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 * len(records)
