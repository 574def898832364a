import threading
from contextlib import ExitStack

import pytest

from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.report.viewer.index import StarIndex
from pdc_dask.report.viewer.launch import make_server


@pytest.fixture
def serve():
    """Starts a viewer of a run, on loopback, until the test ends."""

    def start(run):
        server = stack.enter_context(make_server(StarIndex(RunFolder(run))))
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        stack.callback(server.shutdown)
        return server

    with ExitStack() as stack:
        yield start
