"""Loaded by every Python process of a test's run: watches it, and stops it at an exact moment.

TRIPWIRE is JSON. With `pattern`, a process that opens or renames a matching path either kills
itself (`kill`), or, if it is the first, leaves its id in the file `marker` and waits until that
file is gone. With `log`, each process notes there what it opens, binds and connects to.
"""

import json
import os
import re
import signal
import sys
import time
from pathlib import Path

WIRE = json.loads(os.environ.get("TRIPWIRE", "{}"))
LOG = os.open(WIRE["log"], os.O_WRONLY | os.O_APPEND | os.O_CREAT) if "log" in WIRE else None


def hold(marker):
    try:
        Path(f"{marker}.taken").mkdir()
    except FileExistsError:
        return
    Path(marker).symlink_to(str(os.getpid()))
    while os.path.lexists(marker):
        time.sleep(0.05)


def watch(event, arguments):
    if event in ("socket.bind", "socket.connect", "os.rename"):
        subject = arguments[1]
    elif event == "open":
        subject = arguments[0]
    else:
        return
    line = f"{event} {subject}"
    if LOG is not None:
        os.write(LOG, f"{os.getpid()} {line}\n".encode(errors="replace"))
    if "pattern" in WIRE and re.search(WIRE["pattern"], line):
        if WIRE.get("kill"):
            os.kill(os.getpid(), signal.SIGKILL)
        hold(WIRE["marker"])


if WIRE:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs inherit "ignore"
    sys.addaudithook(watch)
