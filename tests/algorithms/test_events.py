"""The kernels of the box search, against plain loops."""

import numpy as np
import pytest

from pdc_dask.algorithms.events import Boxes, mark_events, search_boxes
from pdc_dask.algorithms.steps.vetting import candidates

SIZE, DAYS = 500, 0.1  # boxes of up to 7 cadences, which ring for 20


def random_boxes(random, stars=4):
    strength = random.exponential(2.5, (stars, SIZE)).astype(np.float32) ** 1.3
    return Boxes(strength, random.integers(1, 8, strength.shape, np.int32))


def test_each_cadence_gets_its_best_box():
    random = np.random.default_rng(0)
    score, missing = random.normal(size=(3, SIZE)), random.random((3, SIZE)) < [[0], [0.3], [0.9]]
    boxes, widths = search_boxes(score, missing, DAYS), np.array([1, 2, 3, 4, 5, 7])
    for row in range(3):
        seen = np.flatnonzero(~missing[row, :-7])
        sampled, strength = seen[np.arange(300) * len(seen) // 300], np.zeros((len(widths), SIZE))
        for index, width in enumerate(widths):
            sums = np.abs(np.convolve(score[row], np.ones(width), "valid"))
            strength[index, : len(sums)] = sums / (1.4826 * np.sort(sums[sampled])[150])
        np.testing.assert_allclose(boxes.strength[row], strength.max(axis=0), atol=1e-4)
        np.testing.assert_array_equal(boxes.duration[row], widths[strength.argmax(axis=0)])


@pytest.mark.parametrize("seed", range(4))
def test_only_unbeaten_boxes_are_marked(seed):
    random = np.random.default_rng(seed)
    boxes, unrest = random_boxes(random), 1 + random.random(SIZE)
    expected = np.zeros(boxes.strength.shape, bool)
    for marked, strength, width in zip(expected, boxes.strength, boxes.duration, strict=True):
        strong = np.flatnonzero(strength > 5 * unrest)
        for at in strong:
            rivals = strong[np.abs(strong - at) <= 20]
            apart = np.maximum(rivals - at - width[at], at - rivals - width[rivals])
            share = np.where(apart <= np.maximum(width[at], width[rivals]), 1, 0.35)
            if (share * strength[rivals] <= strength[at]).all():
                margin = 1 + width[at] // 4
                marked[max(at - margin, 0) : at + width[at] + margin] = True
    np.testing.assert_array_equal(mark_events(boxes, unrest, DAYS), expected)


@pytest.mark.parametrize("seed", range(4))
def test_candidates_are_the_peaks_that_no_box_explains(seed):
    random = np.random.default_rng(seed)
    boxes, index = random_boxes(random), np.arange(SIZE)
    response = random.normal(0, 4, boxes.strength.shape).astype(np.float32)
    expected = []
    for row, at in np.argwhere(response > 4):
        height, width, apart = response[row, at], boxes.duration[row], np.abs(index - at)
        edged = np.minimum(apart, np.abs(index + width - at)) <= 3 + width // 4
        box, trough = (
            boxes.strength[row, edged & (apart <= 7)].max(),
            response[row, apart <= 7].min(),
        )
        steplike = box < (1.7 if -trough < 0.7 * height else 1.25) * height
        if steplike and height == response[row, apart <= 3].max():
            expected.append((-height, row, at))
    found = np.transpose(candidates(response, response > 4, boxes, DAYS))
    np.testing.assert_array_equal(found, np.array(sorted(expected))[:, 1:])
