"""Keep a Python process, and those that it starts, on loopback. Standard library only.

A connection to any other address, or the look-up of any other name, is refused before anything is
sent, and is noted in a log: a refusal that the code under test swallows still fails the test.
A process in a network namespace that a test made is left alone, as nothing can leave one.
"""

import errno
import functools
import ipaddress
import json
import os
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

VARIABLE = "PDC_TEST_NETWORK"  # the rules, as JSON
STARTUP = str(Path(__file__).with_name("startup"))
LOOPBACK = ["127.0.0.0/8", "::1/128"]

_LOOK_UPS = ("socket.getaddrinfo", "socket.gethostbyname")
_REVERSE_LOOK_UPS = ("socket.gethostbyaddr", "socket.getnameinfo")
_SENDS = ("socket.connect", "socket.sendto", "socket.sendmsg")


def loopback_rules(log):
    """Allow loopback, and the names for it that need no name server."""
    hosts = ["localhost", "127.0.0.1", "::1"]
    with suppress(OSError):
        for line in Path("/etc/hosts").read_text().splitlines():
            if socket.gethostname() in line.partition("#")[0].split():
                hosts += [socket.gethostname(), line.split()[0]]
    return {"log": str(log), "networks": LOOPBACK, "hosts": hosts, "namespace": namespace()}


def namespace():
    with suppress(OSError):
        return Path("/proc/self/ns/net").stat().st_ino
    return None


def is_within(address, networks):
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in ipaddress.ip_network(network) for network in networks)


def install():
    """Enforce the rules in the environment, which are read anew at every use."""
    if getattr(socket, "is_guarded", False):
        return
    socket.is_guarded = True
    sys.addaudithook(_audit)
    for method in ("bind", "connect", "connect_ex", "sendto", "sendmsg"):
        _check_names_before(method)
    _pass_on_to_children()


def _rules():
    rules = json.loads(os.environ.get(VARIABLE, "null"))
    return rules if rules and rules["namespace"] == namespace() else None


def _refuse(rules, attempt):
    with Path(rules["log"]).open("a") as log:
        log.write(f"{attempt}, by process {os.getpid()}: {' '.join(sys.orig_argv)[:200]!r}\n")
    raise OSError(errno.ENETUNREACH, f"the tests may not {attempt}")


def _as_text(host):
    return host.decode() if isinstance(host, bytes | bytearray) else host


def _as_address(host):
    with suppress(ValueError):
        return ipaddress.ip_address(host)
    return None


def _check_look_up(host, reverse=False):
    host = _as_text(host)
    if not host or (_as_address(host) and not reverse):
        return
    if (rules := _rules()) and host not in rules["hosts"]:
        if host == socket.gethostname():  # libraries ask for it unbidden, and cope without
            raise socket.gaierror(socket.EAI_NONAME, "this machine's name is not in /etc/hosts")
        _refuse(rules, f"look up {host}")


def _check_destination(family, host, port):
    host = _as_text(host)
    if rules := _rules():
        for *_, (found, *_) in socket.getaddrinfo(host or None, None, family):
            if not is_within(ipaddress.ip_address(found), rules["networks"]):
                _refuse(rules, f"reach {host} port {port}")


def _is_internet(link, address):
    return link.family in (socket.AF_INET, socket.AF_INET6) and isinstance(address, tuple)


def _audit(event, arguments):
    if event in _LOOK_UPS:
        _check_look_up(arguments[0])
    elif event in _REVERSE_LOOK_UPS:
        subject = arguments[0]
        _check_look_up(subject[0] if isinstance(subject, tuple) else subject, reverse=True)
    elif event in _SENDS and _is_internet(*arguments):
        _check_destination(arguments[0].family, *arguments[1][:2])


def _check_names_before(method):
    # These resolve a name first, and only then raise their audit event.
    original = getattr(socket.socket, method)

    @functools.wraps(original)
    def checked(link, *arguments):
        if arguments and _is_internet(link, arguments[-1]):
            _check_look_up(arguments[-1][0])
        return original(link, *arguments)

    setattr(socket.socket, method, checked)


def with_startup(environment):
    """The variables that make a new interpreter install the guard."""
    paths = environment.get("PYTHONPATH", "").split(os.pathsep)
    others = [path for path in paths if path not in ("", STARTUP)]
    return {"PYTHONPATH": os.pathsep.join([STARTUP, *others])}


def _pass_on_to_children():
    # Tests, and the product's own workers, give their processes another PYTHONPATH.
    original = subprocess.Popen.__init__

    @functools.wraps(original)
    def start(process, *arguments, env=None, **options):
        if env is not None and VARIABLE in os.environ:
            env = {VARIABLE: os.environ[VARIABLE], **env, **with_startup(env)}
        original(process, *arguments, env=env, **options)

    subprocess.Popen.__init__ = start
