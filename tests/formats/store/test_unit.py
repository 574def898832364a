import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from pdc_dask.datamodels.errors import InputError, OutputError
from pdc_dask.datamodels.flags import Note
from pdc_dask.formats.results.dataset import lazy_dataset
from pdc_dask.formats.store.record import read_record
from pdc_dask.formats.store.unit import Store, finish_store, read_model, write_block
from pdc_dask.formats.store.variables import STORED, arrays_of
from tests.formats.stores import make_up, simulated_files


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return simulated_files(tmp_path_factory.mktemp("input"), stars=5)


@pytest.fixture
def made(tmp_path, files):
    return make_up(tmp_path, files)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("vectors", "optional"), [(3, True), (0, False)])
def test_plain_xarray_reads_every_value(tmp_path, files, vectors, optional):
    made = make_up(tmp_path, files, vectors=vectors, optional=optional).write()
    dataset = xr.open_zarr(made.path)
    expected = arrays_of(made.corrected) | arrays_of(made.solution)
    assert set(dataset.variables) == {n for n, v in STORED.items() if optional or not v.optional}
    assert dataset.flux.chunks[0] == (2, 2, 1)
    assert set(dataset.indexes) == {"star", "cadence"}
    dataset.load()
    for name, values in expected.items():
        assert_array_equal(dataset[name].values, values, strict=True, err_msg=name)
    xr.testing.assert_identical(lazy_dataset(Store(made.path)), dataset)


@pytest.mark.filterwarnings("error")
def test_zarr_needs_no_consolidated_metadata(made):
    root = zarr.open_group(made.write().path, mode="r", use_consolidated=False)
    assert_array_equal(dict(root.arrays())["flux"][:], made.corrected.flux)
    assert root["inputs"].attrs["target"] == made.solution.summary.target.tolist()


@pytest.mark.filterwarnings("error")
def test_plain_zarr_and_xarray_open_the_list_of_inputs(made):
    path = made.write().path
    for attributes in (
        zarr.open_group(path, mode="r")["inputs"].attrs,
        xr.open_zarr(path, group="inputs").attrs,
        xr.open_zarr(path / "inputs").attrs,
        xr.open_datatree(path, engine="zarr")["inputs"].attrs,
    ):
        assert attributes["path"] == [file.source.path for file in made.unit.files]


def test_lazy_dataset_indexes_like_an_array(made):
    dataset, flux = lazy_dataset(Store(made.write().path)), made.corrected.flux
    for key in (3, -1, (2, 7), np.s_[::-2, 5:9], ([4, 0, 0], 7), np.s_[2:2], (1, [9, 3])):
        assert_array_equal(dataset.flux[key].values, flux[key], strict=True)
    assert_array_equal(pickle.loads(pickle.dumps(dataset)).flux.chunk().compute(), flux)


def test_reads_back_model_unit_and_record(tmp_path, files):
    notes = [0, Note.CONSTANT_FLUX, Note.NO_REGRESSORS, Note.NO_PRIOR, 0]
    goodness = [0.1, np.nan, 0.5, 0.75, np.nan]
    made = make_up(tmp_path, files, notes=notes, goodness=goodness, steps_corrected=[0, 0, 0, 2, 0])
    targets = made.write().solution.summary.target
    model = read_model(made.path, targets=[targets[4], 1, targets[1]])
    assert model.grid == made.grid
    assert (model.cbvs.method, model.solution.variability_scale) == ("map", 2.5)
    assert model.cbvs.pool_weight is None
    assert_array_equal(model.cbvs.basis, made.solution.cbvs.basis)
    assert_array_equal(model.targets, targets[[1, 4]])
    assert_array_equal(model.corrected.trend, made.corrected.trend[[1, 4]])
    assert len(read_model(made.path, targets=[1]).corrected) == 0
    store = Store(made.path)
    assert (store.record.unit, tuple(store.files())) == (made.unit.key, made.unit.files)
    record = read_record(made.path)
    assert (record.unit, record.fingerprint, record.blocks) == (made.unit.key, "f1", 3)
    assert tuple(vars(record.summary).values()) == (1, 2, 1, 0.5)


def test_unfinished_store_shows_no_arrays_and_cannot_be_finished(made):
    made.start()
    made.write_blocks(skip=1)
    with pytest.raises(OutputError, match="lacks block 1"):
        finish_store(made.path, made.solution)
    assert read_record(made.path) is None
    assert "flux" not in zarr.open_group(made.path, mode="r")
    with pytest.raises(InputError, match="unfinished"):
        Store(made.path)


def test_overlapping_attempts_leave_whole_chunks_and_no_debris(made):
    made.start()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(made.write_blocks, [None] * 4))
    (made.path / "flux" / ".killed.partial").write_bytes(b"half")
    for _ in range(2):
        finish_store(made.path, made.solution)
    assert_array_equal(Store(made.path).read("flux"), made.corrected.flux)
    assert not list(made.path.rglob("*.partial"))


@pytest.mark.parametrize(("index", "rows"), [(0, 1), (0, 3), (2, 2), (3, 1), (-1, 2)])
def test_a_block_must_be_exactly_its_chunk(made, index, rows):
    made.start()
    with pytest.raises(ValueError, match=f"block {index} of"):
        write_block(made.path, index, made.corrected.take(slice(rows)))


def test_solution_must_have_the_stores_stars_in_order(made):
    made.start()
    made.write_blocks()
    backwards = replace(made.solution, summary=made.solution.summary.take(np.s_[::-1]))
    with pytest.raises(ValueError, match="in their order"):
        finish_store(made.path, backwards)


def test_late_writer_does_not_revive_a_renamed_store(made, tmp_path):
    made.write().path.rename(tmp_path / "final")
    with pytest.raises(OutputError, match="vanished"):
        made.write_blocks()
    assert not made.path.exists()


@pytest.mark.parametrize("damage", ["missing", "empty", "cut", "flipped"])
def test_damaged_chunk_is_an_error_not_nan(made, damage):
    chunk = made.write().path / "flux" / "c.1.0"
    good = chunk.read_bytes()
    flipped = good[:99] + bytes([good[99] ^ 1]) + good[100:]
    if damage == "missing":
        chunk.unlink()
    else:
        chunk.write_bytes({"empty": b"", "cut": good[:-9], "flipped": flipped}[damage])
        with pytest.raises(ValueError, match="checksum"):
            zarr.open_array(made.path / "flux", mode="r")[2]
    dataset = lazy_dataset(Store(made.path))
    assert_array_equal(dataset.flux[0], made.corrected.flux[0])
    with pytest.raises(InputError, match=r"c\.1\.0"):
        dataset.flux[2].load()


def test_newer_format_is_refused(made):
    file = made.write().path / "zarr.json"
    root = json.loads(file.read_text())
    root["attributes"]["format_version"] = 2
    file.write_text(json.dumps(root))
    for read in (read_record, read_model):
        with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
            read(made.path)


def test_a_workers_export_imports_nothing_heavy(made, tmp_path):
    script = (
        "import sys; from pdc_dask.formats.store.record import read_record;"
        "assert read_record(sys.argv[1]) and 'numpy' not in sys.modules;"
        "from pdc_dask.formats.exports.curves import export_block;"
        "export_block(sys.argv[1], 0, sys.argv[2]);"
        "print({'astropy', 'xarray', 'zarr', 'scipy', 'pandas'} & sys.modules.keys())"
    )
    command = [sys.executable, "-c", script, made.write().path, tmp_path / "fits"]
    assert subprocess.check_output(command, text=True).strip() == "set()"
