"""Joined stars in `pdc plot` and in the report's files."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest

import pdc_dask
from pdc_dask import Flag, InputError
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.report.html import write_report
from pdc_dask.report.joined_star import draw_joined
from pdc_dask.report.star import plot_star
from pdc_dask.report.time_bins import TimeBins, starts
from tests.report.runs import FIRST_STAR


def test_means_skip_thin_bins_and_cadences_not_chosen():
    time, values = np.array([0, 0.5, np.nan, 0.7, 2.5]), np.array([1, 3, 50, 50, 7.0])
    bins = TimeBins(time, np.array([1, 1, 1, 0, 1], bool), days=1)
    np.testing.assert_array_equal(bins.mean(values), [2, np.nan, np.nan])
    np.testing.assert_array_equal(bins.envelope(values), [[1, np.nan, 7], [3, np.nan, 7]])
    assert starts(time, np.array([4, 4, 5, 5, 6])) == [0, 0.7, 2.5]


def test_the_figure_shows_the_joined_flux_and_its_uncertainty(joined_run):
    star = pdc_dask.open_run(joined_run).star(FIRST_STAR, join=True)
    raw, _, joined = draw_joined(RunFolder(joined_run), star).axes
    assert [text.get_text() for text in raw.texts] == ["Q9", "Q10", "Q11"]
    shown = np.isfinite(star.flux) & (star.flags & Flag.OUTLIER == 0)
    flux, dots = 1e3 * (star.flux[shown] - 1), joined.lines[0].get_ydata()
    np.testing.assert_allclose(dots[np.isfinite(dots)], flux, atol=1e-3)
    band = np.concatenate([path.vertices[:, 1] for path in joined.collections[0].get_paths()])
    assert band.max() > np.nanmax(joined.lines[1].get_ydata())
    assert sum(line.get_linestyle() == "--" for line in joined.lines) == star.segment.max()


def test_years_without_data_take_little_of_the_figure(joined_run):
    star = pdc_dask.open_run(joined_run).star(FIRST_STAR, join=True)
    star = replace(star, time=star.time + 2000 * (star.quarter == 11))
    axes = draw_joined(RunFolder(joined_run), star).axes[-1]
    gap = np.nanmax(star.time[star.quarter == 10]), np.nanmin(star.time[star.quarter == 11])
    left, right = axes.transData.transform([(time, 0) for time in gap])[:, 0]
    assert 0 < (right - left) / axes.bbox.width < 0.05
    assert not [tick for tick in axes.get_xticks() if gap[0] + 1 < tick < gap[1] - 1]


def test_plot_adds_the_join_or_draws_it_alone(joined_run, tmp_path):
    names = [path.name for path in plot_star(joined_run, FIRST_STAR, tmp_path / "a.svg")]
    assert names[2:] == ["a-kepler-q11-ch32.svg", "a-joined.svg"]
    alone = tmp_path / "b.png"
    assert plot_star(joined_run, FIRST_STAR, alone, unit="joined") == [alone]


def test_the_report_lists_joined_stars_until_they_are_stale(joined_run, tmp_path):
    run = shutil.copytree(joined_run, tmp_path / "run")
    assert 'href="joined.html"' in write_report(run).read_text()
    rows = list(csv.DictReader((run / "report/joined.csv").open()))
    assert sorted(row["name"] for row in rows) == [f"KIC {FIRST_STAR + n}" for n in range(12)]
    star = pdc_dask.open_run(run).star(rows[0]["name"], join=True)
    assert float(rows[0]["scatter"]) == pytest.approx(1e6 * np.nanstd(star.flux), rel=1e-2)
    assert rows[0]["notes"] == " | ".join(star.note_text)

    for name in ("kepler-q10-ch32", "kepler-q11-ch32"):
        shutil.rmtree(RunFolder(run).store(name))
    assert "<b>12</b>of them stale" in write_report(run).read_text()
    assert not list(run.glob("report/joined*"))
    with pytest.raises(InputError, match="stale"):
        plot_star(run, FIRST_STAR, unit="joined")
    with pytest.warns(UserWarning, match="not drawn.*stale"):
        assert len(plot_star(run, FIRST_STAR)) == 1
