"""Runs on several nodes: real SLURM jobs, each in a network namespace of its own."""

import subprocess
import sys
from ast import literal_eval

import psutil
import pytest

from tests.workflow.clusters.nodes import NODES, Nodes, address
from tests.workflow.helpers import (
    BLOCKS,
    PDC,
    SCANNING,
    WRITING,
    assert_no_debris,
    assert_same_numbers,
    wait_until,
)


@pytest.fixture
def nodes(jobs, tmp_path):
    def own_network():
        commands = ["ip -o address", "ip -o link", "ip route", "hostname", "cat /etc/hosts"]
        return [subprocess.check_output(command.split()) for command in commands]

    before = own_network()
    (tmp_path / "nodes").mkdir()
    nodes = Nodes(tmp_path / "nodes")
    try:
        nodes.build()
        assert own_network() == before
        yield nodes
    finally:
        nodes.close()
    assert own_network() == before


@pytest.fixture
def run(nodes, start, profile, archive, out):
    def run(*variables, stop_at=None, **changes):
        values = {"jobs": 2, "cores": 1, "host": "", "python": str(nodes.python)} | changes
        arguments = ["run", archive, "--out", out, "--fits", "--cluster", profile(**values)]
        return start(
            *nodes.on_driver(*variables), *PDC, *arguments, *BLOCKS, stop_at=stop_at, log=True
        )

    return run


def calls(command):
    """The id of the process and the IP address, for each connection that was opened."""
    targets = [(pid, literal_eval(target)) for pid, target in command.events("socket.connect")]
    return {(pid, target[0]) for pid, target in targets if isinstance(target, tuple)}


def await_both_nodes(command, nodes):
    """Wait until the driver has tried the link between the nodes; gives each worker's node."""
    addresses = {address(node, "ib0") for node in NODES[:2]}

    def workers():
        callers = {pid for pid, ip in calls(command) if ip in addresses} - {command.process.pid}
        return len(callers) == 2 and callers

    return {pid: nodes.machine_of(pid) for pid in wait_until(workers, "both nodes have joined")}


def assert_finished(command, jobs, out, reference):
    command.ends_with(0, "3 units done")
    assert_same_numbers(out, reference)
    exports = [sorted(f.relative_to(run) for f in run.rglob("*.fits")) for run in (out, reference)]
    assert exports[0] == exports[1] != []
    assert_no_debris(out)
    assert jobs() == []
    wait_until(lambda: not command.family(), "the jobs' processes have gone")


def test_two_nodes_share_a_run_over_the_chosen_interface(run, nodes, jobs, out, reference):
    nodes.name_driver(address("driver", "eth0"))
    command = run(interface="ib0", stop_at=SCANNING)
    command.held()
    workers = await_both_nodes(command, nodes)
    assert sorted(workers.values()) == NODES[:2]
    command.release()
    assert_finished(command, jobs, out, reference)

    writers = {pid for pid, path in command.events("os.rename") if "/flux/" in path}
    assert writers == workers.keys()
    fabric = {address(machine, "ib0") for machine in ["driver", *NODES[:2]]}
    assert {ip for _, ip in calls(command)} == fabric
    bound = {literal_eval(target)[0] for _, target in command.events("socket.bind")}
    assert bound - {"127.0.0.1"} == fabric


def test_a_node_that_falls_silent_is_replaced(run, nodes, jobs, out, reference):
    timeouts = "DASK_DISTRIBUTED__COMM__TIMEOUTS__"  # Dask allows none below 11 s for TCP
    command = run(f"{timeouts}TCP=11s", f"{timeouts}CONNECT=10s", stop_at=WRITING)
    worker = psutil.Process(command.held())
    await_both_nodes(command, nodes)
    # Unlike a killed process, a node without power or network closes no connection.
    nodes.run("switch", f"ip link set {nodes.machine_of(worker.pid)} nomaster")
    worker.suspend()
    assert_finished(command, jobs, out, reference)


def test_nodes_that_cannot_reach_the_driver(run, nodes, jobs, out):
    nodes.name_driver(address("driver", "eth0"))
    run(jobs=3).ends_with(
        1, "cannot reach the driver at tls://10.1.0.1:", "Set `interface`", "ib0 (10.0.0.1)"
    )
    assert jobs() == []
    assert_no_debris(out)


def test_nodes_that_reach_the_driver_but_not_each_other(run, nodes, jobs, out):
    for node in NODES:
        nodes.run("switch", f"bridge link set dev {node} isolated on")
    # One worker is held, or the first node could finish before the second arrives.
    run(stop_at=SCANNING).ends_with(1, "cannot reach the worker tls://10.0.0.", "Set `interface`")
    assert jobs() == []
    assert_no_debris(out)


def test_a_node_without_the_chosen_interface(run, nodes):
    nodes.run("driver", "ip link set ib0 down; ip link set ib0 name ib1; ip link set ib1 up")
    run(jobs=3, interface="ib1").ends_with(1, "cannot use the profile's `interface`", "'ib0'")


def test_a_driver_whose_name_means_loopback_offers_an_interface(nodes):
    nodes.name_driver("127.0.1.1")
    nodes.run("driver", "ip link set eth0 down")
    code = "from pdc_dask.workflow.clusters.network import driver_address as a; print(a())"
    offered = subprocess.check_output([*nodes.on_driver(), sys.executable, "-c", code], text=True)
    assert offered.strip() == address("driver", "ib0")
