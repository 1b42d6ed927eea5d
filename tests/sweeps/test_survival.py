"""The same rows from any number of workers, and after failures and kills."""

import multiprocessing
import os
import signal
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import nsb_gym
from nsb_gym.sweeps import pools, read_results
from tests.sweeps import support
from tests.sweeps.support import COMMAND, PATIENCE, has_ended, started, table, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

FAULTY = """
import os, pathlib, signal

def make(env, seed):
    print("noise on standard output")
    if (pathlib.Path(__file__).parent / "faulty").exists():
        if seed == 0:
            raise ValueError("=first line\\nsecond line")
        if seed == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        if seed == 2:
            raise SystemExit(3)
    return lambda observation: observation["queues"] > 0
"""

# Runs the sweep in forked copies of itself. Each is killed halfway through its nth write to a file,
# for the n that it is given.
SABOTEUR = """
import os, pathlib, signal, sys
import nsb_gym.sweeps
from tests.sweeps.support import in_threads

class Torn:
    def __init__(self, file):
        self.file = file
    def __getattr__(self, name):
        return getattr(self.file, name)
    def __enter__(self):
        return self
    def __exit__(self, *error):
        self.file.close()
    def write(self, content):
        global writes_left
        writes_left -= 1
        self.file.write(content if writes_left else content[: len(content) * 2 // 3])
        self.file.flush()
        if not writes_left:
            os.kill(os.getpid(), signal.SIGKILL)

spec, out = sys.argv[1], pathlib.Path(sys.argv[2])
in_threads(spec, out.with_name("whole"))
real_open = pathlib.Path.open
pathlib.Path.open = lambda path, mode="r", *more, **options: (
    (lambda file: file if "r" in mode else Torn(file))(real_open(path, mode, *more, **options))
)
for writes_left in map(int, sys.argv[3:]):
    if os.fork() == 0:
        in_threads(spec, out)
        os._exit(0)
    status, table = os.wait()[1], out / "results.csv"
    lines = table.read_bytes().split(b"\\n") if table.exists() else [b""]
    print(os.waitstatus_to_exitcode(status), len(lines) - 1, bool(lines[-1]), flush=True)
"""


def test_two_workers_give_the_same_rows(study, expected, command):
    status, output, messages = command(
        "sweep", study, "--out", study.parent / "out", "--workers", 2
    )
    assert (status, table(study.parent / "out")) == (0, expected)
    assert "links.csv" in output
    assert "72 runs are in" in messages


def test_a_process_pool_gives_the_same_rows_a_few_jobs_at_a_time(study, expected, monkeypatch):
    monkeypatch.setattr(pools, "MAX_PENDING_JOBS", 3)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        nsb_gym.sweep(study, study.parent / "out", executor=pool, progress=False)
        assert pool.submit(abs, -1).result() == 1
    assert table(study.parent / "out") == expected


def test_kills_in_the_middle_of_every_kind_of_write(tmp_path):
    spec, out = tmp_path / "spec.toml", tmp_path / "out"
    spec.write_text('loads = [0.5, 0.9]\npolicies = ["nsb", "gmm"]\nseeds = 3\nslots = 50')
    moments = {
        "the record": (1, "-9 0 False"),
        "the header": (2, "-9 0 False"),
        "the first row": (2, "-9 1 True"),
        "the repair of that row": (1, "-9 1 True"),
        "the sixth row": (7, "-9 6 True"),
        "the eleventh row": (7, "-9 11 True"),
        "the final table": (4, "-9 13 False"),
    }
    command = [sys.executable, "-c", SABOTEUR, spec, out, *(n for n, _ in moments.values())]
    with started(command, {"OMP_NUM_THREADS": "1"}, stdout=-1) as saboteur:
        output, errors = saboteur.communicate(timeout=PATIENCE)
    assert output.splitlines() == [state for _, state in moments.values()], errors
    support.in_threads(spec, out, progress=pytest.fail)
    assert table(out) == table(tmp_path / "whole")


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_sweep_that_is_stopped_leaves_no_worker_and_resumes(study, expected, command, stop):
    out = study.parent / "out"
    (study.parent / "gate").touch()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # Not ignored in the child.
    with started([*COMMAND, "sweep", study, "--out", out, "--workers", 1]) as first:
        signal.signal(signal.SIGINT, handler)
        worker, _ = support.waiting_processes(study)
        wait_until(lambda: len(read_results(out).rows) == 26)
        status, _, messages = command("sweep", study, "--out", out)
        assert (status, "is in use by a running sweep" in messages) == (2, True)
        first.send_signal(stop)
        messages = first.communicate(timeout=PATIENCE)[1]
    assert first.returncode == (130 if stop == signal.SIGINT else -9)
    assert "Traceback" not in messages
    wait_until(lambda: has_ended(worker))
    shares = []
    support.in_threads(study, out, progress=shares.append)
    assert (table(out), len(shares)) == (expected, 72 - 26)


def test_a_worker_that_is_killed_costs_no_run(study, expected):
    (study.parent / "gate").touch()
    with ThreadPoolExecutor(1) as killer:
        kill = killer.submit(
            lambda: os.kill(next(support.waiting_processes(study)), signal.SIGKILL)
        )
        nsb_gym.sweep(study, study.parent / "out", workers=1, progress=False)
    assert (kill.result(), table(study.parent / "out")) == (None, expected)


def test_failing_runs_are_reported_cost_no_other_and_are_retried(tmp_path, command):
    spec, out = tmp_path / "spec.toml", tmp_path / "out"
    spec.write_text('policies = [{ factory = "mine.py:make" }, "nsb"]\nseeds = 4\nslots = 9')
    (tmp_path / "mine.py").write_text(FAULTY)
    (tmp_path / "faulty").touch()
    status, output, messages = command("sweep", spec, "--out", out, "--workers", 1)
    errors = ["ValueError: =first line\\nsecond line", "the worker process died (signal 9)"]
    assert [row["error"] for row in support.cells(out)] == [*errors, "SystemExit: 3", *[""] * 5]
    assert (status, "(3/4 failed)" in output, "3 failed: see" in messages) == (1, True, True)
    assert 'mine.py", line 8, in make' in (out / "failures.log").read_text()

    (tmp_path / "faulty").unlink()
    status, output, messages = command("sweep", spec, "--out", out, "--workers", 1, "--json")
    assert (status, '"failed": 0' in output, "5 of 8 runs are done" in messages) == (0, True, True)
    assert not (out / "failures.log").exists()


def test_an_executor_that_stops_ends_the_sweep_without_failed_rows(tmp_path):
    spec, pool = {"policies": "nsb", "seeds": 300, "slots": 5}, ThreadPoolExecutor(1)
    with pytest.raises(ConnectionError, match="start the sweep again to resume"):
        nsb_gym.sweep(
            spec, tmp_path, executor=pool, progress=lambda _: pool.shutdown(cancel_futures=True)
        )
    results = read_results(tmp_path)
    assert (bool(results.rows), bool(results.missing), results.failures) == (True, True, [])
