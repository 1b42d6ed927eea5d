"""A small study with a user's policy that can be made to wait, and processes to run it in."""

import csv
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from nsb_gym import sweep
from tests.common import ROOT

COMMAND = [sys.executable, "-m", "nsb_gym"]
PATIENCE = 300  # seconds: only a hang takes this long, even while kernels compile

SPEC = """
topologies = ["grid:2x3", "links.csv"]
arrivals = ["poisson", "file"]
loads = [0.5, 0.9]
policies = ["nsb", "gmm", { name = "mine", factory = "mine.py:make" }]
seeds = 3
slots = 60
tails = true
"""
LINKS = "source,target\na,b\nb,c\nc,a\nc,d\n"

# It has state of its own, and draws from the global generators. The one run on seed 1 that finds
# the file `gate` takes it, writes its process's id and its parent's, and waits.
POLICY = """
import contextlib, os, random, time
from pathlib import Path
import numpy as np

HERE = Path(__file__).parent
calls = 0

def make(env, seed):
    if seed == 1:
        with contextlib.suppress(FileNotFoundError):
            (HERE / "gate").rename(HERE / "draft")
            (HERE / "draft").write_text(f"{os.getpid()} {os.getppid()}")
            (HERE / "draft").rename(HERE / "waiting")
            time.sleep(600)

    def act(observation):
        global calls
        calls += 1
        return np.random.random(env.unwrapped.network.n_links) < random.random() + calls % 2 / 2

    return act
"""


def write_study(folder):
    for name, text in {"spec.toml": SPEC, "links.csv": LINKS, "mine.py": POLICY}.items():
        (folder / name).write_text(text)
    return folder / "spec.toml"


def in_threads(spec, out, **options):
    """Built-in policies then need no new process, which keeps a test quick."""
    with ThreadPoolExecutor(1) as executor:
        return sweep(spec, out, executor=executor, **({"progress": False} | options))


def table(folder):
    return (folder / "results.csv").read_bytes()


def cells(folder):
    return list(csv.DictReader(table(folder).decode().splitlines()))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def waiting_processes(study):
    """The ids of the process in which the policy is waiting at the gate, and of its parent."""
    wait_until((study.parent / "waiting").exists)
    return map(int, (study.parent / "waiting").read_text().split())


def has_ended(pid):
    import psutil

    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def started(command, variables=None, **options):
    variables = dict(os.environ) | {"PYTHONPATH": str(ROOT)} | (variables or {})
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(list(map(str, command)), env=variables, **options) as process:
        try:
            yield process
        finally:
            process.kill()
