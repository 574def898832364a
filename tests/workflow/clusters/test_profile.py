import re
import signal
import subprocess
import sys
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest

from pdc_dask import InputError
from pdc_dask.workflow.clusters.profile import Profile, read_profile
from tests.workflow.helpers import PROJECT


def test_the_shipped_profiles_explain_every_key_and_work_with_all_of_them(tmp_path):
    keys = set()
    for system, directive in [("slurm", "#SBATCH -p normal"), ("pbs", "#PBS -q normal")]:
        text = re.sub(
            r"(?m)^# (\w+ = )", r"\1", (PROJECT / "cluster" / f"{system}.toml").read_text()
        )
        (tmp_path / "all.toml").write_text(text)
        keys |= tomllib.loads(text).keys()
        job = read_profile(tmp_path / "all.toml").job("tls://a:1", "job0", Path("/my run/key"))
        assert directive in job.job_script()
        assert "--processes 8 --credentials '/my run/key'" in job.job_script()
    assert keys == {field.name for field in fields(Profile)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('system = "slurm"\nmemory = "4GB"\nwall_time = "1:00"', "Did you mean `walltime`"),
        ('system = "lsf"\nmemory = "4GB"', '"slurm" or "pbs"'),
        ('system = "pbs"', "set `memory`"),
        ('system = "pbs"\nmemory = "plenty"', "set `memory`"),
        ('system = "pbs"\nmemory = "4GB"\njobs = 0', "`jobs` must be a whole number above 0"),
        ('system = "pbs"\nmemory = "4GB"\njob_script_prologue = "ls"', "must be a list"),
        ('system = "slurm"\nmemory = "4GB"\nresource_spec = "a"', "is for PBS"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "profile.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_profile(tmp_path / "profile.toml")


def test_dask_jobqueue_can_be_loaded_in_a_thread_and_leaves_ctrl_c_alone():
    code = """
import signal
from concurrent.futures import ThreadPoolExecutor
from pdc_dask.workflow.clusters.profile import Profile
ThreadPoolExecutor().submit(Profile("slurm", memory="1GB").job, "a", "b", "c").result()
print(signal.getsignal(signal.SIGINT))
"""
    shown = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert shown.strip() in (str(signal.default_int_handler), str(signal.SIG_IGN))
