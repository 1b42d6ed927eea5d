"""Whole slots against the matching calls of LEMON, SciPy, rustworkx and networkx, at load 0.95."""

import ctypes
import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import networkx as nx
import numpy as np
import rustworkx as rx
from scipy.optimize import linear_sum_assignment
from timing import Job, Row, duration, medians, speedup

import nsb_gym
from nsb_gym.compiling import kernel
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import task_of
from nsb_gym.policies.scheduling import make_runner

SLOTS = 50_000
STATES = 200
PORTS = 32
SWITCH_SLOTS = 10_000

# How many times as fast as LEMON's call a slot on `random` should be.
LEMON_TARGETS = {"nsb": 8, "mwm": 5}

Edges = list[tuple[int, int, int]]


def by_hand(env: gym.Env[Any, Any], name: str, slots: int) -> Iterator[Any]:
    policy = nsb_gym.make_policy(name, env, seed=0)
    observation, _ = env.reset(seed=0)
    for _ in range(slots):
        observation = env.step(policy(observation))[0]
        yield observation


def weighted_edges(name: str, links: Any, observation: Any) -> Edges:
    """The policy's matching problem in a state, without empty links or the nodes they isolate."""
    queues, workload = observation["queues"], observation["workload"]
    weights = queues
    if name == "nsb":
        n, served = len(workload), observation["served_last"]
        if observation["frame_slot"] == 2:
            served = served * observation["served_before_last"]
        heavy = n * workload >= (n - 1) * workload.max()
        weights = np.where(heavy, workload * (2 - served), workload)[links].sum(axis=1)
    ends = np.unique(links[queues > 0], return_inverse=True)[1].reshape(-1, 2)
    return [(*pair, w) for pair, w in zip(ends.tolist(), weights[queues > 0].tolist(), strict=True)]


def problems(env: gym.Env[Any, Any], name: str, slots: int = SLOTS) -> list[Edges]:
    """Evenly spaced states of the very run that is timed."""
    links = task_of(env).network.links
    states = enumerate(by_hand(env, name, slots), 1)
    return [weighted_edges(name, links, s) for slot, s in states if slot % (slots // STATES) == 0]


def by_hand_job(env: gym.Env[Any, Any]) -> Job:
    def job() -> int:
        policy, (observation, _) = nsb_gym.make_policy("nsb", env, seed=0), env.reset(seed=0)
        for _ in range(SLOTS):
            observation = env.step(policy(observation))[0]
        return SLOTS

    return job


def rustworkx_graphs(problems: list[Edges]) -> list[rx.PyGraph]:
    graphs = [rx.PyGraph() for _ in problems]
    for graph, edges in zip(graphs, problems, strict=True):
        graph.extend_from_weighted_edge_list(edges)
    return graphs


def rustworkx_job(problems: list[Edges]) -> Job:
    graphs = rustworkx_graphs(problems)
    return lambda: len([rx.max_weight_matching(graph, weight_fn=int) for graph in graphs])


def total_weight(problems: list[Edges]) -> int:
    """Of their heaviest matchings, by rustworkx: a check that the peers solve the same problems."""
    return sum(
        graph.get_edge_data(*pair)
        for graph in rustworkx_graphs(problems)
        for pair in rx.max_weight_matching(graph, weight_fn=int)
    )


@functools.cache
def lemon() -> ctypes.CDLL | None:
    """`lemon.cpp`, compiled, or None without g++ and LEMON (Debian's `liblemon-dev`)."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("lemon.cpp"), Path(folder, "lemon.so")
        flags = ["-std=c++17", "-O3", "-march=native", "-DNDEBUG", "-shared", "-fPIC"]
        try:
            command = ["g++", *flags, str(source), "-o", str(built), "-llemon"]
            subprocess.run(command, check=True, capture_output=True)
        except (FileNotFoundError, subprocess.CalledProcessError):
            print("skipping LEMON: g++ could not build lemon.cpp against it", file=sys.stderr)
            return None
        library = ctypes.CDLL(str(built))
    library.match_problems.restype = ctypes.c_longlong
    return library


def lemon_job(library: ctypes.CDLL, problems: list[Edges]) -> Job:
    """The loop over the problems is in C++ too."""
    first, *_ = (library.add_problem(np.array(e, np.intc).ctypes, len(e)) for e in problems)
    assert library.match_problems(first, len(problems)) == total_weight(problems)

    def job() -> int:
        library.match_problems(first, len(problems))
        return len(problems)

    return job


def scipy_job(problems: list[Edges]) -> Job:
    """For a switch, where each link joins an input to an output. The matrices hold costs."""
    matrices = []
    for edges in problems:
        inputs, outputs, weights = np.array(edges).T
        rows, columns = (np.unique(ends, return_inverse=True)[1] for ends in (inputs, outputs))
        matrices.append(np.zeros((rows.max() + 1, columns.max() + 1)))
        matrices[-1][rows, columns] = -weights
    assert -sum(m[linear_sum_assignment(m)].sum() for m in matrices) == total_weight(problems)
    return lambda: len([linear_sum_assignment(matrix) for matrix in matrices])


def networkx_job(problems: list[Edges]) -> Job:
    graphs = [nx.Graph((u, v, {"weight": w}) for u, v, w in edges) for edges in problems]
    return lambda: len([nx.max_weight_matching(graph) for graph in graphs])


@kernel
def _no_links(graph: Any, state: Any, work: Any, memory: Any, key: Any) -> int:
    return 0


def floor_job(env: gym.Env[Any, Any]) -> Job:
    """The compiled loop with no matching: sampling and queue updates alone."""

    task, unused = task_of(env), np.zeros((SLOTS, 0), np.int64)
    batch, run_slots = Batch(task), make_runner(_no_links, False)

    def job() -> int:
        batch.reset(seeds=[0])
        run_slots(batch.frozen(), (), SLOTS, unused, unused)
        return SLOTS

    return job


def simulated(env: gym.Env[Any, Any], policy: Any) -> Job:
    return lambda: nsb_gym.simulate(env, policy).slots


def switch_rows(rounds: int) -> Iterator[Row]:
    topology = f"switch:{PORTS}"
    env = gym.make("NSB/Throughput-v0", topology=topology, load=0.95, horizon=SWITCH_SLOTS)
    for name in ("nsb", "mwm"):
        states = problems(env, name, SWITCH_SLOTS)
        peers = {"SciPy": scipy_job(states)}
        if library := lemon():
            peers["LEMON"] = lemon_job(library, states)
        t = medians({"ours": simulated(env, name), **peers}, rounds)
        for peer in peers:
            yield speedup(
                f"{name.upper()} slot on `{topology}` : {peer}'s call", t["ours"], t[peer]
            )


def random_rows(rounds: int) -> Iterator[Row]:
    env = gym.make("NSB/Throughput-v0", topology="random", load=0.95, horizon=SLOTS)
    states = {name: problems(env, name) for name in ("nsb", "mwm")}
    jobs = {
        **{name: simulated(env, name) for name in ("nsb", "lc-nsb", "mwm")},
        "own": simulated(env, nsb_gym.link_policy(lambda link: link.workload)),
        "by hand": by_hand_job(env),
        "floor": floor_job(env),
        "rustworkx nsb": rustworkx_job(states["nsb"]),
        "rustworkx mwm": rustworkx_job(states["mwm"]),
        "networkx nsb": networkx_job(states["nsb"]),
    }
    if library := lemon():
        jobs |= {f"lemon {name}": lemon_job(library, states[name]) for name in states}
    t = medians(jobs, rounds)
    for name, target in LEMON_TARGETS.items() if library else ():
        measure = f"{name.upper()} slot in `simulate` : LEMON's call"
        yield speedup(measure, t[name], t[f"lemon {name}"], target)
    yield speedup("NSB slot in `simulate` : rustworkx's call", t["nsb"], t["rustworkx nsb"], 60)
    yield speedup("MWM slot in `simulate` : rustworkx's call", t["mwm"], t["rustworkx mwm"], 6)
    yield speedup("LC-NSB slot : NSB slot", t["lc-nsb"], t["nsb"], 1)
    own = t["own"] / t["mwm"]
    times = f"{duration(t['own'])} against {duration(t['mwm'])}"
    yield Row("a `link_policy`'s time over MWM's", times, f"{own:.2f}×", "≤ 1.5×", own <= 1.5)
    by_step = "NSB's `policy(obs)` and `step`"
    yield speedup(f"{by_step} : rustworkx's call", t["by hand"], t["rustworkx nsb"], 15)
    yield speedup(f"{by_step} : networkx's call", t["by hand"], t["networkx nsb"], 250)
    share = f"{t['floor'] / t['nsb']:.0%} of an NSB slot"
    yield Row("the floor: sampling and queue updates", duration(t["floor"]), share)


def rows(rounds: int) -> Iterator[Row]:
    yield from random_rows(rounds)
    yield from switch_rows(rounds)
