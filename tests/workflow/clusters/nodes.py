"""A driver and three nodes, each a network namespace with its own name and two interfaces.

Every `ib0` is plugged into one switch, a namespace too. Each `eth0` leads nowhere, yet comes first
and has the default route. No interface is made outside these namespaces, and they have no name in
the file system: all vanishes with the processes that hold them.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

NODES = ["node0", "node1", "node2"]
MACHINES = ["driver", *NODES]


def address(machine, interface):
    number = MACHINES.index(machine) + 1
    return f"10.0.0.{number}" if interface == "ib0" else f"10.{number}.0.1"


class Nodes:
    def __init__(self, folder):
        self._folder, self._holders = folder, {}
        self.python = folder / "python"

    def build(self):
        for name in ["switch", *MACHINES]:
            # `cat` ends with its input, so even a killed test leaves nothing behind.
            self._holders[name] = holder = subprocess.Popen(
                ["unshare", "--net", "--uts", "--mount", "sh", "-c", "echo ready; exec cat"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            assert holder.stdout.readline() == b"ready\n"
        self.run("switch", "ip link add name fabric up type bridge")
        for name in MACHINES:
            self._plug_in(name)
        self.name_driver(address("driver", "ib0"))
        self.run("driver", f"mount --bind {self._folder}/hosts /etc/hosts")
        self._write_commands()

    def close(self):
        for holder in self._holders.values():
            holder.communicate()

    def enter(self, machine):
        """The prefix of a command that runs on a machine."""
        return ["nsenter", f"--target={self._holders[machine].pid}", "--net", "--uts", "--mount"]

    def run(self, machine, script):
        return subprocess.check_output([*self.enter(machine), "sh", "-ec", script], text=True)

    def on_driver(self, *variables):
        """The prefix of a command that runs on the driver, and can submit jobs."""
        path = f"PATH={self._folder}:{os.environ['PATH']}"
        return [*self.enter("driver"), "env", "-C", self._folder, path, *variables]

    def name_driver(self, ip):
        """Set the address that the driver finds for its own name."""
        (self._folder / "hosts").write_text(f"127.0.0.1 localhost\n{ip} driver\n")

    def machine_of(self, pid):
        networks = {_network(holder.pid): name for name, holder in self._holders.items()}
        return networks.get(_network(pid))

    def _plug_in(self, name):
        peer = f"netns {self._holders[name].pid}"
        self.run(
            "switch",
            f"""
            ip link add name {name}-out up type veth peer name eth0 {peer}
            ip link add name {name} up master fabric type veth peer name ib0 {peer}
            """,
        )
        self.run(
            name,
            f"""
            hostname {name}
            ip address add {address(name, "eth0")}/24 dev eth0
            ip address add {address(name, "ib0")}/24 dev ib0
            for link in lo eth0 ib0; do ip link set $link up; done
            ip route add default dev eth0
            """,
        )

    def _write_commands(self):
        # SLURM stays in the test's own network. Its commands go back there, and the Python of
        # the Nth job moves to the Nth node.
        home = f"nsenter --target={os.getpid()} --net --uts"
        scripts = {
            command: f'exec {home} {shutil.which(command)} "$@"'
            for command in ("sbatch", "squeue", "scancel")
        }
        entries = shlex.join(" ".join(self.enter(node)) for node in NODES)
        scripts["python"] = f"""
            nodes=({entries})
            [[ $* =~ --name\\ job([0-9]+) ]]
            exec ${{nodes[BASH_REMATCH[1] % {len(NODES)}]}} {shlex.quote(sys.executable)} "$@"
        """
        for name, script in scripts.items():
            (self._folder / name).write_text(f"#!/bin/bash\n{script}\n")
            (self._folder / name).chmod(0o755)


def _network(pid):
    return Path(f"/proc/{pid}/ns/net").stat().st_ino
