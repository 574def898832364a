import pytest

from benchmarks import paper


def test_the_table_has_the_paper_s_the_simulated_and_the_real_figures(real_data, capsys):
    paper.main([str(real_data / "kepler" / "q00_ch32"), "--stars", "40", "--days", "10"])
    lines = (line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines() if "|" in line)
    rows = {cells[0].strip(): cells[1:] for cells in lines}
    published, simulated, real = map(float, rows[paper.UNCHANGED])
    assert published == 97
    assert 0 < min(simulated, real) <= max(simulated, real) <= 100
    times = [float(cells[2]) for name, cells in rows.items() if name.startswith("time")]
    assert min(times) > 0
    assert sum(times) == pytest.approx(100, abs=0.01)
    assert all(0.5 < float(cell) <= 1 for cell in rows["PDC_TOT"][:3])
