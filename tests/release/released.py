"""Runs that version 0.1.0 (commit 12e88e5) wrote, with their inputs. `make.py` made them.

| Folder | Content |
|---|---|
| `q09`, `q10`, `q11` | The same simulated stars of channel 32: `fits/`, and the user's tables |
| `run` | All three quarters, with the default settings |
| `map` | Quarter 9 with PDC-MAP, harmonics removal, ephemerides and aperture series |
| `ls` | Three stars of quarter 9 with PDC-LS |
"""

import hashlib
import json
import os
import tarfile
import warnings
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
ARCHIVE = HERE / "runs.tar.xz"
RUNS = ("run", "map", "ls")
ROOT = "/released"  # stands in the archive for the folder in which the runs were made
MODIFIED = 1_700_000_000  # of every file


def unpack(folder, *, moved=False):
    """Put the runs and their inputs in `folder`, and return it.

    The runs name their inputs where these now lie. If `moved`, they name a folder that is gone.
    """
    with tarfile.open(ARCHIVE) as archive:
        for member in archive:
            path, data = folder / member.name, archive.extractfile(member).read()
            if path.suffix == ".json" and not moved:
                data = data.replace(f'"{ROOT}/'.encode(), json.dumps(f"{folder}/")[:-1].encode())
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
            os.utime(path, (MODIFIED, MODIFIED))
    return folder


def digests(run):
    """A digest of everything that an open `Run` gives: units, summary and one star."""
    summary = run.summary()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of its status
        star = run.star(summary["target"][0])
    found = {
        "summary": {name: _digest(summary[name]) for name in summary.colnames},
        "star": {n: _digest(v) for n, v in vars(star).items() if isinstance(v, np.ndarray)},
    }
    del found["summary"]["note_text"]  # wording is free to change
    for name in run.units:
        unit = run.unit(name)
        found[name] = {
            "variables": {str(n): f"{v.dims} {_digest(v)}" for n, v in unit.variables.items()},
            "attributes": json.loads(json.dumps(unit.attrs)),
        }
    return found


def _digest(values):
    values = np.asarray(values)
    if values.dtype.kind in "OSU":
        return hashlib.sha256(repr(values.tolist()).encode()).hexdigest()[:12]
    return f"{values.dtype} {values.shape} {hashlib.sha256(values.tobytes()).hexdigest()[:12]}"
