"""Start the viewer, and tell the user how to reach it."""

import getpass
import html
import json
import os
import socket
import sys
import tempfile
import threading
import webbrowser
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlencode

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.targets import Target
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.report.viewer.answers import Answers
from pdc_dask.report.viewer.index import StarIndex
from pdc_dask.report.viewer.server import LOOPBACK, ViewerServer

_PAGE = Path(__file__).with_name("page")
_SCRIPT = "text/javascript"


def view_run(run_path: StrPath, target: Target | None, *, port: int, browser: bool) -> None:
    """Serve the run until interrupted. Port 0 is any free one."""
    run = RunFolder(run_path)
    if find_spec("bokeh") is None:
        raise InputError(
            "the viewer needs Bokeh: run `pip install 'bokeh>=3.8,<4'`, or install pdc-dask with "
            "its extra `view`. `pdc report` and `pdc plot` work without it."
        )
    print(f"Listing the stars of {run.path}", flush=True)
    index = StarIndex(run)
    first = "#" + urlencode({"star": index.find(str(target))[0]}) if target else ""
    with make_server(index, port) as server, tempfile.TemporaryDirectory() as private:
        address = server.address + first
        print(describe(address, server.port), flush=True)
        if browser and _has_screen():
            _open_browser(address, Path(private))
        with suppress(KeyboardInterrupt):
            server.serve_forever()


def make_server(index: StarIndex, port: int = 0) -> ViewerServer:
    """Bound, but not yet serving."""
    from pdc_dask.report.viewer.plots import BOKEH_SCRIPT, empty_plots

    files = {
        "": ("text/html", (_PAGE / "viewer.html").read_bytes()),
        "viewer.css": ("text/css", (_PAGE / "viewer.css").read_bytes()),
        "viewer.js": (_SCRIPT, (_PAGE / "viewer.js").read_bytes()),
        "panel.js": (_SCRIPT, (_PAGE / "panel.js").read_bytes()),
        "bokeh.js": (_SCRIPT, BOKEH_SCRIPT.read_bytes()),
        "plots": ("application/json", json.dumps(empty_plots()).encode()),
    }
    return ViewerServer(port, files, Answers(index).routes)


def describe(address: str, port: int) -> str:
    """The address, and the tunnel to it. In a batch job that leads through the login node."""
    try:
        user = f"{getpass.getuser()}@"
    except (KeyError, OSError):  # a container's user may have no name
        user = ""
    host = socket.gethostname()
    login = os.environ.get("SLURM_SUBMIT_HOST") or os.environ.get("PBS_O_HOST") or host
    jump = f"-J {user}{login} " if login != host else ""
    return (
        f"Open {address}\n"
        "Anyone on this machine who has that address can see the run. Ctrl-C stops the viewer.\n"
        "If this is a remote machine, first run on your own, with the name that you log in by:\n"
        f"  ssh -N -L {port}:{LOOPBACK}:{port} {jump}{user}{host}"
    )


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser in the terminal."""
    if "SSH_CONNECTION" in os.environ:
        return False
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def _open_browser(address: str, private: Path) -> None:
    """Through a private file, since every user can read a command's arguments."""
    page = private / "viewer.html"
    page.write_text(f'<meta http-equiv="refresh" content="0;url={html.escape(address)}">')
    threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
