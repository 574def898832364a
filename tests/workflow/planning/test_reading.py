"""A run reads its inputs once, and ends as if it had first read them all in full."""

import gzip
import io
import shutil
import tarfile
from pathlib import Path
from unittest import mock

import pytest
from astropy.io import fits

import pdc_dask
from pdc_dask.formats.inputs import scan
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store import input_list
from pdc_dask.formats.store.unit import Store
from pdc_dask.workflow.execution.graph import evaluate
from pdc_dask.workflow.export.writers import export_graph
from tests.workflow.helpers import STARS, UNITS, assert_same_numbers, run_here, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.* was set aside:UserWarning")


@pytest.fixture
def bytes_read(monkeypatch):
    """Counts what the operating system hands over from files below a folder, buffers included."""
    counts, real_open = {}, io.open

    class Counted(io.FileIO):
        def readinto(self, buffer):
            count = super().readinto(buffer)
            counts[self.name] = counts.get(self.name, 0) + count
            return count

        readall = io.RawIOBase.readall
        read = io.RawIOBase.read

    def counting_open(file, mode="r", buffering=-1, *arguments, **options):
        if mode != "rb" or not str(file).endswith((".fits", ".gz", ".tar")):
            return real_open(file, mode, buffering, *arguments, **options)
        size = buffering if buffering > 0 else io.DEFAULT_BUFFER_SIZE
        return io.BufferedReader(Counted(str(file)), size)

    monkeypatch.setattr("io.open", counting_open)
    monkeypatch.setattr("builtins.open", counting_open)
    return counts


def times_read(counts, inputs, out):
    counts.clear()
    result = run_here(inputs, out)
    assert result.ok
    return sum(counts.values()) / sum(f.stat().st_size for f in inputs.rglob("*") if f.is_file())


def run_after_a_full_scan(inputs, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(scan, "read_first_header", lambda source: None)
        return run_here(inputs, out)


def assert_same_run(ours, theirs):
    assert (ours.done, ours.reused, ours.failed) == (theirs.done, theirs.reused, theirs.failed)
    assert (ours.set_aside, ours.fallbacks) == (theirs.set_aside, theirs.fallbacks)
    assert_same_numbers(ours.path, theirs.path, theirs.done)
    runs = RunFolder(ours.path), RunFolder(theirs.path)
    assert runs[0].status() == runs[1].status()
    for name in theirs.done:
        one, other = (Store(run.store(name)) for run in runs)
        assert (one.record, one.listed_files()) == (other.record, other.listed_files())


@pytest.mark.parametrize("packing", ["plain", "one truncated", "gzip", "tar"])
def test_real_files_are_read_once_and_on_resuming_not_at_all(
    real_data, tmp_path, bytes_read, packing
):
    inputs = shutil.copytree(real_data / "kepler" / "q10_ch04", tmp_path / "in")
    files = sorted(inputs.iterdir())
    for file in files:
        content = file.read_bytes()
        file.unlink()
        content = gzip.decompress(content) if file.suffix == ".gz" else content
        file = inputs / file.name.removesuffix(".gz")
        if packing == "gzip":
            file.with_suffix(".fits.gz").write_bytes(gzip.compress(content, 1))
        elif packing == "tar":
            with tarfile.open(inputs / "all.tar", "a") as tar:
                member = tarfile.TarInfo(file.name)
                member.size = len(content)
                tar.addfile(member, io.BytesIO(content))
        else:
            is_cut = packing == "one truncated" and file.name in files[9].name
            file.write_bytes(content[: 30_000 if is_cut else None])
    assert 0.99 < times_read(bytes_read, inputs, tmp_path / "run") <= 1.1
    times_read(bytes_read, inputs, tmp_path / "run")
    assert len(bytes_read) == (packing == "one truncated")


def spoil(file, damage):
    """Leave the file's size and first header as they are."""
    with fits.open(file, "update") as hdus:
        table = hdus[1].data
        if damage == "repeated cadence":
            table["CADENCENO"][100] = table["CADENCENO"][101]
        elif damage == "renumbered":
            table["CADENCENO"] += 3
        elif damage == "other times":
            table["TIME"] += 1
        elif damage == "no flux":
            hdus[1].columns.change_name("SAP_FLUX", "SOMETHING")
        elif damage == "sound, but a cadence later":
            table["CADENCENO"] += 1
            table["TIME"] += hdus[1].header["TIMEDEL"]


@pytest.mark.parametrize(
    "damage",
    ["repeated cadence", "renumbered", "other times", "no flux", "sound, but a cadence later"],
)
@pytest.mark.parametrize("star", [0, 7])
def test_damage_that_no_header_shows_is_found(copy, tmp_path, monkeypatch, damage, star):
    shutil.rmtree(copy / "q10-ch32")
    file = sorted((copy / "q09-ch31" / "fits").iterdir())[star]
    spoil(file, damage)
    ours = run_here(copy, tmp_path / "run")
    assert [entry.file for entry in ours.set_aside] == [str(file)] * ("sound" not in damage)
    assert_same_run(ours, run_after_a_full_scan(copy, tmp_path / "full", monkeypatch))
    again = run_here(copy, tmp_path / "run")
    assert (again.reused, again.set_aside) == (UNITS[:2], ours.set_aside)


def test_a_damaged_file_changes_nothing_for_its_neighbours_on_a_cluster(copy, tmp_path, client):
    file = sorted((copy / "q09-ch32" / "fits").iterdir())[-1]
    packed = bytearray(gzip.compress(file.read_bytes()))
    packed[-8] ^= 1  # its checksum
    file.unlink()
    without = run_here(copy, tmp_path / "without", block_size=8)
    file.with_suffix(".fits.gz").write_bytes(packed)
    result = pdc_dask.run(copy, tmp_path / "run", client=client, block_size=8)
    assert ["CRC" in entry.reason for entry in result.set_aside] == [True]
    assert (result.stars, result.reused) == (3 * STARS - 1, [])
    assert_same_numbers(result.path, without.path)


def test_a_sound_copy_takes_the_place_of_a_damaged_one(copy, reference, tmp_path):
    file = sorted((copy / "q09-ch32" / "fits").iterdir())[7]
    shutil.copy(file, copy / "z.fits")
    spoil(file, "repeated cadence")
    (entry,) = run_here(copy, tmp_path / "run").set_aside
    assert (Path(entry.file), "appears twice" in entry.reason) == (file, True)
    assert_same_numbers(tmp_path / "run", reference)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_short_cadence_waits_until_its_long_cadence_is_known(tmp_path, monkeypatch, is_damaged):
    inputs, out = tmp_path / "in", tmp_path / "run"
    long = simulate(inputs)
    simulate(inputs, stars=2, short_cadence=True)
    if is_damaged:
        spoil(long[7], "repeated cadence")
    ours = run_here(inputs, out)
    assert_same_run(ours, run_after_a_full_scan(inputs, tmp_path / "full", monkeypatch))
    assert run_here(inputs, out).reused == ours.done
    shutil.rmtree(RunFolder(out).store(ours.done[0]))
    assert run_here(inputs, out).reused == ours.done[1:]
    assert RunFolder(out).status().done == ours.done


def test_an_export_reads_the_list_of_inputs_once_however_many_blocks(archive, tmp_path):
    run = RunFolder(run_here(archive / "q09-ch32", tmp_path / "run", block_size=4).path)
    with mock.patch.object(input_list, "read_columns", wraps=input_list.read_columns) as read:
        evaluate(export_graph(run.store(UNITS[1]), STARS // 4, tmp_path / "fits").calls)
    assert (read.call_count, len(list((tmp_path / "fits").iterdir()))) == (1, STARS)
