import shutil

import pytest
from PIL import Image

from benchmarks import accuracy, readme_figure
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel


def rows_named(name, printed):
    rows = (
        line.split("|")[2:-1] for line in printed.splitlines() if line.startswith(f"| {name}  ")
    )
    return [[float(cell) for cell in row] for row in rows]


def test_every_method_is_scored_on_the_simulator(capsys):
    pytest.importorskip("lightkurve")
    accuracy.main(["--stars", "24", "--days", "10", "--channels", "1"])
    absolute, ratios = rows_named("error quiet", capsys.readouterr().out)
    assert len(absolute) == 4
    assert 0 < min(absolute) <= max(absolute) < 2
    assert ratios == pytest.approx([error / absolute[2] for error in absolute], rel=0.02)


def test_a_simulation_scores_the_same_from_its_files(tmp_path, capsys):
    write_channel(simulate_channel(24, days=10), tmp_path)
    options = ["--stars", "24", "--days", "10", "--channels", "1", "--methods", "least-squares"]
    accuracy.main([str(tmp_path), *options])
    in_memory, _, from_files, _ = rows_named("error p90", capsys.readouterr().out)
    assert from_files == in_memory


def test_archive_files_are_compared_and_injected(real_data, capsys):
    folder = real_data / "kepler" / "q00_ch32"
    accuracy.main([str(folder), "--methods", "least-squares", "--injections", "2"])
    printed = capsys.readouterr().out
    assert rows_named("white noise", printed) == [[pytest.approx(1, abs=0.3)]]
    assert 0.1 < rows_named("kept sine 3 d", printed)[0][0] < 1.1
    assert "kept sine 30 d" not in printed  # ten days cannot tell


def test_the_readme_picture_is_small(tmp_path):
    write_channel(simulate_channel(24, days=10), tmp_path)
    picture = tmp_path / "picture.png"
    readme_figure.main([str(tmp_path / "fits"), "--out", str(picture)])
    with Image.open(picture) as image:
        assert len(image.getcolors()) > 10
    assert picture.stat().st_size < 100_000


def test_real_k2_stars_alone_beat_the_archive_and_sff(more_data, tmp_path, capsys):
    pytest.importorskip("lightkurve")
    for file in sorted((more_data / "k2").iterdir())[::8]:
        shutil.copy(file, tmp_path)
    accuracy.main([str(tmp_path), "--alone", "--injections", "0"])
    printed = capsys.readouterr().out
    ((solo, ls, sff),) = rows_named("transit noise", printed)
    assert solo < min(0.75, ls, sff)
    assert rows_named("white noise", printed)[0][0] < 0.9
