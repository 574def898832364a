"""Short cadence depends on the long cadence of its channel."""

import shutil

import pytest
from astropy.io import fits

import pdc_dask
from pdc_dask import Note
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from tests.workflow.helpers import assert_same_numbers, run_here, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.* failed. :UserWarning")


@pytest.fixture
def inputs(tmp_path):
    simulate(tmp_path / "in", days=6)
    simulate(tmp_path / "in", days=6, stars=2, short_cadence=True)
    return tmp_path / "in"


def short_store(run):
    (name,) = (name for name in RunFolder(run).finished() if "short" in name)
    return Store(RunFolder(run).store(name))


def has_model(run):
    store = short_store(run)
    notes = store.read("notes")
    with_model = store.record.method not in ("solo", "ls")
    assert ((notes & Note.NO_LONG_CADENCE) == 0).tolist() == [with_model] * len(notes)
    assert not (notes & Note.NOT_IN_LONG_CADENCE).any()
    return with_model


def test_short_cadence_waits_for_the_long_and_is_redone_with_it(inputs, client, tmp_path):
    first = pdc_dask.run(inputs, tmp_path / "run", client=client)
    assert has_model(first.path)
    assert_same_numbers(first.path, run_here(inputs, tmp_path / "here").path, first.done)
    assert run_here(inputs, first.path).reused == first.done

    max((inputs / "q09-ch32" / "fits").iterdir()).unlink()
    again = run_here(inputs, first.path)
    assert (again.done, again.reused) == (first.done, [])


def test_long_cadence_from_an_earlier_command_serves(inputs, tmp_path):
    out = tmp_path / "run"
    alone = run_here(inputs / "q09-ch32-short", out)
    assert not has_model(out)
    assert [count for text, count in alone.fallbacks.items() if "fitted alone" in text] == [2]
    run_here(inputs / "q09-ch32", out)
    assert run_here(inputs / "q09-ch32-short", out).reused == []
    assert has_model(out)
    assert len(run_here(inputs, out).reused) == 2


@pytest.mark.parametrize(("method", "failed"), [("map", ["kepler-q09-ch32"]), ("multiscale", [])])
def test_short_cadence_runs_unmodeld_when_the_long_is_thin(inputs, tmp_path, method, failed):
    out = run_here(inputs, tmp_path / "run", method=method).path
    for file in sorted((inputs / "q09-ch32" / "fits").iterdir())[3:]:
        file.unlink()
    result = run_here(inputs, out, method=method)
    assert list(result.failed) == failed
    assert not has_model(out)
    assert run_here(inputs, out, method=method).reused == result.done
    assert result.done == RunFolder(out).status().done


def test_a_lone_star_is_served_by_its_pooled_module(tmp_path):
    simulate(tmp_path / "in", days=6)
    simulate(tmp_path / "in", days=6, channel=30, stars=1)
    simulate(tmp_path / "in", days=6, channel=30, stars=1, short_cadence=True)
    assert run_here(tmp_path / "in", tmp_path / "run", pool="module").ok
    assert has_model(tmp_path / "run")


def test_a_month_whose_first_cadence_moves_is_not_held_twice(inputs, tmp_path):
    shutil.rmtree(inputs / "q09-ch32")
    before = run_here(inputs, tmp_path / "run", fits=True)
    for file in inputs.rglob("*.fits"):
        with fits.open(file, "update") as hdus:
            hdus[1].data = hdus[1].data[100:]
    after = run_here(inputs, before.path, fits=True)
    assert after.done != before.done
    assert RunFolder(before.path).status().done == after.done
    assert not (before.path / "fits" / before.done[0]).exists()
