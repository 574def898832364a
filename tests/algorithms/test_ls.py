from dataclasses import replace

import numpy as np
import pytest

from pdc_dask.algorithms.ls import LsMethod
from pdc_dask.datamodels.flags import Note
from pdc_dask.settings.paper import LsSettings
from tests.algorithms.known_trends import NOISE, kept, make_field

FIELD = make_field(4)
NO_ANCILLARY = replace(FIELD.timeline, ancillary=np.empty((0, 1200)))


def cotrend(curves, timeline=FIELD.timeline, **settings):
    method = LsMethod(LsSettings(**settings))
    return method.fit(curves, method.learn(curves.take(slice(0)), timeline), timeline)


@pytest.mark.parametrize(("size", "days"), [(1200, 60), (45_000, 30), (50, 1)])
def test_motion_and_temperature_explain_the_trends(size, days):
    field = make_field(4, size, days)
    fit = cotrend(field.curves, field.timeline, motion_order=1 if size == 50 else 2)
    misfit = field.misfit(fit.trend)
    assert not fit.notes.any()
    assert misfit.max() < 6 / size**0.5
    stated = np.sqrt(np.mean(fit.trend_err**2, axis=1, where=~field.curves.gaps))
    assert 0.3 < np.median(misfit * NOISE / stated) < 1.5


def test_the_ancillary_series_is_needed_for_its_own_trend():
    assert FIELD.misfit(cotrend(FIELD.curves, NO_ANCILLARY).trend).max() > 1


def test_a_star_s_fit_does_not_depend_on_its_block():
    alone = cotrend(FIELD.curves.take([2]))
    np.testing.assert_allclose(alone.trend[0], cotrend(FIELD.curves).trend[2], atol=1e-3 * NOISE)


def test_harmonics_and_protected_cadences_do_not_pull_the_fit():
    eclipse, pulsation = FIELD.time % 7 < 1, 0.01 * np.sin(FIELD.time * 4)
    curves = FIELD.plus(0, pulsation - 0.1 * eclipse, eclipse)
    assert FIELD.misfit(cotrend(curves).trend)[0] < 0.3


def test_slow_variability_is_lost_as_the_paper_found():
    rotation = 1e-3 * np.sin(FIELD.time / 6)
    trend = cotrend(FIELD.plus(0, rotation)).trend[0]
    assert kept(rotation, rotation + FIELD.trends[0] - trend) < 0.3


def test_missing_and_wild_motion_is_bridged():
    motion = FIELD.curves.motion.copy()
    motion[:, :, 100:105], motion[:, 0, 300], motion[:, 1, 700] = np.nan, -500, np.inf
    assert FIELD.misfit(cotrend(replace(FIELD.curves, motion=motion)).trend).max() < 0.2


@pytest.mark.parametrize("value", [None, np.nan, 0.0, 7.3])
def test_with_nothing_to_fit_the_star_is_noted_and_unchanged(value):
    motion = None if value is None else np.full_like(FIELD.curves.motion, value)
    fit = cotrend(replace(FIELD.curves, motion=motion), NO_ANCILLARY)
    assert (fit.notes == Note.NO_REGRESSORS).all()
    assert not fit.trend.any()


def test_a_fit_that_adds_noise_is_undone():
    # The slow part of a jittery series follows the trend, and brings wiggles of its own.
    jittery = FIELD.shapes + np.random.default_rng(0).normal(size=(3, 1200))
    timeline = replace(FIELD.timeline, ancillary=jittery)
    curves = replace(FIELD.plus(slice(None), 0.05 * FIELD.shapes[0]), motion=None)
    fit = cotrend(curves, timeline)
    assert (fit.notes == Note.NOISE_CHECK_FAILED).all()
    assert not fit.trend.any()
    np.testing.assert_array_equal(fit.error, curves.error)
    assert cotrend(curves, timeline, noise_limit=1e6).trend.any(axis=1).all()
