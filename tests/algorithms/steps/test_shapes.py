import numpy as np
import pytest

from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.steps.shapes import _dips, _flares, stellar_evidence
from pdc_dask.algorithms.steps.window import Window, window_covariance

SIZE, AT, DAYS = 1200, 500, 0.02
SINCE = np.arange(SIZE) - AT


@pytest.mark.parametrize("offset", [-4, 0, 5])
@pytest.mark.parametrize(
    "signal",
    [
        -5.0 * ((SINCE >= 0) & (SINCE < 12)),
        np.interp(SINCE, [-80, 20, 115, 215], [0, -9, -9, 0]),
        20 * np.exp(-np.abs(SINCE + 8) / 6) * (SINCE >= -8),
        5.0 * ((SINCE >= -9) & (SINCE < 0)),
    ],
    ids=["transit", "long eclipse", "flare", "bump"],
)
def test_the_stellar_evidence_is_that_of_the_best_whole_template(signal, offset):
    bands, random = bands_for(SIZE), np.random.default_rng(0)
    covariance = window_covariance(np.ones(len(bands)), bands, DAYS)
    residual, missing = signal + random.normal(size=SIZE), random.random(SIZE) < 0.05
    window = Window(residual, missing, covariance, AT, DAYS)

    since, dips, (leads, decays) = window.offset - offset + 0.5, _dips(DAYS), _flares(DAYS)
    shapes = []
    for start, length, blur, penalty in np.hstack([group[:4] for group in dips]).T:
        ramps = (since - [[start], [start + length]]) / np.maximum(blur, window.width)
        shapes.append((np.diff(np.clip(ramps + 0.5, 0, 1), axis=0)[0], penalty))
    for lead in leads:
        risen = since + lead > 0
        shapes += [(risen * np.exp(-np.abs(since + lead) / decay), 0) for decay in decays]
        shapes.append((1.0 * risen * (since < 0), 0))
    templates, penalties = map(np.array, zip(*shapes, strict=True))
    amplitude, error = window.match(templates)
    best = (np.maximum(amplitude / error, 0) ** 2 - penalties).max()
    assert stellar_evidence(window, offset, DAYS) == pytest.approx(best, rel=1e-9)
    assert best / 2 <= stellar_evidence(window, offset, DAYS, best / 2) <= 1.001 * best
