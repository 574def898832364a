"""The guard, narrowed so that it refuses this test's own server on loopback."""

import json
import os
import socket
import subprocess
import sys
from ipaddress import ip_address

import pytest

from tests.offline import guard
from tests.workflow.helpers import PROJECT, lacking

ATTEMPTS = {
    "connect": "socket.create_connection(('127.0.0.1', port))",
    "connect_ex": "socket.socket().connect_ex(('127.0.0.1', port))",
    "datagram": "socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', ('127.0.0.1', port))",
    "asyncio": "asyncio.run(asyncio.open_connection('127.0.0.1', port))",
    "connect by name": "socket.socket().connect(('localhost', port))",
    "look up": "socket.getaddrinfo('localhost', port)",
    "look up, IPv4": "socket.gethostbyname('localhost')",
    "reverse": "socket.gethostbyaddr('127.0.0.1')",
}
NOTHING = {"networks": [], "hosts": []}


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield server


def was_reached(server):
    try:
        server.accept()[0].close()
    except BlockingIOError:
        return False
    return True


@pytest.fixture
def refused(tmp_path, monkeypatch):
    """Allows nothing, and is the log of what was refused."""
    log = tmp_path / "refused"
    monkeypatch.setenv(guard.VARIABLE, json.dumps(guard.loopback_rules(log) | NOTHING))
    return log


@pytest.mark.parametrize("attempt", ATTEMPTS.values(), ids=ATTEMPTS)
def test_an_attempt_is_refused_and_noted(attempt, server, refused):
    with pytest.raises(OSError, match=r"the tests may not|name is not in /etc/hosts") as refusal:
        exec(f"import asyncio, socket; {attempt}", {"port": server.getsockname()[1]})
    assert not was_reached(server)
    if refusal.type is not socket.gaierror:  # where the machine's own name is localhost
        assert ("look up" in refused.read_text()) == ("localhost" in attempt or "addr(" in attempt)


def test_a_process_with_its_own_environment_is_guarded_and_keeps_its_startup(
    server, refused, tmp_path
):
    (tmp_path / "sitecustomize.py").write_text("print('also loaded')")
    script = f"import socket; port = {server.getsockname()[1]}; {ATTEMPTS['connect']}"
    ended = subprocess.run(
        [sys.executable, "-c", script], env={"PYTHONPATH": str(tmp_path)}, capture_output=True
    )
    assert ended.stdout == b"also loaded\n"
    assert "reach 127.0.0.1" in refused.read_text()
    assert not was_reached(server)


def test_a_namespace_that_a_test_made_is_left_alone(refused):
    if subprocess.run("unshare --net ip link set lo up", shell=True).returncode:
        lacking("needs root, for a network namespace")
    script = "from socket import *; s = create_server(('127.0.0.1', 0));"
    script += "create_connection(s.getsockname())"
    inside = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    subprocess.run([*inside, sys.executable, "-c", script], check=True)
    assert not refused.exists()


def test_a_swallowed_refusal_fails_its_test_and_no_other(server, tmp_path):
    (tmp_path / "test_inner.py").write_text(f"""
import contextlib, json, os, socket
port = {server.getsockname()[1]}

def test_strays(monkeypatch):
    rules = json.loads(os.environ["{guard.VARIABLE}"]) | {NOTHING}
    monkeypatch.setenv("{guard.VARIABLE}", json.dumps(rules))
    with contextlib.suppress(OSError):
        {ATTEMPTS["connect"]}

def test_stays():
    {ATTEMPTS["connect"]}
""")
    ended = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "tests.offline.plugin"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(PROJECT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert "FAILED test_inner.py::test_strays" in ended.stdout
    assert "1 failed, 1 passed" in ended.stdout
    assert [was_reached(server), was_reached(server)] == [True, False]


def test_the_suite_allows_loopback_alone():
    networks = json.loads(os.environ[guard.VARIABLE])["networks"]
    assert networks == ["127.0.0.0/8", "::1/128"]
    assert guard.is_within(ip_address("::ffff:127.0.0.2"), networks)
    assert not guard.is_within(ip_address("127.0.0.2"), ["127.0.0.1/32", "::1/128"])
