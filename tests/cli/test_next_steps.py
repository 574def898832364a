"""A summary names the next command, and `pdc status` counts stars."""

import json
import shutil

import numpy as np
from astropy.io import fits

from tests.workflow.helpers import STARS, UNITS


def test_only_several_quarters_are_sent_to_the_join(call, archive, reference, tmp_path):
    shutil.copytree(reference, tmp_path / "my run")
    printed = call(0, "run", archive, "--out", "my run", "--quarter", 9)
    assert "Next: pdc join 'my run' && pdc view 'my run'\n" in printed
    assert "Next: pdc view one\n" in call(0, "run", archive, "--out", "one", "--quarter", 9)


def test_status_counts_stars(call, copy):
    dead = next(f for f in sorted(copy.rglob("*.fits")) if fits.getval(f, "QUARTER") == 10)
    with fits.open(dead, "update") as file:
        file[1].data["SAP_FLUX"][30:] = np.nan
    call(0, "run", copy, "--out", "run")
    printed = call(0, "status", "run")
    assert f"{UNITS[0]}: {STARS} stars\n" in printed
    assert f"{UNITS[2]}: {STARS} stars, 1 not corrected\n" in printed
    assert f"3 units done ({3 * STARS} stars), 0 failed" in printed
    stars = json.loads(call(0, "status", "run", "--json"))["stars"]
    assert stars[UNITS[2]] == {"total": STARS, "not_cotrended": 1, "not_corrected": 1}
