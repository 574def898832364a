"""A cluster profile: the TOML file that describes the workers' batch jobs."""

import difflib
import shlex
import signal
import sys
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, get_origin

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.config import read_config
from pdc_dask.formats.reading import StrPath
from pdc_dask.workflow.clusters.local import WORKER_MODULE

_SYSTEMS = ("slurm", "pbs")
_SECTION = "pdc-dask"  # of dask-jobqueue's configuration
_KINDS = {int: "a whole number above 0", str: "text in quotes", list: "a list of texts"}


@dataclass(frozen=True)
class Profile:
    """The keys of a profile; cluster/slurm.toml explains each. Empty text means not given."""

    system: str = ""
    jobs: int = 1
    cores: int = 1
    memory: str = ""
    walltime: str = "01:00:00"
    queue: str = ""
    account: str = ""
    resource_spec: str = ""
    interface: str = ""
    host: str = ""
    python: str = ""
    local_directory: str = ""
    job_extra_directives: list[str] = field(default_factory=list)
    job_directives_skip: list[str] = field(default_factory=list)
    job_script_prologue: list[str] = field(default_factory=list)
    wait: int = 600

    def job(self, address: str, name: str, credentials: Path) -> Any:
        """The dask-jobqueue job that joins `address` with a one-thread worker on each core."""
        import dask

        from pdc_dask.workflow.clusters.isolation import dask_defaults

        given = ("queue", "account", "resource_spec", "interface")
        options = {key: getattr(self, key) for key in given if getattr(self, key)}
        if self.local_directory:  # the job's shell expands variables in it, such as $TMPDIR
            options["local_directory"] = f'"{self.local_directory}"'
        job_class = _job_classes()[self.system]
        # Whatever is not given here would otherwise come from the site's jobqueue.yaml.
        with dask.config.set({f"jobqueue.{_SECTION}": dask_defaults(f"jobqueue.{self.system}")}):
            return job_class(
                address,
                name=name,
                config_name=_SECTION,
                job_name="pdc-worker",
                cores=self.cores,
                processes=self.cores,
                memory=self.memory,
                walltime=self.walltime,
                python=f"{shlex.quote(self.python or sys.executable)} -P",
                worker_command=WORKER_MODULE,
                worker_extra_args=[
                    f"--processes {self.cores}",
                    f"--credentials {shlex.quote(str(credentials))}",
                ],
                job_extra_directives=self.job_extra_directives,
                job_directives_skip=self.job_directives_skip,
                job_script_prologue=self.job_script_prologue,
                **options,
            )


def read_profile(path: StrPath) -> Profile:
    """Read and check a profile."""
    from dask.utils import parse_bytes

    values = read_config(path)
    kinds: dict[str, Any] = {f.name: get_origin(f.type) or f.type for f in fields(Profile)}
    for key, value in values.items():
        if key not in kinds:
            nearest = difflib.get_close_matches(key, kinds, 1, 0)[0]
            raise InputError(f"{path}: there is no key `{key}`. Did you mean `{nearest}`?")
        if not _is_a(value, kinds[key]):
            raise InputError(f"{path}: `{key}` must be {_KINDS[kinds[key]]}, not {value!r}")
    profile = Profile(**values)
    if profile.system not in _SYSTEMS:
        raise InputError(f'{path}: set `system` to "slurm" or "pbs"')
    if profile.resource_spec and profile.system != "pbs":
        raise InputError(f"{path}: `resource_spec` is for PBS; use `job_extra_directives`")
    for directive in profile.job_extra_directives:
        try:
            is_option = all(word[:1] == "-" for word in shlex.split(directive, comments=True)[:1])
        except ValueError:
            is_option = False
        if not is_option:
            raise InputError(
                f"{path}: {directive!r} in `job_extra_directives` must be an option with its "
                'quotes closed, such as "--qos=normal"'
            )
    try:
        enough = parse_bytes(profile.memory) >= 10**8 * profile.cores
    except ValueError:
        enough = False
    if not enough:
        raise InputError(f'{path}: set `memory` for one job, such as "{2 * profile.cores}GB"')
    return profile


def _is_a(value: Any, kind: type) -> bool:
    if type(value) is not kind:
        return False
    if isinstance(value, list):
        return all(isinstance(item, str) for item in value)
    return not isinstance(value, int) or value > 0


def _job_classes() -> dict[str, Any]:
    # As it is imported, dask-jobqueue makes Ctrl-C exit with status 0, and in any thread but the
    # main one that attempt fails. So it is not allowed to.
    install = signal.signal
    signal.signal = lambda *_: None  # type: ignore[assignment]
    try:
        from dask_jobqueue.pbs import PBSJob
        from dask_jobqueue.slurm import SLURMJob
    finally:
        signal.signal = install
    return {"slurm": SLURMJob, "pbs": PBSJob}
