"""Tables as the command and `correct` use them."""

import numpy as np
import pytest

import pdc_dask
from pdc_dask import Flag, InputError, Note
from pdc_dask.cli import main
from tests.release.released import unpack

FIRST = 4200000


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("tables"))


def apply(root, out, table):
    path = out.with_suffix(".csv")
    path.write_text(table)
    arguments = ["apply", root / "run", root / "q09" / "fits", "--out", out, "--transits", path]
    return main(list(map(str, arguments)))


def test_each_row_of_a_catalogue_reaches_only_its_own_star(root, tmp_path, capsys):
    rows = [
        f"KIC {FIRST},2.500001,1003.2501,3",
        f"{FIRST + 1},2.5,,3",
        f"TIC {FIRST + 2},2.5,1003,3",
    ]
    table = "\n".join(["target,koi_period,koi_time0bk,koi_duration", *rows])
    assert apply(root, tmp_path / "out", table) == 0
    assert f"{FIRST + 1}, line 3: koi_time0bk is ''" in capsys.readouterr().err
    unit = pdc_dask.open_run(tmp_path / "out").unit()
    masked = unit["flags"].values & Flag.KNOWN_TRANSIT > 0
    hours = 24 * np.abs((unit.time.values[0] - 1003.2501 + 1.25) % 2.500001 - 1.25)
    inside = (hours < 1.5) & np.isfinite(unit.flux.values[0])
    assert inside.any() and masked[0, inside].all() and not masked[0, hours > 2.6].any()
    assert not masked[1:].any()
    assert np.flatnonzero(unit.notes.values & Note.EPHEMERIS_UNUSED).tolist() == [1]


def test_the_command_refuses_another_missions_prefix(root, tmp_path, capsys):
    table = f"target,period,epoch,duration\nTIC {FIRST},2.500001,1003.2501,3\n"
    assert apply(root, tmp_path / "out", table) == 2
    assert f"line 2 is about TIC {FIRST}" in capsys.readouterr().err
    assert main(["plot", str(root / "run"), f"TIC {FIRST}"]) == 2
    assert f"TIC {FIRST} is not in" in capsys.readouterr().err


def test_correct_refuses_another_missions_prefix():
    flux, time = np.ones((1, 200)), 808 + np.arange(200) * 0.02043359821692
    transits = {"target": ["TIC 7"], "period": [2.5], "epoch": [809.123], "duration": [3]}
    with pytest.raises(InputError, match="row 1 is about TIC 7"):
        pdc_dask.correct(flux, time, mission="Kepler", ids=[7], transits=transits)
    with pytest.raises(InputError, match="TIC 7 is not a Kepler target"):
        pdc_dask.correct(flux, time, mission="Kepler", ids=["TIC 7"])
