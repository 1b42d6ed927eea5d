"""Whole slots against the matching calls of rustworkx and networkx, on `random` at load 0.95."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import networkx as nx
import numpy as np
import rustworkx as rx
from timing import Job, Row, duration, medians, speedup

import nsb_gym
from nsb_gym.compiling import kernel
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import task_of
from nsb_gym.policies.scheduling import make_runner

SLOTS = 50_000
STATES = 200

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


def problems(env: gym.Env[Any, Any], name: str) -> list[Edges]:
    """Evenly spaced states of the very run that is timed."""
    links = task_of(env).network.links
    states = enumerate(by_hand(env, name, SLOTS), 1)
    return [weighted_edges(name, links, s) for slot, s in states if slot % (SLOTS // STATES) == 0]


def by_hand_job(env: gym.Env[Any, Any]) -> Job:
    def job() -> int:
        policy, (observation, _) = nsb_gym.make_policy("nsb", env, seed=0), env.reset(seed=0)
        for _ in range(SLOTS):
            observation = env.step(policy(observation))[0]
        return SLOTS

    return job


def rustworkx_job(problems: list[Edges]) -> Job:
    graphs = [rx.PyGraph() for _ in problems]
    for graph, edges in zip(graphs, problems, strict=True):
        graph.extend_from_weighted_edge_list(edges)
    return lambda: len([rx.max_weight_matching(graph, weight_fn=int) for graph in graphs])


def networkx_job(problems: list[Edges]) -> Job:
    graphs = [nx.Graph((u, v, {"weight": w}) for u, v, w in edges) for edges in problems]
    return lambda: len([nx.max_weight_matching(graph) for graph in graphs])


@kernel
def _no_links(graph: Any, state: Any, work: Any, memory: Any, key: Any) -> int:
    return 0


def floor_job(env: gym.Env[Any, Any]) -> Job:
    """The compiled loop with no matching: sampling and queue updates alone."""

    task, unused = task_of(env), np.zeros((SLOTS, 0), np.int64)
    batch, run_slots = Batch(task), make_runner(_no_links)

    def job() -> int:
        batch.reset(seeds=[0])
        run_slots(batch.frozen(), (), SLOTS, unused, unused)
        return SLOTS

    return job


def rows(rounds: int) -> Iterator[Row]:
    env = gym.make("NSB/Throughput-v0", topology="random", load=0.95, horizon=SLOTS)
    nsb_problems = problems(env, "nsb")

    def simulated(policy: Any) -> Job:
        return lambda: nsb_gym.simulate(env, policy).slots

    jobs = {
        **{name: simulated(name) for name in ("nsb", "lc-nsb", "mwm")},
        "own": simulated(nsb_gym.link_policy(lambda link: link.workload)),
        "by hand": by_hand_job(env),
        "floor": floor_job(env),
        "rustworkx nsb": rustworkx_job(nsb_problems),
        "rustworkx mwm": rustworkx_job(problems(env, "mwm")),
        "networkx nsb": networkx_job(nsb_problems),
    }
    t = medians(jobs, rounds)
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
