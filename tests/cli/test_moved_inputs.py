"""A moved, copied or touched input is the same input; one that is gone costs no export."""

import gzip
import json
import os
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.timeseries import TimeSeries

from pdc_dask.formats.inputs import sources
from tests.workflow.helpers import STARS, UNITS, identities, simulate

UNIT = UNITS[1]


@pytest.fixture
def project(call, archive):
    shutil.copytree(archive / "q09-ch32" / "fits", "project/in")
    call(0, "run", "project/in", "--out", "project/run", "--fits", "--block-size", 10)
    return Path("project")


def made_without_input(folder):
    exports = sorted(Path(folder, UNIT).iterdir())
    assert len(exports) == STARS
    return [file.name for file in exports if fits.getheader(file).get("NOINPUT")]


def forget_digests(run):
    """As version 0.1 wrote the list of inputs."""
    listed = run / "units" / f"{UNIT}.zarr" / "inputs" / "zarr.json"
    group = json.loads(listed.read_text())
    del group["attributes"]["digest"]
    listed.write_text(json.dumps(group))


@pytest.mark.parametrize("has_digests", [True, False])
def test_a_copied_project_is_exported_from_the_files_that_are_unchanged(call, project, has_digests):
    if not has_digests:
        forget_digests(project / "run")
    shutil.copytree(project, "far/away", copy_function=shutil.copy)
    shutil.rmtree(project)
    assert "warning" not in call(0, "export", "far/away/run", "--out", "x")
    assert made_without_input("x") == []

    changed = sorted(Path("far/away/in").iterdir())[13]
    with fits.open(changed, "update") as hdus:
        hdus[1].data["SAP_FLUX"] *= 2
    assert "1 star exported from the store alone" in call(0, "export", "far/away/run", "--out", "y")
    assert made_without_input("y") == [changed.name]


@pytest.mark.parametrize("change", ["move", "touch", "gzip", "tar"])
def test_the_same_content_is_not_corrected_again(call, project, change, monkeypatch):
    before, inputs = identities(project / "run"), project / "in"
    if change == "move":
        inputs = inputs.rename("another-name")
    elif change == "tar":
        with tarfile.open(inputs := "all.tar", "w") as tar:
            tar.add(project / "in")
        shutil.rmtree(project / "in")
    for file in list(Path(inputs).glob("*")):
        os.utime(file, (1, 1))
        if change == "gzip":
            file.with_suffix(".fits.gz").write_bytes(gzip.compress(file.read_bytes(), 1))
            file.unlink()
    said = call(0, "run", inputs, "--out", project / "run")
    assert ("1 of them corrected earlier" in said, "warning" in said) == (True, False)
    assert identities(project / "run") == before
    assert made_without_input(project / "run" / "fits") == []
    assert "warning" not in call(0, "export", project / "run", "--out", "x")

    monkeypatch.setattr(sources, "_open_unchanged", None)  # the next resume reads no input
    assert "0 files set aside" in call(0, "run", inputs, "--out", project / "run", "--fits")


def test_an_earlier_whole_export_is_not_exchanged_for_a_poorer_one(call, project):
    call(0, "export", project / "run", "--out", "x")
    shutil.rmtree(project / "in")
    assert "For 24 of them an earlier" in call(0, "export", project / "run", "--out", "x")
    assert made_without_input("x") == []


@pytest.mark.parametrize(("mission", "channel"), [("kepler", 32), ("k2", 32), ("tess", 14)])
def test_an_export_from_the_store_alone_has_the_same_numbers(call, tmp_path, mission, channel):
    import lightkurve

    simulate(tmp_path / "in", 4, channel, stars=2, days=3, mission=mission)
    call(0, "run", "in", "--out", "run", "--fits", "--method", "ls", "--block-size", 1)
    shutil.rmtree("in")
    assert "2 stars exported from the store alone" in call(0, "export", "run", "--out", "x")
    whole = max(Path("run/fits").glob("*/*.fits"))
    alone = Path("x", *whole.parts[-2:])
    quality = "QUALITY" if mission == "tess" else "SAP_QUALITY"
    with fits.open(whole) as theirs, fits.open(alone) as ours:
        ours.verify("exception")
        assert all(hdu.verify_checksum() == 1 for hdu in ours)
        for name in ("TIME", "CADENCENO", "SAP_FLUX", "PDCSAP_FLUX", "PDCSAP_FLUX_ERR", quality):
            np.testing.assert_array_equal(ours[1].data[name], theirs[1].data[name], name)
        assert ours["PDC"].data.tobytes() == theirs["PDC"].data.tobytes()
        for keyword in ("CROWDSAP", "FLFRCSAP", "PDCSTAT", "BJDREFI", "RA_OBJ", "OBJECT"):
            assert ours[1].header[keyword] == theirs[1].header[keyword]
    curves = [lightkurve.read(str(file)) for file in (whole, alone)]
    assert (type(curves[0]), curves[0].targetid) == (type(curves[1]), curves[1].targetid)
    np.testing.assert_array_equal(curves[0].flux.value, curves[1].flux.value)
    assert len(TimeSeries.read(alone, format=f"{'tess' if mission == 'tess' else 'kepler'}.fits"))
