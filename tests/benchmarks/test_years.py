import numpy as np
import pytest

from benchmarks import years
from benchmarks.years import Curve


def test_the_seam_is_near_one_without_a_jump_and_grows_with_it():
    time = np.arange(100, 1000, 0.02)
    flux, starts = np.random.default_rng(0).normal(0, 1e-3, len(time)), np.arange(130, 1000, 30)
    time = time + np.searchsorted(starts, time)  # a day's gap at each
    starts = starts + np.arange(len(starts)) + 0.5
    assert years.seam(Curve(time, flux), starts) == pytest.approx(1, abs=0.4)
    assert years.seam(Curve(time, flux + 2e-3 * (np.searchsorted(starts, time) % 2)), starts) > 5


def test_real_stars_keep_injected_signals_over_four_years(more_data):
    figures = years.score_real(years.read_years(more_data / "years"), seeds=[0])["joined"]
    shares = {name: share for name, share in figures.items() if name.startswith("kept")}
    assert shares == pytest.approx(dict.fromkeys(shares, 1), abs=0.3)
    assert len(shares) == 8
    assert figures["invented"] <= 1
    assert figures["seam"] < 1.15
    assert figures["seam p90"] < 1.8
