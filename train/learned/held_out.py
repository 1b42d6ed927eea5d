"""The families that `learned` is tested on. No weight or design choice was tuned on them."""

from collections.abc import Callable, Iterator
from typing import Any

import networkx as nx
import numpy as np

from nsb_gym.arrays import Floats, Ints


def sun(size: int) -> Any:
    """A ring with a pendant link at each node."""
    graph = nx.cycle_graph(size)
    graph.add_edges_from((node, size + node) for node in range(size))
    return graph


def petersen(size: int, stride: int) -> Any:
    """A sun whose tips are linked to those `stride` places on."""
    graph = sun(size)
    graph.add_edges_from((size + node, size + (node + stride) % size) for node in range(size))
    return graph


# Each family gives its member number 0, 1 or 2.
GRAPHS: dict[str, Callable[[int], Any]] = {
    "geometric": lambda k: f"geometric:{(20, 40, 80)[k]},{k}",
    "switch": lambda k: f"switch:{(3, 5, 8)[k]}",
    "Petersen": lambda k: petersen(*((5, 2), (7, 2), (9, 3))[k]),
    "tree": lambda k: nx.random_labeled_tree((15, 30, 60)[k], seed=k),
    "scale-free": lambda k: nx.barabasi_albert_graph((15, 30, 60)[k], 2, seed=k),
    "small-world": lambda k: nx.watts_strogatz_graph((15, 30, 45)[k], 4, 0.2, seed=k),
    "hexagonal": lambda k: nx.hexagonal_lattice_graph(k + 2, k + 2),
    "hypercube": lambda k: nx.hypercube_graph(k + 3),
    "wheel": lambda k: nx.wheel_graph((5, 6, 12)[k]),
    "ring of cliques": lambda k: nx.ring_of_cliques(4, k + 3),
    "sun": lambda k: sun((5, 7, 9)[k]),
}


def on_off(rng: np.random.Generator, rate: Floats, slots: int) -> Ints:
    """Poisson at twice the rate, or silence. Each link switches after 50 slots on average."""
    switches = rng.random((slots, len(rate))) < 1 / 50
    on = (switches.cumsum(axis=0) + rng.integers(2, size=len(rate))) % 2
    return rng.poisson(2 * rate * on)


def periodic(rng: np.random.Generator, rate: Floats, slots: int) -> Ints:
    """Every 20 slots, each link gets what has built up at its rate. The phases are random."""
    periods = (np.arange(slots + 1)[:, None] + rng.integers(20, size=len(rate))) // 20
    return np.diff((20 * periods * rate + rng.random(len(rate))).astype(np.int64), axis=0)


# A name, or a function that draws a trace. Training saw Poisson arrivals, but not on these graphs.
ARRIVALS = {"poisson": "poisson", "zipf": "zipf", "on-off": on_off, "periodic": periodic}

# Initial packets for evacuation.
BACKLOGS: dict[str, Any] = {
    "equal": 30,
    "uniform": "uniform:0,60",
    "heavy-tailed": lambda rng, network: np.minimum(rng.zipf(1.5, network.n_links), 300),
}


def members() -> Iterator[tuple[str, int, Any]]:
    """Each family's name, with each member's number and topology."""
    for family, build in GRAPHS.items():
        for number in range(3):
            yield family, number, build(number)
