from benchmarks import libraries


def test_each_piece_is_timed_against_its_library(capsys):
    libraries.main(["--stars", "20", "--days", "5", "--without-kernels"])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if ", over " in line]
    assert [row[0].split(", over ")[1] for row in rows] == ["astropy", "astropy", "zarr-python"]
