from benchmarks import extensions, speed


def test_short_cadence_cbv_files_and_tess_match_the_archive(real_data, tmp_path):
    figures = dict(extensions.real_figures(real_data, tmp_path))
    assert len(figures) == 6
    for name, found in figures.items():
        # The second month is four days, whose 15 independent means measure the ratio poorly.
        assert found["scatter"] <= {"CBV file": 1.03, "short 2, alone": 1.12}.get(name, 1.05), name
        assert found["white noise"] <= 1.01, name


def test_the_speed_benchmark_prints_its_tables(capsys):
    speed.main(["--stars", "20", "--days", "5", "--repeats", "1", "--sections", "cpu,memory"])
    printed = capsys.readouterr().out
    assert "| whole correction |" in printed
    assert "| largest process, 28 stars |" in printed
    assert printed.count("| none | none |") == 2
