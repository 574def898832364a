import re
import signal
import subprocess
import sys
import tomllib
from dataclasses import fields
from pathlib import Path

import dask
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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("system", ["slurm", "pbs"])
def test_a_sites_jobqueue_configuration_does_not_reach_the_script(system):
    def script():
        return Profile(system, cores=8, memory="24GB").job("a", "b", Path("c")).job_script()

    plain = script()
    site = dict.fromkeys(dask.config.get(f"jobqueue.{system}"), "site") | {
        "job-cpu": 1,
        "job-mem": "4GB",
        "project": "site",
        "header-skip": ["-"],
    }
    with dask.config.set({f"jobqueue.{system}": site}):
        assert script() == plain
    assert ("--cpus-per-task=8\n#SBATCH --mem=23G" if system == "slurm" else "ncpus=8") in plain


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
        ('system = "slurm"\njob_extra_directives = ["qos=a"]', "must be an option"),
        ('system = "slurm"\njob_extra_directives = ["-C \'a"]', "quotes closed"),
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
