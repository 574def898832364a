"""Joined stars in their store, in FITS files and in lightkurve."""

import re
from pathlib import Path

import lightkurve
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits

from pdc_dask import Flag, Note
from pdc_dask.datamodels.flags import describe_notes
from pdc_dask.datamodels.joined import JoinedStar
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.formats.joined.curve import curve_of
from pdc_dask.formats.joined.export import export_joined
from pdc_dask.formats.joined.schema import JOINED
from pdc_dask.formats.joined.store import Entry, open_joined, write_joined

NOTES = int(Note.SLOW_VARIABILITY | Note.UNTIED_LEVEL)
TARGETS = np.array([11, 12, 13])
UNTIMED, OUTLIER = 3, 5


def write(path, mission, length=20):
    """Stars of two units, of the second only, and of none."""
    keys = [UnitKey(mission, period, 2, 5, 1765) for period in (4, 7)]
    entries = []
    for target, used in zip(TARGETS.tolist(), (keys, keys[1:], []), strict=True):
        index = np.repeat(np.arange(len(used)), length)
        rows = np.arange(len(index))
        flux = np.where(rows == UNTIMED, np.nan, 1 + 1e-3 * np.sin(rows + target))
        star = JoinedStar(
            target=target,
            notes=NOTES,
            units=tuple(key.name for key in used),
            unit_index=index,
            cadence=500 + rows,
            time=np.where(rows == UNTIMED, np.nan, 1400 + 0.02 * rows + 90 * index),
            flux=flux.astype(np.float32),
            flux_err=np.full(len(rows), 2e-4, np.float32),
            slow_err=np.full(len(rows), 3e-3, np.float32),
            segment=index,
            quality=np.zeros(len(rows), np.int32),
            flags=np.uint8(Flag.GAP * (rows == UNTIMED) + Flag.OUTLIER * (rows == OUTLIER)),
        )
        entries.append(Entry(star, 2**64 - target, 290.5, 44.0, np.nan))
    write_joined(path, entries, keys)
    return [entry.star for entry in entries]


def test_stars_of_unequal_length_come_back_from_several_chunks(tmp_path):
    stars = write(tmp_path, "kepler", length=200_000)
    store, plain = open_joined(tmp_path), xr.open_zarr(tmp_path)
    assert plain.flux.chunks[0] == (2, 1)
    assert store.read("fingerprint").tolist() == [2**64 - 11, 2**64 - 12, 2**64 - 13]
    assert plain.quarters.values.tolist() == [2, 1, 0]
    for row, star in enumerate(stars):
        np.testing.assert_array_equal(curve_of(store, row).flux, star.flux)
        np.testing.assert_array_equal(plain.time[row, : len(star.time)], star.time)
        assert np.isnan(plain.flux[row, len(star.time) :]).all()
    assert set(curve_of(store, 1).quarter) == {7}
    assert set(curve_of(store, 1).unit) == set(stars[1].units)


@pytest.mark.parametrize("name", ["kepler", "k2", "tess"])
def test_a_file_opens_in_astropy_and_lightkurve_and_is_no_input(tmp_path, name):
    star, mission = write(tmp_path / "store", name)[0], MISSIONS[name]
    names = export_joined(tmp_path / "store", TARGETS[[0, 2]], tmp_path / "out")
    (path,) = (tmp_path / "out").iterdir()
    assert names == [path.name]
    assert path.name.endswith("lc.fits")
    with fits.open(path, checksum=True) as hdus:
        hdus.verify("exception")
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus] == [(1, 1)] * 2
        assert hdus[0].header[mission.target_keyword] == 11
        assert ("CAMPAIGN" in hdus[0].header) == (name == "k2")
        assert hdus[1].header["PDCNOTES"] == NOTES
        assert [hdus[1].header[f"PDCNOT{n}"] for n in (1, 2)] == describe_notes(NOTES)

    timed = np.isfinite(star.time)
    in_memory = curve_of(open_joined(tmp_path / "store"), 0).to_lightkurve()
    for curve in (lightkurve.read(str(path), quality_bitmask="none"), in_memory):
        np.testing.assert_allclose(
            curve.time.jd, star.time[timed] + mission.time_zero, atol=1e-8, rtol=0
        )
        assert (curve.flux.unit, curve.time.scale) == ("", "tdb")
        np.testing.assert_array_equal(curve.flux.value, star.flux[timed])
        errors = [float(curve[column][0]) for column in ("flux_err", "pdc_slow_err")]
        assert errors == pytest.approx([2e-4, 3e-3])
        assert list(curve[mission.period_keyword.lower()]) == [4] * 19 + [7] * 20
        assert list(curve["segment"]) == [0] * 19 + [1] * 20
        assert list(curve.cadenceno[curve.quality == mission.outlier_bit]) == [500 + OUTLIER]
        assert (curve.label, curve.mission) == (f"{mission.catalogue} 11", mission.name)
        assert (curve.meta["PDCNOTES"], curve.ra) == (NOTES, 290.5)

    scanned = scan([str(path)])
    assert not scanned.records
    assert "exported by pdc-dask" in scanned.set_aside[0].reason


def test_the_manual_names_every_array_attribute_column_and_keyword(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "formats.md").read_text()
    section = page.partition("## Joined stars")[2]
    write(tmp_path, "kepler")
    (name,) = export_joined(tmp_path, TARGETS[:1], tmp_path)
    with fits.open(tmp_path / name) as hdus:
        names = [key for hdu in hdus for key in hdu.header if re.fullmatch(r"PDC\D+1?", key)]
        names += hdus[1].columns.names
    names += [*JOINED, *open_joined(tmp_path).attributes]
    assert [name for name in names if f"`{name}`" not in section] == []
