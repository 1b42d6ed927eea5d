"""The kernel cache where clusters put it: unwritable, contended, outdated or damaged."""

import os
import shutil
import subprocess
import sys

import pytest

import nsb_gym
from tests.common import ROOT, evacuation

# Prints each kernel that it compiles, then the two workloads of a link with 7 packets, added up.
RESET = """
import logging, sys, gymnasium, nsb_gym
logging.getLogger("nsb_gym").addHandler(logging.StreamHandler(sys.stdout))
logging.getLogger("nsb_gym").setLevel("INFO")
env = gymnasium.make("NSB/Evacuation-v0", topology=[(0, 1)], backlog=7)
print(env.reset()[0]["workload"].sum())
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package with no cache, and a way to start Python on it."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "nsb_gym", tmp_path / "nsb_gym", ignore=ignored)

    def start(*arguments, **variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        return subprocess.Popen(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=inherited | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    return start


def lines(process):
    output = process.communicate(timeout=600)[0]
    assert process.returncode == 0, output
    return output.splitlines()


def test_nowhere_to_write(install, tmp_path):
    """Files stand where the folders would be, since permissions do not stop root."""
    for folder in list((tmp_path / "nsb_gym").glob("**/")):
        (folder / "__pycache__").touch()
    home = tmp_path / "home"
    home.touch()
    process = install("-c", RESET, HOME=str(home), XDG_CACHE_HOME=str(home / "cache"))
    assert lines(process) == ["compiling fill_queues", "14"]
    assert not list(tmp_path.rglob("*.kernel"))


def test_eight_workers_start_at_once_on_an_empty_cache(install, tmp_path):
    workers = [install("-c", RESET) for _ in range(8)]
    assert [lines(worker)[-1] for worker in workers] == ["14"] * 8
    assert lines(install("-c", RESET)) == ["14"]
    assert not list(tmp_path.rglob("*.draft"))


@pytest.mark.parametrize("version", ["numba.__version__", "'9.0.0'"], ids=["ours", "plain"])
def test_an_upgrade_that_changes_only_a_callee_and_a_damaged_file(install, tmp_path, version):
    def reset():
        output = lines(install("-c", f"import numba; numba.__version__ = {version}{RESET}"))
        return [line for line in output if "does not fit" not in line]

    assert reset()[-1] == "14"
    callee = tmp_path / "nsb_gym" / "solvers" / "graph.py"
    source = callee.read_text(encoding="utf-8")
    changed = source.replace("list_between(values, 1,", "list_between(values, 8,")
    callee.write_text(changed, encoding="utf-8")
    assert reset() == ["compiling fill_queues", "0"]
    cached = max(tmp_path.rglob("*.kernel"), key=os.path.getmtime)
    good = cached.read_bytes()
    cached.write_bytes(good[:4096] + bytes(4096) + good[8192:])
    assert reset() == ["compiling fill_queues", "0"]
    callee.write_text(f"# Every line moves.\n{source}", encoding="utf-8")
    assert reset() == ["14"]


def test_a_cold_command_compiles_only_what_it_uses(install, tmp_path):
    flags = ["--objective", "evacuation", "--policies", "nsb", "--seeds", "1"]
    output = lines(install("-m", "nsb_gym", "compare", *flags))
    assert str(nsb_gym.compare(evacuation(), ["nsb"], 1)).splitlines() == output
    cached = sorted(path.name.split(".")[0] for path in tmp_path.rglob("*.kernel"))
    assert cached == ["fill_queues", "routine_match_graph", "run_slots", "store_arguments"]


def test_a_numba_whose_internals_fail_while_compiling(install, tmp_path):
    change = "from nsb_gym.compiling import lowering; lowering._Lower.lower_getitem = None"
    warning, *_, result = (
        line for line in lines(install("-c", change + RESET)) if not line.startswith("compiling")
    )
    assert warning.startswith("nsb-gym does not fit numba")
    assert result == "14"
    assert not list(tmp_path.rglob("*.kernel"))


def test_a_numba_that_lacks_what_we_import(install):
    change = "import numba.core.untyped_passes as passes; del passes.InlineClosureLikes"
    warning, *_, result = lines(install("-c", change + RESET + "nsb_gym.link_policy"))
    assert warning.startswith("nsb-gym does not fit numba")
    assert result == "14"


def test_an_untested_numba_is_left_as_it_is_and_gives_the_same_run(install):
    code = (
        "import sys, numba; numba.__version__ = '9.0.0'; import gymnasium, nsb_gym;"
        "rule = nsb_gym.link_policy(lambda link: link.workload**3, solver='greedy');"
        "env = gymnasium.make('NSB/Evacuation-v0');"
        "print(nsb_gym.simulate(env, rule).mean_backlog);"
        "print([m for m in ('arithmetic', 'cache', 'linking', 'lowering', 'pipeline')"
        " if f'nsb_gym.compiling.{m}' in sys.modules])"
    )
    warning, backlog, changes = lines(install("-c", code))
    assert warning.startswith("nsb-gym does not fit numba 9.0.0")
    assert float(backlog) == nsb_gym.simulate(evacuation(), "gmm").mean_backlog
    assert changes == "[]"


def test_numba_switched_off(install):
    output = install("-c", RESET, NUMBA_DISABLE_JIT="1").communicate()[0]
    assert "InputError: nsb-gym cannot run with NUMBA_DISABLE_JIT" in output.splitlines()[-1]
