"""The viewer's guards and its command, against servers that these tests start on loopback."""

import json
import re
import signal
import subprocess
import sys
from http.client import HTTPConnection

import pytest

from pdc_dask.cli.entry import main
from pdc_dask.report.viewer import launch
from tests.report.runs import FIRST_STAR


def get(port, path):
    connection = HTTPConnection("127.0.0.1", port, timeout=180)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def test_every_route_needs_the_token_and_none_writes(serve, joined_run):
    def listing():
        return {path: path.stat().st_mtime_ns for path in joined_run.rglob("*")}

    untouched, server = listing(), serve(joined_run)
    assert server.socket.getsockname()[0] == "127.0.0.1"
    query = f"?star={FIRST_STAR}&view=joined&period=2&by=goodness"
    for name in [*server.files, *server.routes]:
        for wrong in ("", f"/{server.token[:-1]}", f"/{server.token}x", "/%C3%A9"):
            assert get(server.port, f"{wrong}/{name}{query}")[0] == 403
        status, body = get(server.port, f"/{server.token}/{name}{query}")
        assert (status, body.startswith(b'{"error"')) == (200, False)
    assert get(server.port, f"/{server.token}/../run.json")[0] == 404
    assert listing() == untouched


def test_bad_questions_are_answered_in_words(serve, joined_run):
    server = serve(joined_run)
    for question, cause in {
        "star?star=Vega": "is no target",
        f"star?star={FIRST_STAR}&view=../..": "in no unit",
        f"fold?star={FIRST_STAR}&period=-1": "positive",
        f"fold?star={FIRST_STAR}&period=3,5": "finite",
        f"curves?star={FIRST_STAR}&start=nan&end=1": "finite",
        f"periodogram?star={FIRST_STAR}&start=0&end=1": "zoom out",
        "worst?by=notes": "ranked by",
    }.items():
        assert cause in json.loads(get(server.port, f"/{server.token}/{question}")[1])["error"]


def test_the_command_prints_a_working_address_and_stops_on_a_signal(joined_run):
    command = [
        sys.executable,
        "-m",
        "pdc_dask",
        "view",
        joined_run,
        str(FIRST_STAR),
        "--no-browser",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
        try:
            said = "".join(viewer.stdout.readline() for _ in range(5))
            port, path = re.search(rf"127.0.0.1:(\d+)(/\S+)#star=KIC\+{FIRST_STAR}", said).groups()
            assert f"ssh -N -L {port}:127.0.0.1:{port} " in said
            assert get(int(port), path)[0] == 200
        finally:
            viewer.send_signal(signal.SIGTERM)
    assert viewer.returncode == 0


def test_a_batch_jobs_tunnel_leads_through_the_login_node(monkeypatch):
    monkeypatch.setenv("SLURM_SUBMIT_HOST", "login.invalid")
    assert re.search(r" -J \S*login.invalid \S+$", launch.describe("address", 1234))


@pytest.mark.parametrize("cause", ["Choose another with --port", "needs Bokeh"])
def test_the_command_says_why_it_cannot_start(serve, joined_run, cause, capsys, monkeypatch):
    taken = serve(joined_run).port
    if "Bokeh" in cause:
        monkeypatch.setattr(launch, "find_spec", lambda _: None)
    assert main(["view", str(joined_run), "--port", str(taken)]) == 2
    assert cause in capsys.readouterr().err
