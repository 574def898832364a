import numpy as np
import pytest
from astropy.io import fits

import pdc_dask
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel
from tests.release.released import unpack
from tests.report.browsing import browser, chromium
from tests.report.runs import BROKEN_NAME, STAR_NAME
from tests.workflow.helpers import run_here

__all__ = ["browser", "chromium"]


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    """A unit with an archive flux and a dead star, one too short to correct, and a broken file."""
    folder = tmp_path_factory.mktemp("inputs")
    channel = simulate_channel(60, days=10, step_share=0.2)
    paths = write_channel(channel, folder / "full")
    for path, clean in zip(paths, channel.truth.clean, strict=True):
        with fits.open(path, mode="update") as hdus:
            # Twice the true variation, so that our noise over the archive's is known.
            hdus[1].data["PDCSAP_FLUX"] = 1000 * (2 * clean - 1)
            if path == paths[5]:
                hdus[1].data["SAP_FLUX"] = np.nan
    paths[5].rename(paths[5].with_name(STAR_NAME))
    write_channel(simulate_channel(2, days=1, channel=1), folder / "thin")
    (folder / BROKEN_NAME).write_text("<html>Not found</html>")
    return folder


@pytest.fixture(scope="session")
def finished_run(inputs, tmp_path_factory):
    """Shared: a test that changes anything but the report must copy it."""
    out = tmp_path_factory.mktemp("runs") / "run"
    with pytest.warns(UserWarning, match="kepler-q09-ch01"):
        run_here(inputs, out)
    return out


@pytest.fixture(scope="session")
def other_runs(inputs, finished_run, tmp_path_factory):
    """Runs of the other methods, missions and commands, by name."""
    folder = tmp_path_factory.mktemp("others")
    write_channel(simulate_channel(20, days=10, mission="k2"), folder / "k2-files")
    write_channel(simulate_channel(2, days=3, mission="tess"), folder / "tess-files")
    harmonics = {"harmonics.enabled": True}
    run_here(folder / "k2-files/fits", folder / "map", method="map", settings=harmonics)
    run_here(folder / "tess-files/fits", folder / "ls", method="ls")
    pdc_dask.apply(finished_run, min(inputs.glob("full/fits/kplr*")), folder / "apply")
    return {name: folder / name for name in ("map", "ls", "apply")}


@pytest.fixture(scope="session")
def joined_run(tmp_path_factory):
    """Twelve stars of three quarters, joined. Shared, as `finished_run` is."""
    return pdc_dask.join(unpack(tmp_path_factory.mktemp("joined")) / "run").path
