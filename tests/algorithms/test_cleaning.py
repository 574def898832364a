"""Drops, events and outliers on hand-built stars with 100 ppm of white noise."""

from dataclasses import replace

import numpy as np
import pytest

from pdc_dask.algorithms.cleaning import Search, drop_series
from pdc_dask.algorithms.cotrending import Curves, Timeline
from pdc_dask.algorithms.events import search_boxes
from pdc_dask.algorithms.steps.response import EnsembleResponse
from pdc_dask.settings.conditioning import OutlierSettings, StepSettings

SIZE, DAYS, SIGMA = 3000, 0.0204, 1e-4
INDEX = np.arange(SIZE)
ROTATION = 50 * np.sin(INDEX / 40)


def drop(at, depth, regained=0.3, cadences=25):
    since = np.maximum(INDEX - at, 0)
    return -depth * (at <= INDEX) * (1 - regained * (1 - np.exp(-since / cadences)))


def dip(at, depth, cadences):
    return -depth * ((at <= INDEX) & (at + cadences > INDEX))


def spike(at, height):
    return height * (at == INDEX)


def flare(at, height):
    return height * (at <= INDEX) * np.exp(-np.abs(INDEX - at) / 2.5)


def search(signal, *, gaps=(), known=(), ensemble=None, steps=None):
    """`signal` is in sigma."""
    flux = (SIGMA * (signal + np.random.default_rng(5).normal(size=(1, SIZE)))).astype(np.float32)
    one, mask = np.ones(1), lambda where: np.isin(INDEX, where)[None]
    curves = Curves(
        one, one, one, one, flux, flux, mask(gaps), mask(known), SIGMA * one, one, one == 0, None
    )
    timeline = Timeline(DAYS, INDEX * DAYS, INDEX < 0, INDEX[:0], np.empty((0, SIZE)))
    ensemble, steps = ensemble or EnsembleResponse.neutral(SIZE), steps or StepSettings()
    return Search(flux, curves, ensemble, timeline, steps, {}).run(OutlierSettings())[0]


def places(found):
    return sorted(drop.at for drop in found.drops[0])


@pytest.mark.parametrize("star", [0, ROTATION], ids=["quiet", "rotating"])
@pytest.mark.parametrize(("regained", "cadences"), [(0, 1), (0.3, 25), (0.5, 6)])
def test_a_drop_and_its_recovery_are_corrected(star, regained, cadences):
    truth = drop(1700, 20, regained, cadences)
    found = search(star + truth)
    assert places(found) == [1700]
    assert np.std(drop_series(found.drops, SIZE, DAYS)[0] / SIGMA - truth) < 0.8


def test_the_cosmic_ray_that_causes_a_drop_does_not_hide_it():
    found = search(drop(1700, 7) + spike(1699, 30))
    assert places(found) == [1700]
    assert found.outliers[0, 1699]


def test_drops_are_found_among_deeper_transits():
    transits = sum(dip(at, 40, 10) for at in range(100, SIZE, 230))
    assert places(search(transits + drop(900, 10) + drop(2050, 15))) == [900, 2050]


@pytest.mark.parametrize(
    "event",
    [dip(1700, 20, 3), dip(1700, 20, 24), dip(1700, 4, 20), dip(1700, 2000, 12), flare(1700, 80)],
    ids=["brief", "long", "shallow", "eclipse", "flare"],
)
@pytest.mark.parametrize("star", [0, ROTATION], ids=["quiet", "rotating"])
def test_astrophysics_is_an_event_and_neither_a_drop_nor_an_outlier(star, event):
    found = search(star + event)
    assert places(found) == []
    assert not found.outliers.any()
    assert found.events[0, np.abs(event) > 3].mean() > 0.9


def test_a_transit_whose_egress_falls_in_a_gap_is_not_a_drop():
    assert places(search(dip(1700, 20, 20), gaps=range(1712, 1760))) == []


def test_eclipses_that_fill_a_third_of_the_time_are_all_masked():
    eclipses = sum(dip(at, 1000, 11) for at in range(5, SIZE, 31))
    found = search(eclipses)
    assert found.events[0, eclipses < 0].all()
    assert found.events.mean() < 0.5
    assert places(found) == []


def test_a_rise_is_not_a_drop():
    assert places(search(-drop(1700, 20))) == []


def test_a_step_that_the_whole_ensemble_shows_is_not_a_drop():
    shared = EnsembleResponse.neutral(SIZE)
    shared = replace(shared, scale=shared.scale + 30 * (np.abs(INDEX - 1700) < 100))
    assert places(search(drop(1700, 8), ensemble=shared)) == []


def test_a_sawtooth_is_the_stars_own():
    found = search(sum(drop(at, 30, 0) for at in range(300, SIZE, 450)) + INDEX / 15)
    assert places(found) == []
    assert found.detected[0] > 4


def test_steps_can_be_turned_off():
    assert places(search(drop(1700, 20), steps=StepSettings(enabled=False))) == []


def test_only_isolated_points_outside_known_transits_are_outliers():
    pairs = dip(1000, 20, 2) + spike(1500, 20) + spike(1502, 20)
    signal = ROTATION + spike(300, 12) + spike(600, -12) + spike(2000, -20) + spike(2500, 4) + pairs
    found = search(signal, gaps=[1501], known=range(1995, 2005))
    assert np.flatnonzero(found.outliers[0]).tolist() == [300, 600]


def test_the_box_search_agrees_with_plain_sums():
    score = np.random.default_rng(3).normal(size=(1, SIZE)).astype(np.float32)
    score[0, 700:708] += 5
    boxes = search_boxes(score, np.zeros((1, SIZE), bool), DAYS)
    at = boxes.strength[0].argmax()
    width = boxes.duration[0, at]
    assert abs(at - 700) <= 1
    assert abs(width - 8) <= 2
    plain = score[0, at : at + width].sum() / width**0.5
    assert boxes.strength[0, at] == pytest.approx(plain, rel=0.2)
