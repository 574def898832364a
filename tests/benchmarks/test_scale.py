from benchmarks import scale


def test_every_section_runs_at_a_toy_size(capsys, monkeypatch):
    monkeypatch.setattr(scale, "in_a_new_process", lambda function, *given: function(*given))
    sizes = ["--files=20", "--units=2", "--full-units=2", "--stars=12", "--days=3"]
    scale.main([*sizes, "--joined-stars=12", "--quarters=2"])
    printed = capsys.readouterr().out
    for title in ("Planning 20 ", "Small units", "Full units", "Joining", "PROJECTION of"):
        assert f"### {title}" in printed
    assert "nan" not in printed
