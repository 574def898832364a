import shutil

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.store.unit import Store
from pdc_dask.report.stages import load_star
from pdc_dask.report.star import plot_star
from pdc_dask.report.walkthrough import draw_walkthrough
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel
from tests.report.runs import DEAD_STAR, FIRST_STAR, UNIT
from tests.workflow.helpers import run_here, simulate


def store_of(run):
    (path,) = (run / "units").glob("*.zarr")
    return Store(path)


def panels_of(figure):
    """By the first two words of their titles."""
    titles = {" ".join(axes.get_title("left").split()[1:3]): axes for axes in figure.axes}
    return {title: axes for title, axes in titles.items() if title}


def test_the_panels_show_the_stored_series(finished_run):
    store = store_of(finished_run)
    row = np.flatnonzero(store.read("steps_corrected"))[0]
    figure = draw_walkthrough(load_star(store, row))
    panels = panels_of(figure)
    assert list(panels) == [
        "Raw flux",
        "Coarse cotrending,",
        "Steps and",
        "The trend",
        "Result (VIII\N{EN DASH}X):",
        "Beside the",
        "Coefficients of",
    ]
    raw, coarse, steps, _, result, _, fit = panels.values()
    flux, flags = store.read("flux")[row], store.read("flags")[row]
    ppt = 1e3 / np.nanmedian(flux)
    expected = np.where(flags & 2, np.nan, ppt * flux - 1e3)
    np.testing.assert_allclose(result.lines[2].get_ydata(), expected, atol=1e-3)
    band = np.concatenate([path.vertices[:, 1] for path in result.collections[0].get_paths()])
    error = store.read("trend_err")[row, flags & 1 == 0] / store.read("flux_fraction")[row]
    assert band.max() == pytest.approx(2 * ppt * error.max(), abs=1e-3)
    assert np.nanstd(coarse.lines[2].get_ydata()) < np.nanstd(raw.lines[0].get_ydata())
    assert np.nanmedian(steps.lines[2].get_ydata()) == pytest.approx(0, abs=1e-3)
    (drop,) = (line for line in steps.lines if line.get_label().startswith("drops"))
    assert drop.get_xdata()[0] == pytest.approx(
        store.read("time")[row, flags & 4 != 0][0], abs=1e-6
    )

    posterior = figure.axes[6].lines[-1]
    peak = posterior.get_xdata()[np.argmax(posterior.get_ydata())]
    rms = store.read("basis")[0].std()
    assert peak == pytest.approx(1e3 * store.read("coefficients")[row, 0] * rms)
    legend = [text.get_text().split()[0] for text in fit.get_legend().texts]
    assert legend == ["prior", "likelihood", "posterior"]


def test_an_uncorrected_star_says_why(finished_run, tmp_path):
    figure = draw_walkthrough(load_star(store_of(finished_run), DEAD_STAR - FIRST_STAR))
    assert list(panels_of(figure)) == ["Raw flux,"]
    assert any("too few valid cadences" in text.get_text() for text in figure.texts)
    (path,) = plot_star(finished_run, DEAD_STAR, tmp_path / "new" / "star.pdf")
    assert path.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("name", "panel", "absent"),
    [("map", "Without harmonics", "Beside the"), ("ls", "Steps and", "Coarse cotrending,")],
)
def test_other_methods_and_missions(other_runs, name, panel, absent):
    panels = panels_of(draw_walkthrough(load_star(store_of(other_runs[name]), 0)))
    assert panel in panels
    assert absent not in panels


def test_short_cadence_is_binned_so_that_wild_cadences_do_not_set_the_scale(tmp_path):
    simulate(tmp_path / "in", days=4)
    (file,) = simulate(tmp_path / "in", days=4, stars=1, short_cadence=True)
    with fits.open(file, "update") as hdus:
        hdus[1].data["SAP_FLUX"][3010:3016] *= 0.5
    run = run_here(tmp_path / "in", tmp_path / "run").path
    (path,) = (run / "units").glob("*short*.zarr")
    star = load_star(Store(path), 0)
    panels = panels_of(draw_walkthrough(star))
    raw, result = panels["Raw flux"], panels["Result (VIII\N{EN DASH}X):"]
    assert len(raw.lines[0].get_ydata()) == len(star.time)
    assert raw.get_ylim()[0] < -400 < -50 < result.get_ylim()[0]
    flux, width = star.series.flux, star.bin_width
    assert (width, "30 min" in result.get_ylabel()) == (31, True)
    expected = 1e3 * (np.median(flux[width : 2 * width]) / np.nanmedian(flux) - 1)
    assert result.lines[2].get_ydata()[1] == pytest.approx(expected, abs=1e-3)
    assert len(plot_star(run, FIRST_STAR)) == 2


def test_an_applied_star_is_saved_in_its_run(other_runs):
    (path,) = plot_star(other_runs["apply"], FIRST_STAR)
    assert path == other_runs["apply"] / "report" / "stars" / f"{FIRST_STAR}-{UNIT}.png"
    with Image.open(path) as image:
        assert image.height > image.width == 1500


def test_each_unit_of_a_star_gets_a_file_even_without_its_input(tmp_path):
    for period in (9, 10):
        write_channel(simulate_channel(1, days=3, period=period), tmp_path / "in" / str(period))
    run = run_here(tmp_path / "in", tmp_path / "run", method="ls").path
    shutil.rmtree(tmp_path / "in")
    paths = plot_star(run, FIRST_STAR, tmp_path / "star.svg")
    assert [path.name for path in paths] == [f"star-kepler-q{q}-ch32.svg" for q in ("09", "10")]
    assert plot_star(run, FIRST_STAR, tmp_path / "one.svg", unit=UNIT) == [tmp_path / "one.svg"]


def test_mistakes_are_named(finished_run, tmp_path):
    with pytest.raises(InputError, match="star 7 is not in any finished unit"):
        plot_star(finished_run, 7)
    with pytest.raises(InputError, match="no finished unit 'q9'"):
        plot_star(finished_run, FIRST_STAR, unit="q9")
    with pytest.raises(InputError, match=r"end its name in \.png"):
        plot_star(finished_run, FIRST_STAR, tmp_path / "star.fits")


def test_a_normalised_flux_is_not_labelled_as_electrons(more_data, tmp_path):
    run_here(next(more_data.glob("other_pipelines/*qlp*")), tmp_path / "run", method="ls")
    raw = draw_walkthrough(load_star(store_of(tmp_path / "run"), 0)).axes[0]
    assert raw.get_title("left").endswith("median 1 as given")
