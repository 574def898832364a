"""Recognising light curves, and saying what other files are."""

import gzip
import os
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from pdc_dask.datamodels.missions import KEPLER_LONG_CADENCE_DAYS
from pdc_dask.formats.exports.keywords import origin_keywords
from pdc_dask.formats.inputs.grouping import grid_of, group
from pdc_dask.formats.inputs.lightcurves import read_stars
from pdc_dask.formats.inputs.listing import expand
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.formats.inputs.sources import read_bytes
from pdc_dask.version import __version__
from tests.formats.archive_files import as_bytes, light_curve, scan_files, with_card

GOOD = light_curve()
TESS = {"TELESCOP": "TESS", "TICID": 2**33, "SECTOR": 14, "CAMERA": 2, "CCD": 3}
PIXELS = fits.Column("FLUX", "4E", array=np.ones((40, 4)))
EXPORTED = {key: value for key, (value, _) in origin_keywords(__version__, "LightCurve").items()}
BAD = {
    "empty": b"",
    "macOS metadata": b"\x00\x05\x16\x07\x00\x02\x00\x00Mac OS X",
    "web page": b"\n<!DOCTYPE html><title>503</title>",
    "Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\n",
    "unzip": b"PK\x03\x04",
    "not a FITS file": b"#!/bin/sh\ncurl ...",
    "truncated inside a header": GOOD[:3500],
    "truncated: it has 6,000 bytes": GOOD[:6000],
    "compressed file is truncated": gzip.compress(GOOD)[:-30],
    "damaged": gzip.compress(GOOD)[:-8] + bytes(8),
    "holds no table": as_bytes(fits.PrimaryHDU(header=fits.Header({"TELESCOP": "TESS"}))),
    "a target pixel file": light_curve(table={"EXTNAME": "TARGETTABLES"}),
    "target pixel file; give": light_curve(SAP_FLUX=None, FLUX=PIXELS),
    "exported by pdc-dask": light_curve(cards=EXPORTED),
    "TELESCOP is CoRoT": light_curve(cards={"TELESCOP": "CoRoT"}),
    "QUARTER is missing": light_curve(cards={"QUARTER": None}),
    "CHANNEL is 99": light_curve(cards={"CHANNEL": 99}),
    "KEPLERID is -1": light_curve(cards={"KEPLERID": -1}),
    "no SAP_FLUX column": light_curve(SAP_FLUX=None),
    "TFIELDS is beyond the limit": with_card(GOOD, "TFIELDS", 5000),
    "no rows": light_curve(cadence=[]),
    "limit of 1,000,000 cadences": light_curve(cadence=[1, 2, 2_000_000_000]),
    "which no mission's does": light_curve(cadence=range(-50, -10)),
    "105 appears twice": light_curve(CADENCENO=np.r_[100:106, 105:139]),
    "3600 s is not one of Kepler's": light_curve(days=1 / 24),
    "not binned": light_curve(days=0.04, table={"TIMEDEL": KEPLER_LONG_CADENCE_DAYS}),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_is_set_aside_with_its_cause(tmp_path, cause):
    found = scan_files(tmp_path, {"bad.fits": BAD[cause], "good.fits": GOOD})
    assert [record.target for record in found.records] == [1]
    (entry,) = found.set_aside
    assert entry.file.endswith("bad.fits")
    assert cause in entry.reason


def test_what_is_no_file_is_set_aside_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "a")
    (tmp_path / "b").symlink_to(tmp_path / "gone")
    pipe, link = scan(expand([tmp_path]).files).set_aside
    assert "not a regular file" in pipe.reason
    assert "does not exist" in link.reason


def test_files_are_recognised_by_content(tmp_path):
    packed = gzip.compress(GOOD)
    files = {"A.FITS": GOOD, "b": GOOD, "c.gz": GOOD, "d é.fits.GZ": packed, "e.fits": packed}
    assert [read_bytes(r.source) for r in scan_files(tmp_path, files).records] == [GOOD] * 5


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"cards": {"CHANNEL": None}}, {}),
        ({"cards": {"QUARTER": "9", "MODULE": None}}, {}),
        ({"cards": {"KEPLERID": None, "OBJECT": "KIC 1"}}, {}),
        ({"table": {"TIMEDEL": None}}, {}),
        ({"TIME": np.full(40, np.nan)}, {}),
        ({"cards": {"DATA_REL": None}}, {"data_release": -1}),
        ({"cards": {"MISSION": "K2", "CAMPAIGN": 102}}, {"mission": "k2", "period": 10}),
        *[
            (
                {"cards": TESS, "days": round(seconds / 86400, 9)},
                {"mission": "tess", "target": 2**33, "period": 14, "cadence_days": seconds / 86400}
                | {"channel": 7, "module": 2, "output": 3},
            )
            for seconds in (20, 120, 200, 600, 1800)
        ],
    ],
)
def test_identity(tmp_path, change, expected):
    plain, changed = scan_files(tmp_path, {"a": GOOD, "b": light_curve(**change)}).records
    assert (plain.mission, plain.period, plain.channel, plain.module) == ("kepler", 9, 32, 10)
    assert changed == replace(
        plain, source=changed.source, clock_zero=changed.clock_zero, **expected
    )


@pytest.mark.parametrize("shift", [1, -7, 10**6])
def test_a_renumbered_file_is_set_aside_from_its_unit(tmp_path, shift):
    odd = light_curve(3, CADENCENO=np.arange(100, 140) + shift)
    grouping = group(scan_files(tmp_path, {"a": GOOD, "b": light_curve(2), "c": odd}).records)
    assert [file.target for file in grouping.units[0].files] == [1, 2]
    assert f"{abs(shift):,} cadences out of step" in grouping.set_aside[0].reason


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_huge_file_is_refused_before_it_is_read(tmp_path, pack):
    path = tmp_path / "huge.fits"
    path.write_bytes(pack(with_card(GOOD, "NAXIS2", 10**8) + bytes(20_000_000)))
    tracemalloc.start()
    (entry,) = scan([str(path)]).set_aside
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "beyond the limit" in entry.reason
    assert peak < 2_000_000


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("pdc_dask.formats.inputs.scan.MAX_FILE_BYTES", 1_000_000)
    (entry,) = scan_files(tmp_path, {"a.gz": gzip.compress(GOOD + bytes(2_000_000))}).set_aside
    assert "larger, unpacked, than the limit" in entry.reason


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 7400), st.binary(min_size=1, max_size=8)), min_size=1))
def test_a_damaged_file_is_set_aside_or_can_be_read(tmp_path_factory, damage):
    data = bytearray(GOOD)
    for at, junk in damage:
        data[at : at + len(junk)] = junk
    found = scan_files(tmp_path_factory.mktemp("damaged"), {"a.fits": data})
    assert len(found.records) + len(found.set_aside) == 1
    for unit in group(found.records).units:
        assert not np.isinf(read_stars(unit.files, grid_of(unit)).flux).any()


def test_the_real_files_form_their_units(real_data):
    found = scan(expand([real_data / "**/*.fits"]).files)
    grouping = group(found.records)
    cbv, cut_short = found.set_aside
    assert "basis vectors" in cbv.reason
    assert "truncated" in cut_short.reason
    assert not grouping.set_aside
    assert {unit.key.name: len(unit.files) for unit in grouping.units} == {
        "k2-c04-ch16": 1,
        "k2-c12-ch68": 1,
        "kepler-q00-ch32": 28,
        "kepler-q01-ch32": 1,
        "kepler-q02-ch04": 47,
        "kepler-q04-ch07": 1,
        "kepler-q07-ch47": 1,
        "kepler-q09-ch32": 50,
        "kepler-q10-ch04": 59,
        "kepler-q17-ch30": 1,
        "kepler-q17-ch30-short-2117740": 1,
        "kepler-q17-ch30-short-2158240": 1,
        "kepler-q17-ch32": 49,
        "tess-s0001-cam4-ccd2-120s": 23,
    }
