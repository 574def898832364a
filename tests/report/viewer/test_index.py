"""Finding and ranking the stars of a run."""

from dataclasses import replace

import numpy as np
import pytest

from pdc_dask import InputError, Note
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.report.viewer.index import StarIndex
from tests.formats.stores import make_up, simulated_files
from tests.report.runs import FIRST_STAR


@pytest.fixture
def run(tmp_path):
    """Three stars in two quarters."""
    for period, goodness, notes in [
        (10, [0.9, 0.6, 0.99], [0, 0, Note.NO_REGRESSORS]),
        (9, [0.7, np.nan, 0.8], [0, 0, 0]),
    ]:
        files = simulated_files(tmp_path / str(period), days=2, period=period)
        make_up(tmp_path / "run", files, goodness=goodness, notes=np.int32(notes)).write()
    return RunFolder(tmp_path / "run")


def test_a_star_is_found_by_any_spelling_of_its_own_catalogue(run):
    index = StarIndex(run)
    for spelling in ("4200001", "KIC 004200001", "kplr004200001", " kic-4,200,001 "):
        star, units = index.find(spelling)
        assert (str(star), [unit.period for unit in units]) == ("KIC 4200001", [9, 10])
    for absent in ("TIC 4200001", "4200003", "9" * 18):
        with pytest.raises(InputError, match="in no finished unit"):
            index.find(absent)


def test_each_star_is_ranked_once_by_its_worst_unit(run):
    index = StarIndex(run)
    assert [(ranked.star, ranked.unit) for ranked in index.worst("goodness", 0, 9)] == [
        ("KIC 4200002", "kepler-q10-ch32"),
        ("KIC 4200001", "kepler-q10-ch32"),
        ("KIC 4200000", "kepler-q09-ch32"),
    ]
    assert index.worst("goodness", 2, 1)[0].value == pytest.approx(0.7)
    _, noisier, quieter = index.worst("transit_noise", 0, 3)
    assert noisier.value > quieter.value


def test_one_number_in_two_catalogues_is_two_stars(run, tmp_path):
    files = simulated_files(tmp_path / "tess", stars=1, days=1, mission="tess")
    made = make_up(run.path, files, target=[FIRST_STAR])
    made.unit = replace(made.unit, files=(replace(made.unit.files[0], target=FIRST_STAR),))
    made.write()
    index = StarIndex(run)
    assert index.stars == 4
    assert [unit.mission for unit in index.find(f"tic {FIRST_STAR}")[1]] == ["tess"]
    with pytest.raises(InputError, match=f"KIC {FIRST_STAR} or TIC {FIRST_STAR}"):
        index.find(FIRST_STAR)


def test_a_damaged_unit_is_named_and_the_rest_are_served(run):
    (run.store("kepler-q09-ch32") / "target" / "c.0").write_bytes(b"torn")
    index = StarIndex(run)
    assert (index.left_out, index.stars) == ({"kepler-q09-ch32": "damaged"}, 3)
