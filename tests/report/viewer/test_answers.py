"""The numbers that the viewer draws."""

import shutil

import numpy as np
import pytest

import pdc_dask
from pdc_dask import Flag, InputError
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.report.viewer.answers import Answers
from pdc_dask.report.viewer.index import StarIndex
from pdc_dask.report.viewer.periodogram import periodogram
from pdc_dask.report.viewer.thinning import MOST_DOTS, thin
from tests.formats.stores import make_up, simulated_files
from tests.report.runs import DEAD_STAR, FIRST_STAR, THIN_UNIT


def asker(run):
    routes = Answers(StarIndex(RunFolder(run))).routes
    return lambda route, star=FIRST_STAR, **query: routes[route](
        {name: str(value) for name, value in (query | {"star": star}).items()}
    )


def test_thinning_keeps_a_transit_and_a_flare_of_one_cadence():
    flux = np.random.default_rng(1).normal(size=200_000)
    flux[[12_345, 12_346, 150_000]] = -9, np.nan, 9
    kept = thin(np.arange(200_000.0), flux)
    assert len(kept) <= MOST_DOTS
    assert set(kept) & {12_345, 12_346, 150_000} == {12_345, 150_000}


def test_the_periodogram_gives_a_sinusoids_period_and_amplitude():
    time = np.delete(np.arange(0, 90, 0.02), slice(1000, 1300))
    found = periodogram(time, 1 + 3e-3 * np.sin(2 * np.pi * time / 1.2345))
    assert found.peak(0, np.inf) == pytest.approx(1.2345, rel=1e-4)
    assert found.amplitude.max() == pytest.approx(3e-3, rel=0.02)
    assert 5 <= found.peak(5, 6) <= 6.1


@pytest.mark.parametrize("view", ["all", "joined", "kepler-q10-ch32"])
def test_each_view_draws_what_python_reads(joined_run, view):
    options = {"all": {"stitch": True}, "joined": {"join": True}}.get(view)
    star = pdc_dask.open_run(joined_run).star(
        FIRST_STAR, **options or {"stitch": True, "unit": view}
    )
    start, end = np.nanpercentile(star.time, [10, 80])
    drawn = asker(joined_run)("curves", view=view, start=start, end=end)["sources"]
    chosen = np.isfinite(star.flux) & (star.flags & Flag.OUTLIER == 0)
    chosen &= (star.time >= start) & (star.time <= end)
    np.testing.assert_array_equal(drawn["corrected"]["x"], star.time[chosen])
    np.testing.assert_allclose(drawn["corrected"]["y"], star.flux[chosen], rtol=1e-6)
    band, error = ("slow_band", "slow_err") if view == "joined" else ("trend_band", "trend_err")
    outline = drawn[band]["y"][: np.argmax(np.isnan(drawn[band]["y"]))]  # up to the first gap
    assert outline[0] - outline[-1] == pytest.approx(4 * getattr(star, error)[chosen][0], rel=0.1)


def test_a_star_without_flux_opens_with_its_note_once(finished_run):
    ask = asker(finished_run)
    assert ask("run")["leftOut"] == f"{THIN_UNIT} (failed)"
    answer = ask("star", DEAD_STAR)
    assert [note for note in answer["notes"] if "too few" in note] == answer["notes"][:1]
    assert answer["curves"]["cadences"] == 0
    for route in ("fold", "periodogram"):
        with pytest.raises(InputError, match="cadence"):
            ask(route, DEAD_STAR, period=2)


def test_nasas_flux_is_the_inputs_own(finished_run):
    ask = asker(finished_run)
    ours, theirs = ask("curves")["sources"]["corrected"], ask("archive")["sources"]["archive"]
    assert np.std(theirs["y"]) == pytest.approx(2 * np.std(ours["y"]), rel=0.2)


def test_a_lost_input_and_a_missing_join_are_explained(tmp_path):
    make_up(tmp_path / "run", simulated_files(tmp_path / "in", days=2)).write()
    shutil.rmtree(tmp_path / "in")
    ask = asker(tmp_path / "run")
    assert "missing in 1 of 1 units" in ask("archive")["note"]
    with pytest.raises(InputError, match="has not been joined"):
        ask("star", view="joined")
