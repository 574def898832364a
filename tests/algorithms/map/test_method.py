from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from pdc_dask.algorithms.cotrending import Fit
from pdc_dask.algorithms.map import MapMethod
from pdc_dask.datamodels.flags import Note
from pdc_dask.settings.paper import MapSettings
from tests.algorithms.known_trends import NOISE, kept, make_field

MAP = MapMethod(MapSettings())


def cotrend(field, curves=None, method=MAP):
    curves = field.curves if curves is None else curves
    return method.fit(curves, method.learn(curves, field.timeline), field.timeline)


def without_pool(cbvs):
    return replace(cbvs, pool=cbvs.pool.take(slice(0)), pool_share=None)


@pytest.mark.parametrize(
    ("stars", "size", "days", "limit"),
    [(300, 1200, 60, 0.25), (20, 1200, 60, 0.6), (20, 45_000, 30, 0.6), (60, 50, 1, 0.7)],
)
def test_known_trends_are_recovered(stars, size, days, limit):
    field = make_field(stars, size, days)
    fit = cotrend(field)
    assert np.median(field.misfit(fit.trend)) < limit
    assert not fit.notes.any()


@pytest.mark.parametrize(("stars", "vectors"), [(4, 1), (10, 2), (20, 3), (50, 5), (200, 8)])
def test_a_thin_ensemble_gets_fewer_vectors(stars, vectors):
    field = make_field(stars)
    assert len(MAP.learn(field.curves, field.timeline).basis) == vectors
    assert np.isfinite(cotrend(field).trend).all()


def test_neither_star_order_nor_block_size_matters():
    field = make_field(150)
    whole = cotrend(field)
    order = np.random.default_rng(1).permutation(150)
    cbvs = MAP.learn(field.curves.take(order), field.timeline)
    blocks = [field.curves.take(rows) for rows in np.split(order, [1, 8])]
    parts = Fit.join([MAP.fit(block, cbvs, field.timeline) for block in blocks])
    for name in ("trend", "trend_err", "error"):
        np.testing.assert_allclose(
            getattr(parts, name), getattr(whole, name)[order], atol=0.005 * NOISE
        )


def test_the_prior_keeps_slow_rotation_that_a_plain_fit_removes():
    field, rows = make_field(200), np.arange(10)
    rotation = 3e-3 * (np.sin(field.time / 7) + np.sin(field.time / 3.5 + 1))
    curves = replace(field.plus(rows, rotation), variability=np.r_[np.full(10, 9), np.ones(190)])
    plain = MapMethod(MapSettings(prior_gain=0))
    errors = [field.misfit(cotrend(field, curves, way).trend)[rows] for way in (MAP, plain)]
    assert np.median(errors[0]) < 0.4 * np.median(errors[1])


@pytest.mark.parametrize("kind", ["shallow transits", "rotation"])
def test_a_star_in_a_thin_ensemble_cannot_erase_its_own_signal(kind):
    field = make_field(30)
    signal = {
        "shallow transits": -3 * NOISE * (field.time % 7 < 0.4),
        "rotation": 3 * NOISE * np.sin(field.time * 2),
    }[kind]
    curves = field.plus(0, signal)
    cbvs = MAP.learn(curves, field.timeline)
    assert cbvs.pool_share[cbvs.pool.pool_target == curves.target[0]].any()
    robust = MapMethod(MapSettings(prior_gain=0))
    left_out, left_in = (
        kept(signal, signal + field.trends[0] - robust.fit(curves, basis, field.timeline).trend[0])
        for basis in (cbvs, replace(cbvs, pool_share=None))
    )
    assert left_out == pytest.approx(1, abs=0.06)
    assert left_in < left_out - 0.04


def test_protected_cadences_steer_neither_the_fit_nor_the_basis():
    field = make_field(30)
    eclipse = field.time % 5 < 1.2
    shallow, deep = (cotrend(field, field.plus(3, -d * eclipse, eclipse)) for d in (1e-4, 0.3))
    np.testing.assert_allclose(deep.trend, shallow.trend, atol=0.1 * NOISE)
    assert field.misfit(deep.trend)[3] < 1


def test_the_stated_trend_error_is_about_the_true_one():
    field, rng = make_field(200), np.random.default_rng(2)
    wander = lfilter([NOISE], [1, -0.97], rng.normal(size=(80, 1200)))
    curves = field.plus(np.arange(80), wander)
    fit = cotrend(field, replace(curves, variability=np.r_[np.full(80, 5), np.ones(120)]))
    ratio = field.misfit(fit.trend) * NOISE / np.sqrt(np.mean(fit.trend_err**2, axis=1))
    assert 0.5 < np.median(ratio[:80]) < 1.5
    assert 0.5 < np.median(ratio[80:]) < 1.5
    assert np.median(fit.trend_err[:80]) > 3 * np.median(fit.trend_err[80:])


def test_stars_without_coordinates_are_still_corrected():
    field = make_field()
    unknown = np.full(60, np.nan)
    fit = cotrend(field, replace(field.curves, ra=unknown, dec=unknown, magnitude=unknown))
    assert np.median(field.misfit(fit.trend)) < 0.5


def test_a_basis_alone_gives_a_noted_robust_fit_whatever_its_scale():
    field = make_field()
    cbvs = without_pool(MAP.learn(field.curves, field.timeline))
    cbvs = replace(cbvs, basis=field.shapes * [[1e4], [1], [1e-4]] + 3)
    fit = MAP.fit(field.curves, cbvs, field.timeline)
    assert (fit.notes == Note.NO_PRIOR).all()
    assert np.median(field.misfit(fit.coefficients.coefficients @ cbvs.basis)) < 0.1
    assert np.abs(fit.trend.mean(axis=1, where=~field.curves.gaps)).max() < 0.01 * NOISE


@pytest.mark.parametrize("seen", [100, 400])
def test_a_star_seen_for_part_of_the_time_is_fitted_there_and_keeps_its_level(seen):
    field = make_field(100)
    cbvs = MAP.learn(field.curves.take(slice(20, None)), field.timeline)
    field.curves.gaps[:, seen:] = True
    trend = MAP.fit(field.curves, cbvs, field.timeline).trend
    assert np.median(field.misfit(trend)[:20]) < 0.4
    assert np.abs(trend[:, :seen].mean(axis=1)).max() < 0.01 * NOISE


def test_without_a_prior_a_variable_star_gets_the_reduced_fit():
    field = make_field()
    cbvs = without_pool(MAP.learn(field.curves, field.timeline))
    fit = MAP.fit(field.plus(5, 0.01 * np.sin(field.time)), cbvs, field.timeline)
    assert np.flatnonzero(fit.notes & Note.REDUCED_FIT).tolist() == [5]
    assert np.count_nonzero(fit.coefficients.coefficients, axis=1)[[4, 5, 6]].tolist() == [6, 4, 6]


def test_identical_stars_and_a_wholly_protected_one_give_finite_results():
    field = make_field(20)
    curves = replace(field.plus(0, 0, True), flux=np.tile(field.curves.flux[0], (20, 1)))
    fit = cotrend(field, curves)
    assert np.isfinite([fit.trend, fit.trend_err, fit.error]).all()


def test_a_coarse_fit_has_the_same_trend():
    field = make_field()
    cbvs = MAP.learn(field.curves, field.timeline)
    full, coarse = (
        MapMethod(MapSettings(), flag).fit(field.curves, cbvs, field.timeline)
        for flag in (False, True)
    )
    np.testing.assert_array_equal(coarse.trend, full.trend)
