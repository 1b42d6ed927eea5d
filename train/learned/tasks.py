"""What `learned` trains on: small random tasks, drawn from a generator."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from nsb_gym.envs.task import Task, make_task
from nsb_gym.network import Network, as_network

# Every seed of a graph or an episode is above this, far from those that comparisons use.
FIRST_SEED = 2**40


class Lesson(NamedTuple):
    task: Task
    told: Task  # the task as the policy is told it, whose rates may be wrong
    slots: int  # in a run, at most


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(FIRST_SEED, 2 * FIRST_SEED))


def between(rng: np.random.Generator, low: int, high: int) -> int:
    return int(rng.integers(low, high + 1))


def pick(rng: np.random.Generator, shares: dict[str, float]) -> str:
    return str(rng.choice(list(shares), p=list(shares.values())))


def draw_network(rng: np.random.Generator, shares: dict[str, float]) -> Network:
    size, few, seed = between(rng, 16, 50), between(rng, 5, 12), draw_seed(rng)
    names = {
        "default": str(rng.choice(["grid", "mesh", "random"])),
        "grid": f"grid:{between(rng, 3, 5)}x{between(rng, 3, 5)}",
        "mesh": f"mesh:{between(rng, 10, 32)},{seed}",
        "random": f"random:{size},{between(rng, 3 * size // 2, 3 * size)},{seed}",
        "small": f"random:{few},{between(rng, few, 2 * few)},{seed}",
        "dense": f"random:{few + 2},{(few + 2) * (few + 1) * between(rng, 5, 10) // 20},{seed}",
        "regular": f"regular:{between(rng, 5, 16)},{2 * between(rng, 2, 3)},{seed}",
        "net": "net",
        "necklace": f"necklace:{between(rng, 2, 6)}",
        "spider": f"spider:{between(rng, 3, 20)}",
    }
    family = pick(rng, shares)
    return cored(rng) if family == "cored" else as_network(names[family])


def cored(rng: np.random.Generator) -> Network:
    """A nearly complete odd core with pendant links, which tempt a policy to starve the core."""
    size = int(rng.choice([5, 5, 7]))
    core = rng.permutation(list(combinations(range(size), 2)))[rng.choice([0, 0, 1, 2]) :]
    pendants = [(node, size + node) for node in range(size - rng.choice([0, 0, 1, 2]))]
    return as_network([*map(tuple, core.tolist()), *pendants])


THROUGHPUT_GRAPHS = {
    "default": 0.36,
    "grid": 0.06,
    "mesh": 0.1,
    "random": 0.12,
    "small": 0.12,
    "dense": 0.07,
    "cored": 0.06,
    "regular": 0.05,
    "net": 0.03,
    "necklace": 0.03,
}
ARRIVALS = {"poisson": 0.72, "bernoulli": 0.08, "file": 0.12, "file:0.02": 0.08}


def throughput_lesson(rng: np.random.Generator) -> Lesson:
    network = draw_network(rng, THROUGHPUT_GRAPHS)
    uneven, wide, misled = rng.random(3) < (0.2, 0.1, 0.06)
    capacity = rng.integers(1, 9, network.n_links if rng.random() < 0.7 else None) if wide else 1
    arrivals = pick(rng, ARRIVALS)
    task = make_task(
        "throughput",
        topology=network,
        arrivals="poisson" if wide else arrivals,  # Bernoulli cannot fill a wide link.
        rate=rng.integers(1, 9, network.n_links) if uneven else 1,
        load=rng.choice([0.7, 0.85, 0.9, 0.95, 0.98], p=[0.05, 0.1, 0.15, 0.6, 0.1]),
        capacity=capacity,
    )
    wrong_rate = rng.integers(0, 9, network.n_links) * rng.integers(2)
    told = replace(task, rate=wrong_rate.astype(float)) if misled else task
    return Lesson(task, told, max(30_000 // network.n_links, 300))  # Runs cost about the same.


EVACUATION_GRAPHS = {
    "grid": 0.05,
    "mesh": 0.1,
    "random": 0.05,
    "small": 0.25,
    "dense": 0.05,
    "cored": 0.05,
    "regular": 0.25,
    "net": 0.05,
    "necklace": 0.1,
    "spider": 0.05,
}


def evacuation_lesson(rng: np.random.Generator) -> Lesson:
    """Random packets rarely make a hard task, so most are topped up until nodes tie for Δ."""
    network = draw_network(rng, EVACUATION_GRAPHS)
    most = int(rng.choice([2, 5, 15, 40]))
    packets = rng.integers(1, most + 1, network.n_links)
    style = rng.random()
    if style < 0.3:
        packets = most * (np.ones_like(packets) if network.packets is None else network.packets)
    elif style < 0.85:
        workload = np.bincount(network.links.ravel(), packets.repeat(2), network.n_nodes)
        room = (workload.max() - workload).astype(np.int64)
        for link in rng.permutation(network.n_links):
            extra = room[network.links[link]].min()
            packets[link] += extra
            room[network.links[link]] -= extra
    task = make_task("evacuation", topology=network, backlog=packets)
    return Lesson(task, task, 2 * int(packets.sum()))
