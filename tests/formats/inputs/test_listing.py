"""Finding files."""

import os
from pathlib import Path

import pytest

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.inputs.listing import expand
from tests.formats.archive_files import save

TREE = (
    "mastDownload/Kepler/kplr000757450_lc_Q1111/a_llc.fits",
    ".lightkurve/cache/mastDownload/K2/ktwo2-c04_lc/b_llc.fits",
    "données [Q9]/C.FITS",
    "données [Q9]/d [1].fits",
    "renamed",
)


@pytest.fixture
def tree(tmp_path):
    return save(tmp_path.resolve(), dict.fromkeys(TREE, b""))


def names(*inputs, **options):
    return sorted(Path(file).name for file in expand(inputs, **options).files)


def test_a_folder_gives_every_file_at_any_depth(tree):
    assert expand([tree]).files == sorted(str(tree / name) for name in TREE)


def test_a_file_named_by_several_routes_is_listed_once(tree, monkeypatch):
    monkeypatch.chdir(tree)
    assert expand([".", "renamed", "mastDownload/../renamed", "*"]).files == expand([tree]).files


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("données [Q9]/d [1].fits", ["d [1].fits"]),
        ("données [Q9]/*.fits", ["d [1].fits"]),
        ("**/*_llc.fits", ["a_llc.fits", "b_llc.fits"]),
        ("mast*/Kepler/*/[ab]_llc.fits", ["a_llc.fits"]),
        ("mast*", ["a_llc.fits"]),
        ("mastDownload/**", ["a_llc.fits"]),
    ],
)
def test_patterns(tree, pattern, expected):
    assert names(tree / pattern) == expected


def test_links_are_followed_and_their_loops_end(tree, tmp_path_factory):
    (tree / "elsewhere").symlink_to(save(tmp_path_factory.mktemp("far"), {"e_llc.fits": b""}))
    for name in ("up", "again"):
        (tree / "mastDownload" / name).symlink_to(tree)
    (tree / "itself").symlink_to(tree / "itself")
    assert len(names(tree)) == len(TREE) + 2
    assert names(tree / "**/*_llc.fits") == ["a_llc.fits", "b_llc.fits", "e_llc.fits"]


@pytest.mark.parametrize("pattern", ["", "*", "**/*"])
def test_the_output_and_other_runs_are_skipped(tree, pattern):
    before = expand([tree]).files
    save(tree, {"out/fits/x.fits": b"", "old/run.json": b"{}", "old/fits/x.fits": b""})
    listing = expand([tree / pattern], exclude=tree / "out")
    assert listing.files == before
    assert [entry.file for entry in listing.set_aside] == [str(tree / "old")]


def test_input_that_lies_inside_the_output_is_read(tree):
    assert names(tree / "mastDownload", exclude=tree) == ["a_llc.fits"]


@pytest.mark.parametrize("name", ["absent", "*.tar", "renamed/*", "absent/**/*.fits"])
def test_an_input_that_names_nothing_is_an_error(tree, name):
    with pytest.raises(InputError, match="no such file or folder"):
        expand([tree, tree / name])


def test_a_folder_that_cannot_be_searched_is_reported(tree, monkeypatch):
    def scandir(folder, real=os.scandir):
        if folder.name == "Kepler":
            raise PermissionError(13, "Permission denied")
        return real(folder)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        listing = expand([tree])
    assert len(listing.files) == len(TREE) - 1
    assert "Permission denied" in listing.set_aside[0].reason
