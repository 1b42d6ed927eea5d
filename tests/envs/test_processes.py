"""Child processes after a threaded run, and Ctrl-C."""

import multiprocessing
import os
import signal
import subprocess
import sys

import pytest

from tests.common import ROOT

ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}

CHILDREN = """
import multiprocessing, sys
import gymnasium, numpy, nsb_gym

def step(envs):
    return envs.step(numpy.zeros((4, 24)))[0]["queues"].tolist()

def child(envs, answers):
    answers.put(step(envs))

if __name__ == "__main__":
    envs = gymnasium.make_vec("NSB/Throughput-v0", 4, threads=2)
    envs.reset(seed=0)
    step(envs)
    context = multiprocessing.get_context(sys.argv[1])
    answers = context.Queue()
    process = context.Process(target=child, args=(envs, answers), daemon=True)
    process.start()
    print(answers.get(timeout=300) == step(envs))
"""

ENDLESS = """
import signal, gymnasium, nsb_gym
signal.signal(signal.SIGINT, signal.default_int_handler)
env = gymnasium.make("NSB/Throughput-v0")
nsb_gym.simulate(env, "mm", slots=10**15, progress=lambda share: print(flush=True))
"""


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_child_continues_a_threaded_environment(method, tmp_path):
    script = tmp_path / "children.py"
    script.write_text(CHILDREN)
    command = [sys.executable, script, method]
    assert subprocess.check_output(command, env=ENVIRONMENT, text=True, timeout=600) == "True\n"


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_run_that_would_take_years():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], env=ENVIRONMENT, **pipes) as process:
        try:
            for _ in range(12):  # By now the stretches have reached their full length.
                process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1].rstrip().endswith("KeyboardInterrupt")
        finally:
            process.kill()
