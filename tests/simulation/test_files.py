import numpy as np
import pytest
from astropy.io import fits
from astropy.timeseries import TimeSeries

from pdc_dask.datamodels.errors import OutputError
from pdc_dask.formats.inputs.grouping import grid_of, group
from pdc_dask.formats.inputs.lightcurves import read_stars
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.formats.tables.read import read_tables
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import TABLES, write_channel

KINDS = [{}, {"short_cadence": True}, {"mission": "k2"}, {"mission": "tess"}]


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_our_reader_gets_back_what_was_simulated(tmp_path, options):
    channel = simulate_channel(3, days=4, **options)
    paths = write_channel(channel, tmp_path)
    (unit,) = group(scan([str(path) for path in paths]).records).units
    assert unit.key == channel.key
    stars = read_stars(unit.files, grid_of(unit))
    for name in ("target", "ra", "magnitude", "crowding", "time", "flux", "quality", "motion"):
        np.testing.assert_array_equal(getattr(stars, name), getattr(channel.stars, name))


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::astropy.units.UnitsWarning")
@pytest.mark.parametrize("options", KINDS, ids=str)
def test_astropy_and_lightkurve_open_the_files(tmp_path, options):
    lightkurve = pytest.importorskip("lightkurve")
    channel = simulate_channel(1, days=4, **options)
    (path,) = write_channel(channel, tmp_path)
    with fits.open(path) as hdus:
        hdus.verify("exception")
        assert hdus[0].header["SIMDATA"] is True
        assert np.isnan(hdus[1].data["PDCSAP_FLUX"]).all()
    curve = lightkurve.read(path, flux_column="sap_flux")
    usable = channel.stars.quality[0] == 0
    np.testing.assert_array_equal(curve.flux.value, channel.stars.flux[0, usable])
    assert curve.meta["TARGETID"] == channel.stars.target[0]
    reader = "tess.fits" if channel.key.mission == "tess" else "kepler.fits"
    assert len(TimeSeries.read(path, format=reader)) == np.isfinite(channel.stars.time).sum()


def test_the_truth_and_the_tables_match_the_files(tmp_path):
    channel = simulate_channel(4, days=4, transit_share=1, aperture_drift=True)
    paths = write_channel(channel, tmp_path)
    with np.load(tmp_path / "truth.npz") as truth:
        assert list(truth["names"]) == [path.name for path in paths]
        np.testing.assert_array_equal(truth["clean"], channel.truth.clean)
        np.testing.assert_array_equal(truth["crowding_series"], channel.truth.crowding_series)
    tables = read_tables(*(tmp_path / name for name in TABLES))
    assert tables.transits == channel.tables.transits
    np.testing.assert_allclose(tables.ancillary.values, channel.tables.ancillary.values, atol=1e-6)
    for target, series in channel.tables.apertures.items():
        np.testing.assert_allclose(tables.apertures[target].values, series.values)


def test_an_earlier_simulation_is_replaced_whole(tmp_path):
    earlier = write_channel(simulate_channel(5, days=2, aperture_drift=True), tmp_path)
    paths = write_channel(simulate_channel(2, days=2, period=10), tmp_path)
    assert not set(earlier) & set(paths)
    assert sorted((tmp_path / "fits").iterdir()) == paths
    assert not (tmp_path / "truth-apertures.csv").exists()


def test_other_files_are_neither_mixed_in_nor_removed(tmp_path):
    write_channel(simulate_channel(2, days=2), tmp_path)
    fits.PrimaryHDU().writeto(tmp_path / "fits" / "mine.fits")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(OutputError, match=r"mine\.fits is not from an earlier simulation"):
        write_channel(simulate_channel(3, days=2), tmp_path)
    assert sorted(tmp_path.rglob("*")) == before
