"""Try `pdc fetch` by hand: python -m tests.archive [-- COMMAND ...]

Serves a simulated KIC 757450 and its neighbours on loopback. Given a command, such as a shell, it
runs that with the archive's addresses set. Otherwise it prints them, and serves until Ctrl-C.
"""

import argparse
import os
import subprocess
import sys
import threading
from contextlib import suppress

from tests.archive.holdings import kepler_field, read_folder
from tests.archive.server import FAULTS, Archive


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.archive", description=__doc__)
    parser.add_argument("--stars", type=int, default=120)
    parser.add_argument("--quarters", type=int, nargs="+", default=[9, 10, 11, 12])
    parser.add_argument("--files", metavar="DIR", help="serve these light curves instead")
    parser.add_argument("--port", type=int, default=0)
    parser.add_argument("--faulty", action="store_true", help="spoil about one reply in twenty")
    parser.add_argument("command", nargs="*")
    options = parser.parse_args()
    if options.files:
        files = read_folder(options.files)
    else:
        files = kepler_field(options.stars, options.quarters)
    with Archive(files, options.port) as archive:
        for number, fault in enumerate(FAULTS.values() if options.faulty else ()):
            archive.misbehave(r"\.fits", fault, times=10**6, every=131 + number)
        variables = archive.variables | {"no_proxy": "127.0.0.1"}
        if options.command:
            return subprocess.call(options.command, env=os.environ | variables)
        print("export", *(f"{name}={url}" for name, url in variables.items()), flush=True)
        with suppress(KeyboardInterrupt):
            threading.Event().wait()
    return 0


if __name__ == "__main__":
    sys.exit(main())
