import json
import os
import pty
import shutil
import subprocess
import sys
import tomllib
from contextlib import suppress

import pytest

from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import build_settings
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel
from tests.workflow.helpers import PDC, PROJECT, UNITS, simulate


def test_the_five_real_units(pdc, real_data, tmp_path):
    command = pdc("run", real_data / "kepler", "--out", "run", "--fits", "--method", "map")
    command.ends_with(0, "5 units done (233 stars); 0 files set aside")
    assert len(list(tmp_path.glob("run/fits/kepler-*/*.fits"))) == 233


def test_the_summary_and_status_name_failures_fallbacks_and_files_set_aside(call, copy):
    simulate(copy, channel=5, stars=3, days=1)
    simulate(copy, channel=6, stars=1, days=2, short_cadence=True)
    (copy / "bad\x1b[2J.fits").write_text("<html>")
    summary = call(1, "run", copy, "--out", "run")
    assert "4 units done (73 stars), 1 failed; 1 file set aside." in summary
    assert "1 star: no long-cadence solution" in summary
    for text in (summary, call(1, "status", "run")):
        assert "kepler-q09-ch05 has no usable" in text
        assert r"bad\x1b[2J.fits" in text
    status = json.loads(call(1, "status", "run", "--json"))
    assert [len(status[key]) for key in ("done", "failed", "pending", "set_aside")] == [4, 1, 0, 1]
    call(0, "run", copy, "--out", "run", "--channel", "31-32")  # files set aside are a warning


def test_simulate_follows_its_seed(call, tmp_path):
    def files(seed):
        call(0, "simulate", "--out", "sim", "--stars", 3, "--seed", seed)
        return [file.read_bytes() for file in sorted(tmp_path.glob("sim/fits/*.fits"))]

    assert len(files(1)) == 3
    assert files(1) == files(1) != files(2)


@pytest.mark.parametrize(
    ("flags", "unit"),
    [("--quarter 3 --channel 7", "kepler-q03-ch07"), ("--mission K2 --quarter 4", "k2-c04-ch32")],
)
def test_simulate_makes_the_unit_asked_for(call, flags, unit):
    call(0, "simulate", "--out", "sim", "--stars", 1, *flags.split())
    assert f"\n{unit} " in call(0, "run", "sim/fits", "--out", "run", "--dry-run")


def test_flags_reach_the_run(call, tmp_path):
    channel = simulate_channel(12, days=10, transit_share=1, aperture_drift=True)
    write_channel(channel, tmp_path / "sim")
    (tmp_path / "my.toml").write_text("[map]\nvectors = 3\n[ensemble]\nmin_stars = 5\n")
    tables = {"transits": "transits", "ancillary": "temperature", "apertures": "apertures"}
    flags = [f"--{flag}=sim/truth-{name}.csv" for flag, name in tables.items()]
    flags += ["--config", "my.toml", "--set", "map.vectors=4", "--method", "ls", "--block-size", 5]
    call(0, "run", "sim/fits", "--out", "run", "--quarter", "8,9", *flags)
    run = RunFolder("run")
    store = Store(run.store("kepler-q09-ch32"))
    settings = store.record.settings
    assert (settings["map"]["vectors"], settings["ensemble"]["min_stars"]) == (4, 5)
    assert (store.record.method, store.record.block_size) == ("ls", 5)
    assert run.manifest.digests.keys() == tables.keys()
    assert "crowding_series" in store.arrays


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "COMMAND"),
        ("run nothing --out run", "no such file"),
        ("run empty --out run", "hold no file"),
        ("run page.fits --out run", "no input is a usable light curve"),
        ("run IN --out page.fits", "not a folder"),
        ("run IN --out page.fits/run", "cannot write"),
        ("run IN --out run --quarter 9-x", "such as 9,10"),
        ("run IN --out run --workers 0", "1 or more"),
        ("run IN --out run --workers 2 --cluster a.toml", "not allowed with"),
        ("run IN --out run --set map.vector=3", "map.vectors"),
        ("run IN --out run --config none.toml", "none.toml"),
        ("run IN --out run --transits page.fits", "page.fits"),
        ("run IN --out run --tls-cert a.pem", "go with --scheduler"),
        ("simulate --out sim --mission tess --channel 32", "choose 1 to 16"),
        ("status empty", "is not a run"),
        ("export empty --out x", "is not a run"),
        ("report empty", "is not a run"),
        ("plot empty star", "catalogue number"),
        ("apply page.fits IN --out run", "page.fits"),
    ],
)
def test_bad_usage_is_status_2_with_its_cause(call, archive, tmp_path, arguments, message):
    (tmp_path / "empty").mkdir()
    (tmp_path / "page.fits").write_text("<html>")
    assert message in call(2, *(archive if word == "IN" else word for word in arguments.split()))


@pytest.mark.parametrize("flags", [[], ["--dry-run"]])
def test_a_table_of_other_stars_gets_a_plain_warning(call, archive, tmp_path, flags):
    (tmp_path / "t.csv").write_text("target,period,epoch,duration\n7,3,810,2\n")
    text = call(0, "run", archive, "--out", "run", "--channel", 31, "--transits", "t.csv", *flags)
    assert "pdc: warning: the transits table is not used" in text


def test_a_dry_run_shows_units_memory_and_script_and_writes_nothing(call, archive, tmp_path):
    profile = PROJECT / "cluster" / "pbs.toml"
    text = call(0, "run", archive, "--out", "run", "--dry-run", "--cluster", profile)
    for part in (*UNITS, "3 to do", "Memory needed", "#PBS -l select=1:ncpus=8"):
        assert part in text
    assert list(tmp_path.iterdir()) == []

    call(0, "run", archive, "--out", "run", "--quarter", 9)
    assert "1 to do" in call(0, "run", archive, "--out", "run", "--dry-run")
    changed = ["run", archive, "--out", "run", "--dry-run", "--method", "ls"]
    assert "cotrend.method" in call(2, *changed)
    assert f"would discard:\n  {UNITS[0]}" in call(0, *changed, "--overwrite")
    assert RunFolder("run").finished() == UNITS[:2]


def test_export_matches_fits_and_removes_nothing(call, reference, tmp_path):
    def names(folder):
        return {path.relative_to(folder) for path in folder.rglob("*")}

    assert "72 light curves of 3 units and 2 CBV files" in call(
        0, "export", reference, "--out", "x"
    )
    assert names(tmp_path / "x") == names(reference / "fits")
    (mine := tmp_path / "x" / UNITS[0] / "notes.txt").touch()
    call(0, "export", reference, "--out", "x", "--workers", 1)
    assert mine.exists()


def test_apply_plot_and_report(call, archive, reference, tmp_path):
    star = min((archive / "q10-ch32" / "fits").iterdir())
    assert "multiscale" in call(
        2, "apply", reference, star, "--out", "one", "--set", "cotrend.method=map"
    )
    assert "1 unit done (1 star)" in call(0, "apply", reference, star, "--out", "one", "--fits")
    target = Store(RunFolder("one").store(UNITS[2])).read("target")[0]
    call(0, "plot", "one", f"KIC {target}", "--out", "star.png")
    assert (tmp_path / "star.png").read_bytes().startswith(b"\x89PNG")
    assert call(0, "report", "one").strip() == str(tmp_path / "one" / "report" / "index.html")


def test_config_prints_the_defaults(call):
    assert build_settings(tomllib.loads(call(0, "config"))) == Settings()


def test_the_demo_runs_twice_and_spares_a_real_run(call, archive, reference, tmp_path, monkeypatch):
    monkeypatch.setattr("pdc_dask.cli.correcting._DEMO_STARS", 12)
    report = tmp_path / "demo-run" / "report" / "index.html"
    for _ in range(2):
        assert f"Open the report: {report}\n" in call(0, "demo")
    assert report.exists()
    assert "other data" in call(2, "demo", "--out", shutil.copytree(reference, tmp_path / "real"))
    call(0, "run", archive, "--out", "demo-run", "--channel", 31, "--method", "ls", "--overwrite")
    assert "other data" in call(2, "demo")
    assert RunFolder("demo-run").finished() == UNITS[:1]


@pytest.mark.parametrize("command", ["--help", "status", "config"])
def test_light_commands_import_nothing_heavy(reference, command):
    arguments = [command, reference] if command == "status" else [command]
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", *PDC[1:], *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split()[-1].split(".")[0] for line in ran.stderr.splitlines()}
    assert "pdc_dask" in imported
    assert imported.isdisjoint({"numpy", "scipy", "dask", "distributed", "matplotlib", "astropy"})


def test_a_terminal_gets_a_progress_bar(archive, tmp_path):
    ours, theirs = pty.openpty()
    arguments = [*PDC, "run", archive, "--out", tmp_path, "--workers", "1"]
    shown = b""
    with subprocess.Popen(
        arguments, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end has closed
            while part := os.read(ours, 4096):
                shown += part
    os.close(ours)
    assert process.returncode == 0
    for part in (b"Correcting", b"100%", b"3 units done"):
        assert part in shown
