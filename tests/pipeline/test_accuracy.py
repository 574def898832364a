"""Guards on the figures of docs/benchmarks.md, at a size that runs in seconds."""

import numpy as np
import pytest

from benchmarks import scores
from benchmarks.contenders import Sample, least_squares, ours, read_samples
from pdc_dask.datamodels.flags import Flag
from tests.pipeline.channels import corrected, errors, simulated, with_signal


@pytest.fixture(scope="module")
def figures():
    channel = simulated(300, 1, step_share=0.15)
    sample = Sample(channel.key, channel.grid, channel.stars)
    outputs = {method: ours(sample, method) for method in ("multiscale", "map")}
    outputs["baseline"] = least_squares(sample)
    return {name: scores.against_truth(output, channel.truth) for name, output in outputs.items()}


@pytest.mark.parametrize("kind", ["quiet", "fast", "medium", "slow", "p90"])
def test_multiscale_halves_the_error_of_least_squares(figures, kind):
    assert figures["multiscale"][f"error {kind}"] < 0.48 * figures["baseline"][f"error {kind}"]


@pytest.mark.parametrize("kind", ["quiet", "slow"])
def test_map_beats_least_squares(figures, kind):
    assert figures["map"][f"error {kind}"] < figures["baseline"][f"error {kind}"]


def test_multiscale_keeps_transits_adds_no_noise_and_finds_steps(figures):
    found = figures["multiscale"]
    assert found["coverage"] == 1
    assert found["added noise"] < 0.06
    assert found["transit depth error p90"] < 0.07
    assert found["steps found"] >= 0.85
    assert found["false steps"] <= 0.01
    assert found["error with step"] < 1


def test_the_stated_trend_uncertainty_is_calibrated():
    channel = simulated(300, 1, step_share=0.15)
    result = corrected(channel)
    ratio = (
        errors(result, channel.truth) * channel.truth.noise * 1e6 / result.summary.trend_uncertainty
    )
    assert 0.6 < np.median(ratio) < 1.2
    assert np.percentile(ratio, 90) < 2


@pytest.mark.parametrize(("days", "least"), [(3, 0.97), (10, 0.95), (25, 0.85)])
def test_the_brightest_of_twenty_stars_does_not_erase_its_own_rotation(days, least):
    channel = simulated(20, 2)
    row = np.argmin(np.where(channel.truth.kinds == "quiet", channel.truth.noise, np.inf))
    signal = 2e-3 * np.sin(2 * np.pi * channel.grid.cadence * channel.grid.cadence_days / days)
    change = (
        corrected(channel, flux=with_signal(channel, row, signal)).relative
        - corrected(channel).relative
    )
    assert least < scores.kept_share(signal, change[row] * channel.stars.crowding[row]) < 2 - least


def test_blended_stars_do_not_erase_each_other():
    channel = simulated(40, 3, days=30)
    rows = np.argsort(channel.truth.noise)[:2]
    flicker = np.convolve(
        np.random.default_rng(0).normal(size=channel.grid.length), np.ones(5), "same"
    )
    change = corrected(channel, flux=with_signal(channel, rows, 5e-4 * flicker)).relative
    change -= corrected(channel).relative
    for row in rows:
        assert scores.kept_share(5e-4 * flicker, change[row] * channel.stars.crowding[row]) > 0.95


def test_the_number_of_vectors_follows_the_data():
    channel, random = simulated(80, 4, days=40), np.random.default_rng(0)
    stars, time = channel.stars, np.linspace(0, 1, channel.grid.length)

    def strengths(count):
        shapes = np.sin(40 * np.arange(1, count + 1)[:, None] * time)
        flux = 1 + 1e-3 * random.normal(size=(80, count)) @ shapes
        flux += 1e-4 * random.normal(size=flux.shape)
        plain = {
            "quality": 0 * stars.quality,
            "time": np.ones(flux.shape),
            "motion": stars.motion * np.nan,
        }
        result = corrected(channel, flux=flux.astype("f4"), **plain)
        return result.solution.cbvs.basis.std(axis=1) * result.summary.fit.coefficients.std(axis=0)

    few, many = strengths(2), strengths(9)
    assert (np.count_nonzero(few > 1e-4), np.count_nonzero(many > 1e-4)) == (2, 9)
    assert few[2:].max() < 1e-5  # a tenth of the noise
    assert len(few) + 4 < len(many)


@pytest.mark.parametrize("method", ["multiscale", "map"])
def test_an_attitude_tweak_leaves_no_offset(method):
    channel = simulated(40, 5, days=40, tweak=True)
    (at,) = np.flatnonzero(channel.stars.quality[0] & 1)
    quiet = np.flatnonzero(channel.truth.kinds == "quiet")
    flux = with_signal(
        channel,
        quiet[0],
        15 * channel.truth.noise[quiet[0]] * (np.arange(channel.grid.length) > at),
    )
    result = corrected(channel, f"cotrend.method={method}", flux=flux)
    error = (result.relative - scores.relative(channel.truth.clean))[quiet]
    jump = np.nanmean(error[:, at : at + 20], axis=1) - np.nanmean(error[:, at - 20 : at], axis=1)
    left = np.abs(jump / channel.truth.noise[quiet])
    assert left[0] < 1.5
    assert np.median(left) < 0.4
    assert not (result.series.flags[:, at - 3 : at + 4] & Flag.STEP).any()


@pytest.mark.parametrize(("mission", "limit"), [("tess", 0.3), ("k2", 1.0)])
def test_other_missions_go_through_the_same_pipeline(mission, limit):
    channel = simulated(24, 6, mission=mission, days=14 if mission == "tess" else 40)
    assert np.median(errors(corrected(channel), channel.truth)) < limit


@pytest.mark.parametrize("unit", ["q02_ch04", "q09_ch32", "q10_ch04", "q17_ch32"])
def test_real_units_match_the_archive(real_data, unit):
    (sample,) = read_samples(real_data / "kepler" / unit)
    archive, days = sample.without_gaps(sample.archive), sample.grid.cadence_days
    best, paper = (
        scores.against_archive(ours(sample, m).flux, archive, days) for m in ("multiscale", "map")
    )
    assert min(best["coverage"], paper["coverage"]) >= 0.99
    assert best["transit noise"] < 1.003
    assert best["transit noise p90"] < 1.08
    assert best["white noise"] < 1.01
    assert best["quiet scatter"] < 1.1
    assert paper["transit noise"] < 1.1
