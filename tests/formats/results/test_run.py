from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import pdc_dask
from pdc_dask import InputError, Note
from pdc_dask.formats.run_folder import Manifest, Request, RunFolder
from tests.formats.stores import make_up, simulated_files


@pytest.fixture(scope="module")
def quarters(tmp_path_factory):
    """Quarters 9 and 10 of three stars, and a month of quarter 9 at short cadence."""
    folder = tmp_path_factory.mktemp("quarters")

    def unit(name, notes, **options):
        files = simulated_files(folder / name, days=4, **options)
        return make_up(folder / "run", files, notes=notes).write()

    unit("short", [0, 0, 0], short_cadence=True)
    return unit("9", [0, Note.NO_CROWDING, 0]), unit("10", [0, 0, Note.NO_REGRESSORS], period=10)


@pytest.fixture
def run(quarters):
    return pdc_dask.open_run(quarters[0].path.parents[1])


def test_unit_is_indexed_by_target(run, quarters):
    dataset = run.unit("kepler-q10-ch32")
    target = quarters[1].unit.files[2].target
    assert_array_equal(dataset.flux.sel(star=target), quarters[1].corrected.flux[2])


def test_summary_has_every_star_and_notes_in_words(run, tmp_path):
    summary = run.summary()
    assert list(summary["unit"][::3]) == run.units
    assert "no valid crowding" in summary["note_text"][1]
    assert list(summary["status"]) == ["corrected"] * 8 + ["not cotrended"]
    assert summary["white_noise"].quantity.to_value("")[0] == pytest.approx(
        summary["white_noise"][0] * 1e-6
    )
    for name in ("summary.ecsv", "summary.fits", "summary.csv"):
        summary.write(tmp_path / name)
        assert_array_equal(Table.read(tmp_path / name)["target"], summary["target"])


def test_star_joins_its_quarters_and_stitches_if_asked(run, quarters):
    target = quarters[0].unit.files[1].target
    parts = [made.corrected.flux[1] for made in quarters]
    assert_array_equal(run.star(target).flux, np.concatenate(parts))
    assert_array_equal(run.star(np.int64(target), unit="kepler-q10-ch32").flux, parts[1])
    star = run.star(f"kic {target:09d}", stitch=True)
    assert_allclose(star.flux, np.concatenate([part / np.nanmedian(part) for part in parts]), 1e-6)
    errors = quarters[1].corrected.flux_err[1] / np.nanmedian(parts[1])
    assert_allclose(star.flux_err[star.unit == "kepler-q10-ch32"], errors, 1e-6)
    assert ["short" in name for name in run.star(target, short=True).summary["unit"]] == [1, 0]


def test_star_converts_to_lightkurve(run, quarters):
    target = quarters[0].unit.files[0].target
    star = run.star(target, stitch=True)
    curve, known = star.to_lightkurve(), np.isfinite(star.time)
    assert (curve.time.format, curve.flux.unit, curve.targetid) == ("bkjd", "", target)
    assert_array_equal(curve.flux.value, star.flux[known])
    assert_allclose(curve.time.value, star.time[known], rtol=0, atol=1e-9)
    assert len(curve.remove_nans().flatten().fold(3).bin(0.1)) > 0
    single = run.star(target, unit="kepler-q09-ch32").to_lightkurve()
    assert (single.flux.unit, single.meta["PDCSTAT"]) == ("electron / s", "corrected")
    assert (single.quarter, single.channel, curve.quarter, curve.channel) == (9, 32, None, 32)
    for converted in (single, curve):
        assert_array_equal(converted.to_fits()[1].data["FLUX"], converted.flux.value)


def test_star_with_trends_left_comes_with_a_warning(run, quarters):
    with pytest.warns(UserWarning, match="not cotrended in kepler-q10-ch32: there was nothing"):
        run.star(quarters[0].unit.files[2].target)


def test_unknown_names_are_explained(run, quarters):
    target = quarters[0].unit.files[0].target
    for ask, words in (
        (lambda: run.star(1), "target 1 is in no finished unit"),
        (lambda: run.star(f"TIC {target}"), "in no finished unit"),
        (lambda: run.star("Kepler-10"), "such as 'KIC 757450'"),
        (lambda: run.star(target, unit="q9"), "no unit 'q9'; it has kepler-q09-ch32"),
        (run.unit, "name one of kepler-q09-ch32"),
        (lambda: pdc_dask.open_run(quarters[0].path), "is one store"),
        (lambda: pdc_dask.open_run(run.path / "units"), "not a run"),
    ):
        with pytest.raises(InputError, match=words):
            ask()


def test_unfinished_runs_say_so(tmp_path, quarters):
    Manifest("run", {}, {}).write(tmp_path)
    with pytest.raises(InputError, match="no finished unit"):
        pdc_dask.open_run(tmp_path)
    replace(quarters[0], path=tmp_path / "units" / quarters[0].path.name).write()
    folder = RunFolder(tmp_path)
    folder.state.mkdir()
    folder.write_requests([Request(quarters[1].unit.key, "f1", False, "a.fits", "too thin")])
    with pytest.warns(UserWarning, match="lack kepler-q10-ch32"):
        run = pdc_dask.open_run(tmp_path)
    assert run.unit().attrs["name"] == "kepler-q09-ch32"
    with pytest.raises(InputError, match="failed: too thin"):
        run.unit("kepler-q10-ch32")
