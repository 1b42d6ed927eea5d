"""A real scheduler and workers. They listen on 127.0.0.1 only, and have no dashboard."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from typing import NamedTuple

import pytest

import nsb_gym
from nsb_gym.sweeps import read_results
from tests.sweeps import support
from tests.sweeps.support import COMMAND, PATIENCE, has_ended, started, table, wait_until

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
psutil = pytest.importorskip("psutil")

# Even without a dashboard, each process opens an HTTP port, by default on every interface.
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
DASK = [sys.executable, "-m", "dask"]


class Cluster(NamedTuple):
    address: str
    scheduler: subprocess.Popen
    workers: dict[int, subprocess.Popen]


@pytest.fixture
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    file, options = folder / "scheduler.json", {"cwd": folder, "stderr": subprocess.DEVNULL}
    variables = {"DASK_TEMPORARY_DIRECTORY": str(folder)}
    shared = [*LOCAL, "--scheduler-file", file]
    with ExitStack() as stack:
        scheduler, *workers = (
            stack.enter_context(started([*DASK, *arguments, *shared], variables, **options))
            for arguments in [["scheduler", "--port", 0]]
            + [["worker", "--no-nanny", "--nthreads", 1]] * 2
        )
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield Cluster(address, scheduler, {worker.pid: worker for worker in workers})


def test_the_same_rows_on_dask_whatever_is_killed(study, expected, cluster):
    """One test, as a cluster takes seconds to start."""
    folder = study.parent
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        for pid in (cluster.scheduler.pid, *cluster.workers):
            assert {c.laddr.ip for c in psutil.Process(pid).net_connections()} == {"127.0.0.1"}
        nsb_gym.sweep(study, folder / "calm", executor=client, progress=False)
    assert table(folder / "calm") == expected

    (folder / "gate").touch()
    command = [*COMMAND, "sweep", study, "--scheduler", cluster.address, "--out"]
    with started([*command, folder / "worker"]) as sweep:
        child, worker = support.waiting_processes(study)
        cluster.workers[worker].kill()
        messages = sweep.communicate(timeout=PATIENCE)[1]
    assert sweep.returncode == 0, messages
    assert table(folder / "worker") == expected
    wait_until(lambda: has_ended(child))

    def kill_the_scheduler(share):
        cluster.scheduler.kill()

    (folder / "gate").touch()  # So that the sweep cannot finish first.
    out = folder / "scheduler"
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        pytest.raises(ConnectionError, match="start the sweep again to resume"),
    ):
        nsb_gym.sweep(study, out, scheduler=cluster.address, progress=kill_the_scheduler)
    assert (read_results(out).failures, read_results(out).missing > 0) == ([], True)
    (folder / "gate").unlink(missing_ok=True)
    support.in_threads(study, out)
    assert table(out) == expected


def test_a_scheduler_that_is_not_there_is_reported(tmp_path, command):
    (tmp_path / "spec.toml").write_text("policies = 'nsb'")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        arguments = [tmp_path / "spec.toml", "--out", tmp_path / "out", "--scheduler", address]
        status, _, messages = command("sweep", *arguments)
    assert (status, "cannot reach a Dask scheduler" in messages) == (2, True)
    assert not (tmp_path / "out").exists()


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(nsb_gym.InputError, match=r"\.\[dask\]"):
        nsb_gym.sweep({"policies": "nsb"}, tmp_path, scheduler="tcp://127.0.0.1:1")
