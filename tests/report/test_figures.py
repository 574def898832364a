"""The `plot` methods, the plain figure of `pdc plot`, and `pdc_dask.report`."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import pdc_dask
from pdc_dask import Flag, InputError
from pdc_dask.cli.entry import main
from pdc_dask.report import star as plotting
from tests.report.runs import DEAD_STAR, FIRST_STAR


def shown(star):
    return np.isfinite(star.flux) & (star.flags & Flag.OUTLIER == 0)


def test_a_star_draws_each_quarter_over_its_median_on_the_axes_given(joined_run):
    run, axes = pdc_dask.open_run(joined_run), Figure().subplots()
    assert run.star(FIRST_STAR).plot(axes, ms=7) is axes
    stitched = run.star(FIRST_STAR, stitch=True)
    for line, flux in zip(axes.lines, (stitched.raw_flux, stitched.flux), strict=True):
        np.testing.assert_array_equal(line.get_xdata(), stitched.time[shown(stitched)])
        np.testing.assert_allclose(line.get_ydata(), flux[shown(stitched)], rtol=1e-6)
        assert line.get_markersize() == 7


def test_the_trend_outliers_and_nasas_flux_are_drawn_on_request(finished_run):
    with pytest.warns(UserWarning, match="unfinished"):
        run = pdc_dask.open_run(finished_run)
    summary = run.summary()
    star = run.star(summary["target"][np.argmax(summary["steps_corrected"])])
    axes = star.plot(series=["trend", "archive"], normalize=False, outliers=True)
    pyplot.close(axes.figure)
    trend, archive = (line.get_ydata() for line in axes.lines)
    measured = np.isfinite(star.flux)
    left = star.raw_flux[measured] - trend
    assert np.median(left) == pytest.approx(0, abs=1e-2)
    assert np.corrcoef(left, star.flux[measured])[0, 1] > 0.999
    assert np.median(archive) == pytest.approx(1000, rel=0.05)
    with pytest.raises(InputError, match="choose from"):
        star.plot(series="sap")
    with pytest.warns(UserWarning), pytest.raises(InputError, match="no measured cadence"):
        run.star(DEAD_STAR).plot()


def test_a_joined_star_draws_its_own_flux(joined_run):
    joined = pdc_dask.open_run(joined_run).star(FIRST_STAR, join=True)
    (line,) = joined.plot(Figure().subplots()).lines
    np.testing.assert_array_equal(line.get_ydata(), joined.flux[shown(joined)])


def test_the_command_folds_both_panels_alike(joined_run, tmp_path, monkeypatch):
    joined = pdc_dask.open_run(joined_run).star(FIRST_STAR, join=True)
    command = ["plot", str(joined_run), str(FIRST_STAR), "--out", str(tmp_path / "star.pdf")]
    assert main([*command, "--plain"]) == 0
    assert b"/Type3" not in (tmp_path / "star.pdf").read_bytes()
    assert main([*command, "--time", "1", "2"]) == 2

    figures = []
    monkeypatch.setattr(plotting, "_save", lambda figure, *_: figures.append(figure))
    fold = ["--fold", "2", "--epoch", "900", "--phase", "-0.25", "0.25", "--unit", "joined"]
    assert main([*command, *fold]) == 0
    phase = ((joined.time - 900) / 2 + 0.25) % 1 - 0.25
    chosen = shown(joined) & (phase <= 0.25)
    raw, corrected = (axes.lines[0] for axes in figures[0].axes)
    np.testing.assert_allclose([raw.get_xdata(), corrected.get_xdata()], [phase[chosen]] * 2)
    np.testing.assert_array_equal(corrected.get_ydata(), joined.flux[chosen])


def test_report_takes_a_folder_or_an_open_run(joined_run):
    index = joined_run / "report" / "index.html"
    assert (
        pdc_dask.report(str(joined_run)) == pdc_dask.report(pdc_dask.open_run(joined_run)) == index
    )
    assert index.is_file()
    with pytest.raises(InputError, match="not of a list"):
        pdc_dask.report([])


@pytest.mark.parametrize("first", ["from pdc_dask import report", "import pdc_dask.report.files"])
def test_report_is_a_function_and_a_package_in_any_order(first):
    script = f"{first}\nimport pdc_dask.report.files\npdc_dask.report.files\npdc_dask.report(3)"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: a report is made of a run folder" in ended.stderr
