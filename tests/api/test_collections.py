"""`correct` on several units at once, its results as sequences and as models, and its mask."""

import lightkurve as lk
import numpy as np
import pytest
from lightkurve.correctors import load_kepler_cbvs
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import pdc_dask
from pdc_dask import Flag, InputError, correct
from tests.formats.stores import simulated_files

STARS = 11


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folders = {quarter: tmp_path_factory.mktemp("input") for quarter in (9, 10)}
    return [f for q in folders for f in simulated_files(folders[q], stars=STARS, days=20, period=q)]


@pytest.fixture(scope="module")
def curves(files):
    return [lk.read(str(file)) for file in files]


@pytest.fixture(scope="module")
def result(curves):
    """Of the light curves in reverse."""
    return correct(lk.LightCurveCollection(curves[::-1]))


@pytest.fixture(scope="module")
def run(tmp_path_factory, files):
    made = pdc_dask.run(files, tmp_path_factory.mktemp("run"), fits=True, workers=1)
    pdc_dask.join(made, workers=1)
    return pdc_dask.open_run(made.path)


def test_each_unit_is_corrected_as_in_a_run_and_the_order_is_kept(curves, result, run):
    assert sorted(result.units) == run.units and len(result) == len(curves)
    summary, copies = result.summary(), result.to_lightkurve()
    for given, star, row, copy in zip(curves[::-1], result, summary, copies, strict=True):
        assert star.target == row["target"] == copy.targetid == given.targetid
        assert (copy.time == given.time).all() and f"q{given.quarter:02d}" in row["unit"]
        assert_allclose(star.flux, run.star(star.target, unit=row["unit"]).flux, rtol=1e-5)


def test_a_star_is_stitched_and_joined_as_from_a_run(curves, result, run):
    target = curves[3].targetid
    for options in ({}, {"stitch": True}, {"join": True}):
        ours, theirs = result.star(target, **options), run.star(target, **options)
        assert type(ours) is type(theirs) and list(ours.unit) == list(theirs.unit)
        assert_allclose(ours.flux, theirs.flux, rtol=2e-5)
        assert ours.to_lightkurve().colnames == theirs.to_lightkurve().colnames


def test_results_are_indexed_by_position_or_by_name(curves, result, run):
    target = curves[0].targetid
    assert result[-1].target == target and len(result[-1].summary) == 1
    for results in (result, run):
        assert len(results[f"KIC {target}"].summary) == len(results[target].summary) == 2
        assert target in results and f"TIC {target}" not in results
    assert len(result[2:5]) == 3 and len(list(run)) == STARS
    with pytest.raises(IndexError, match="neither a position"):
        result[99]
    with pytest.raises(InputError, match=f"there are {STARS} stars; name one"):
        result.star()


def test_a_result_draws_a_star_on_the_axes_given(result):
    axes = Figure().subplots()
    assert result.plot(0, axes) is axes and axes.has_data()
    assert result.plot(0, Figure().subplots(), join=True).has_data()


def test_values_given_for_each_curve_reach_it(curves):
    crowding = np.linspace(0.5, 1, 2)
    summary = correct(curves[::STARS], method="ls", crowding=crowding, magnitude=11).summary()
    assert_array_equal(summary["crowding"], crowding)
    assert list(summary["magnitude"]) == [11, 11]


def test_a_run_a_result_and_lightkurves_vectors_serve_as_their_files_do(curves, result, run):
    quarters, folder = curves[4::STARS], run.path / "fits" / "cbv"
    vectors = [load_kepler_cbvs(str(folder), "Kepler", quarter=q, channel=32) for q in (9, 10)]
    for model, path in ((run, run.path), (result, run.path), (vectors, folder)):
        ours, theirs = (correct(quarters, model=m).star().flux for m in (model, str(path)))
        assert_allclose(ours, theirs, rtol=2e-5)
    with pytest.raises(InputError, match="is for Kepler quarter 10, not for kepler-q09-ch32"):
        correct(quarters[0], model=vectors[1])
    with pytest.raises(InputError, match="`model` is a dict"):
        correct(quarters, model={})


@pytest.fixture(scope="module")
def arrays():
    random, time = np.random.default_rng(0), np.arange(1000) / 48
    drift = random.uniform(0.005, 0.02, (16, 1)) * np.exp(-time / 5)
    return 1e4 * (1 + drift + random.normal(0, 1e-4, drift.shape)), time


def test_a_result_of_plain_arrays_serves_others_by_their_times(arrays):
    flux, time = arrays
    model = correct(flux[1:], time, ids=range(1, 16))
    late = correct(flux[0, 100:], time[100:], ids=0, model=model)
    assert np.nanstd(late.flux) < 1.3 and np.isfinite(late.flux).all()
    assert_array_equal(late[0].flux, late.flux[0])
    with pytest.warns(UserWarning, match="its own light"):
        correct(flux[3], time, model=model)


def test_a_masked_signal_does_not_steer_the_fit_and_is_kept(arrays):
    flux, time = arrays
    inside = time < 3
    dimmed = flux.copy()
    dimmed[0] *= 1 - 1e-3 * inside * np.exp(-time)
    masks = [~inside] + [np.ones(len(time), bool)] * 15
    before, after = (correct(f, time, cadence_mask=masks) for f in (flux, dimmed))
    assert_array_equal(after.flags & Flag.KNOWN_TRANSIT > 0, ~np.array(masks))
    assert_allclose((after.flux - before.flux)[0], (dimmed - flux)[0], atol=0.5)
    with pytest.warns(UserWarning, match="give ~mask"):
        correct(flux, time, cadence_mask=inside)
    with pytest.raises(InputError, match="True or False for each of the 1000 samples"):
        correct(flux, time, cadence_mask=np.flatnonzero(inside))


@pytest.mark.parametrize("ratio", [15, 1 / 6])
def test_a_tess_model_serves_other_cadences_of_its_sector(ratio):
    def observed(count, ratio, seed):
        random, time = np.random.default_rng(seed), 1330 + np.arange(3600 / ratio) * ratio / 720
        trend = np.exp(1330 - time) + 0.3 * np.sin(9 * time)
        noise = random.normal(0, 1e-4, (count, len(time)))
        return 1e4 * (1 + random.uniform(0.005, 0.01, (count, 1)) * trend + noise), time

    model = correct(*observed(16, 1, 0), mission="TESS")
    star = correct(*observed(1, ratio, 1), ids=99, mission="TESS", model=model)
    assert np.nanstd(star.flux) < 1.25 and np.isfinite(star.flux).mean() > 0.99


def test_an_overlap_of_gaps_alone_is_called_that(arrays):
    flux, time = arrays
    model = correct(np.where((time > 5) & (time < 12), np.nan, flux), time)
    with pytest.raises(InputError, match="only where one of them has a gap"):
        correct(flux[0, 300:500], time[300:500], ids=99, model=model)
