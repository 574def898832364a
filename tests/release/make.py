"""Record a release: its public surface, and small runs with the values that it reads from them.

    git worktree add ../released 12e88e5
    PYTHONPATH=../released python tests/release/make.py

The records are the promise. Never remake them to get a test to pass.
"""

import io
import json
import os
import tarfile
import tempfile
from pathlib import Path

from released import ARCHIVE, HERE, MODIFIED, ROOT, RUNS, digests
from surface import describe

import pdc_dask
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel

VERSION = "0.1.0"
QUARTERS = (9, 10, 11)
STARS, DAYS = 12, 6


def write_runs(root):
    for quarter in QUARTERS:
        channel = simulate_channel(
            STARS, days=DAYS, period=quarter, aperture_drift=True, transit_share=0.3
        )
        for path in write_channel(channel, root / f"q{quarter:02d}"):
            os.utime(path, (MODIFIED, MODIFIED))
        (root / f"q{quarter:02d}" / "truth.npz").unlink()
    first = root / "q09"
    tables = {name: first / f"truth-{name}.csv" for name in ("transits", "apertures")}
    harmonics = {"harmonics.enabled": True}
    results = [
        pdc_dask.run(sorted(root.glob("q*/fits")), root / "run", workers=1),
        pdc_dask.run(
            first / "fits", root / "map", method="map", settings=harmonics, workers=1, **tables
        ),
        pdc_dask.run(sorted(first.glob("fits/*"))[:3], root / "ls", method="ls", workers=1),
    ]
    assert all(result.ok for result in results), results


def pack(root):
    with tarfile.open(ARCHIVE, "w:xz") as archive:
        # Sorted by name first, so that like files lie together and compress well.
        for path in sorted(root.rglob("*"), key=lambda path: (path.suffix, path.name, path)):
            if path.is_dir() or path.name == "headers.sqlite" or path.parent.name == "logs":
                continue  # a cache and logs, which name this machine
            data = path.read_bytes()
            if path.suffix == ".json":
                data = data.replace(bytes(root), ROOT.encode())
            assert bytes(root) not in data, path
            member = tarfile.TarInfo(str(path.relative_to(root)))
            member.size, member.mtime = len(data), MODIFIED
            archive.addfile(member, io.BytesIO(data))


def write_json(name, content):
    (HERE / name).write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    if pdc_dask.__version__ != VERSION:
        raise SystemExit(f"this is {pdc_dask.__version__}; put {VERSION} first on PYTHONPATH")
    write_json("surface.json", describe())
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder).resolve()
        write_runs(root)
        write_json("values.json", {name: digests(pdc_dask.open_run(root / name)) for name in RUNS})
        pack(root)
