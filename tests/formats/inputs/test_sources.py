"""Reading from archives, and naming exports."""

import gzip
import io
import os
import tarfile

import numpy as np
import pytest

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import Source
from pdc_dask.formats.inputs import gzip_index
from pdc_dask.formats.inputs.sources import export_name, export_names, read_bytes
from tests.formats.archive_files import light_curve, scan_files, tar_of

CURVES = [light_curve(target) for target in (1, 2, 3)]
MEMBERS = {f"q9/{index}.fits": data for index, data in enumerate(CURVES)}


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_members_are_read_in_place_whatever_they_are_named(tmp_path, mode):
    members = {
        "../outside.fits": CURVES[0],
        str(tmp_path / "absolute.fits"): CURVES[1],
        "é" * 120 + "/packed.fits.gz": gzip.compress(CURVES[2]),
        "README": b"notes",
        "inner.tar": tar_of(MEMBERS),
    }
    found = scan_files(tmp_path / "in", {"download": tar_of(members, mode)})
    assert [read_bytes(record.source) for record in found.records[::-1]] == CURVES[::-1]
    assert export_names(found.records) == ["outside.fits", "absolute.fits", "packed.fits"]
    readme, inner = found.set_aside
    assert readme.file.endswith("download:README")
    assert "archive inside an archive" in inner.reason
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["download", "in"]


def test_a_link_in_an_archive_is_not_followed(tmp_path):
    (tmp_path / "real.fits").write_bytes(CURVES[0])
    link, stream = tarfile.TarInfo("link.fits"), io.BytesIO()
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "real.fits")
    with tarfile.open(fileobj=stream, mode="w") as archive:
        archive.addfile(link)
    found = scan_files(tmp_path / "in", {"a.tar": stream.getvalue()})
    assert not found.records
    assert "a link" in found.set_aside[0].reason


@pytest.mark.parametrize("into_third", [0, 100, 7000])
@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data)[:-8]])
def test_a_truncated_archive_keeps_its_whole_members_and_says_so(tmp_path, into_third, pack):
    cut = tar_of(MEMBERS)[: 2 * (512 + len(CURVES[0]) + -len(CURVES[0]) % 512) + into_third]
    found = scan_files(tmp_path, {"a.tar": pack(cut)})
    assert [read_bytes(record.source) for record in found.records] == CURVES[:2]
    assert "the archive is truncated" in found.set_aside[-1].reason


def test_no_member_is_used_when_the_gzip_checksum_fails(tmp_path):
    packed = bytearray(gzip.compress(tar_of(MEMBERS), compresslevel=0))
    packed[6500] ^= 1  # in the first star's table
    found = scan_files(tmp_path, {"a.tgz": packed})
    assert not found.records
    assert "damaged" in found.set_aside[-1].reason


def test_a_gzipped_archive_is_not_unpacked_afresh_for_each_star(tmp_path, monkeypatch):
    monkeypatch.setattr(gzip_index, "_FIRST_SPACING", 10_000)
    archive = tar_of({f"{index}.fits": CURVES[index % 3] for index in range(150)})
    records = scan_files(tmp_path, {"a.tgz": gzip.compress(archive)}).records
    gzip_index.gzip_index.cache_clear()  # as on another worker
    for index in np.random.default_rng(0).permutation(150):
        assert read_bytes(records[index].source) == CURVES[index % 3]
    source = records[0].source
    work = gzip_index.gzip_index(source.path, source.size, source.modified_ns).unpacked_bytes
    assert work < 3 * len(archive)


def test_scanning_a_gzipped_archive_does_not_go_back_for_each_member(tmp_path):
    archive = tar_of({f"{index}.fits": CURVES[0].ljust(8 * 2880, b"\0") for index in range(40)})
    source = scan_files(tmp_path, {"a.tgz": gzip.compress(archive)}).records[0].source
    work = gzip_index.gzip_index(source.path, source.size, source.modified_ns).unpacked_bytes
    assert work < 2.1 * len(archive)


def test_the_index_reads_any_range_of_joined_streams_with_few_checkpoints(tmp_path, monkeypatch):
    monkeypatch.setattr(gzip_index, "_FIRST_SPACING", 1000)
    monkeypatch.setattr(gzip_index, "_MAX_CHECKPOINTS", 4)
    random = np.random.default_rng(0)
    data = random.integers(0, 9, 400_000, np.uint8).tobytes()
    path = tmp_path / "a.gz"
    path.write_bytes(gzip.compress(data[:150_000]) + gzip.compress(data[150_000:]) + bytes(9))
    index = gzip_index.GzipIndex(str(path))
    for offset, length in random.integers(0, [410_000, 60_000], (60, 2)).tolist():
        assert index.read(offset, length) == data[offset : offset + length]
    assert 1 < len(index._checkpoints) <= 4


@pytest.mark.parametrize("content", [CURVES[0], tar_of(MEMBERS, "w:gz")], ids=["file", "archive"])
def test_a_changed_or_missing_file_is_an_error(tmp_path, content):
    source = scan_files(tmp_path, {"a": content}).records[0].source
    data = read_bytes(source)
    os.utime(tmp_path / "a", (1, 1))
    assert read_bytes(source) == data
    (tmp_path / "a").write_bytes(content[:20] + bytes(2880))
    with pytest.raises(InputError, match=r"/a.*has changed"):
        read_bytes(source)
    (tmp_path / "a").unlink()
    with pytest.raises(InputError, match=r"/a.*does not exist"):
        read_bytes(source)


@pytest.mark.parametrize(
    ("member", "name"),
    [("a/É b.FITS.GZ", "É b.FITS"), ("..\\..\\x.fits", "x.fits"), ("a/...gz", "lightcurve.fits")],
)
def test_an_export_name_stays_in_its_folder(member, name):
    assert export_name(Source("/a.tar", 0, 0, member)) == name


def test_files_that_share_a_name_get_different_export_names(tmp_path):
    files = dict(zip(["a/lc.fits", "b/LC.fits.gz", "c/1-lc.fits"], CURVES, strict=True))
    names = export_names(scan_files(tmp_path, files).records)
    assert names == ["1-1-lc.fits", "2-LC.fits", "3-1-lc.fits"]
