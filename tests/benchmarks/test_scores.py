from dataclasses import replace

import numpy as np
import pytest

from benchmarks import scores
from benchmarks.scores import Output
from pdc_dask.simulation.channel import simulate_channel


@pytest.fixture(scope="module")
def channel():
    return simulate_channel(60, days=30, step_share=0.3, transit_share=0.5)


def test_the_truth_itself_scores_perfectly(channel):
    truth = channel.truth
    steps = np.arange(channel.grid.length) == truth.step_at[:, None]
    figures = scores.against_truth(Output(truth.clean, steps), truth)
    assert figures.pop("coverage") == figures.pop("steps found") == 1
    assert set(figures.values()) == {0}


def test_known_faults_give_known_figures(channel):
    truth = channel.truth
    extra = np.random.default_rng(0).normal(size=truth.clean.shape) * truth.noise[:, None] / 2
    late = np.arange(channel.grid.length) == truth.step_at[:, None] + 4
    stated = np.broadcast_to(truth.noise[:, None] / 4, extra.shape)
    figures = scores.against_truth(Output(truth.clean + extra, late, stated), truth)
    assert figures["error quiet"] == pytest.approx(0.5, rel=0.03)
    assert figures["added noise"] == pytest.approx(0.5, rel=0.03)
    assert figures["trend error / stated"] == pytest.approx(2, rel=0.03)
    assert figures["trend within 2 sigma"] == pytest.approx(0.683, abs=0.01)
    assert (figures["steps found"], figures["false steps"]) == (0, 1)
    shallow = scores.against_truth(Output(truth.clean - 0.2 * truth.transits), truth)
    assert shallow["transit depth error p90"] == pytest.approx(0.2, rel=0.02)


def test_a_method_gains_nothing_by_dropping_stars(channel):
    flux = np.where(channel.truth.kinds[:, None] == "quiet", np.nan, channel.truth.clean)
    figures = scores.against_truth(Output(flux), channel.truth)
    assert figures["error quiet"] == np.inf
    assert figures["coverage"] == pytest.approx(np.mean(channel.truth.kinds != "quiet"))


def test_a_noisier_copy_of_the_archive_scores_its_factor(channel):
    archive = channel.truth.clean.astype(float)
    figures = scores.against_archive(1.2 * archive - 0.2, archive, channel.grid.cadence_days)
    for name in ("transit noise", "transit noise p90", "white noise", "quiet scatter"):
        assert figures[name] == pytest.approx(1.2, rel=2e-3)
    assert figures["distance"] == pytest.approx(0.2, rel=2e-3)


def test_kept_shares_allow_for_crowding(channel):
    stars = replace(channel.stars, crowding=np.full(60, 0.5))
    injection = scores.draw_injection(stars.flux, channel.grid, seed=0)
    plain = channel.truth.clean
    injected = plain + 0.7 * injection.signals / 0.5
    kept = scores.kept_shares(injection, injected, plain, stars.crowding)
    assert set(injection.kinds) == {"", *scores.SIGNALS}
    np.testing.assert_allclose(kept[injection.kinds != ""], 0.7, rtol=0.05)
    assert np.isnan(kept[injection.kinds == ""]).all()
