"""The interference and channels that `learned` is tested on. Nothing was tuned on them."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import networkx as nx
import numpy as np
from held_out import petersen, sun

from nsb_gym import Channel

SLOTS = 20_000

# Each family gives an environment's arguments.
GRAPHS: dict[str, dict[str, Any]] = {
    "hexagonal, two-hop": {"topology": nx.hexagonal_lattice_graph(3, 3), "interference": "two-hop"},
    "tree, two-hop": {"topology": nx.random_labeled_tree(40, seed=0), "interference": "two-hop"},
    "small-world, two-hop": {
        "topology": nx.watts_strogatz_graph(24, 4, 0.1, seed=0),
        "interference": "two-hop",
    },
    "sun, three-hop": {"topology": sun(13), "interference": "hops:3"},
    "geometric, range": {"topology": "geometric:24,0", "interference": "range:0.15"},
    "geometric conflicts": {"conflicts": "geometric:40,1"},
    "Petersen conflicts": {"conflicts": petersen(9, 2)},
    "hypercube, one-hop": {"topology": nx.hypercube_graph(4)},
    "switch, one-hop": {"topology": "switch:5"},
    "ring of cliques, one-hop": {"topology": nx.ring_of_cliques(4, 4)},
}


def rayleigh(rng: np.random.Generator, links: int) -> Channel:
    """Five rates, for a signal-to-noise ratio that is exponential with mean 8."""
    above = np.exp(-np.array([0, 1, 3, 9, 27, np.inf]) / 8)
    return Channel([0, 1, 2, 4, 6], -np.diff(above))


def drifting(rng: np.random.Generator, links: int) -> Channel:
    """A slow walk over three rates, which is never off."""
    return Channel([1, 2, 4], transitions=[[0.9, 0.1, 0], [0.05, 0.9, 0.05], [0, 0.1, 0.9]])


def near_and_far(rng: np.random.Generator, links: int) -> Channel:
    """Three rates, which are up to three times as high on some links as on others."""
    return Channel(np.outer(rng.integers(1, 4, links), [0, 1, 2]), [0.2, 0.5, 0.3])


def shadowed(rng: np.random.Generator, links: int) -> Any:
    """A trace. Each block of five links shares a shadow, which is drawn every four slots."""
    shadows = rng.integers(0, 2, (SLOTS // 4, links // 5 + 1)).repeat(4, 0).repeat(5, 1)
    return shadows[:, :links] + rng.integers(0, 3, (SLOTS, links))


CHANNELS: dict[str, Callable[[np.random.Generator, int], Any]] = {
    "fixed": lambda rng, links: "fixed",
    "Rayleigh": rayleigh,
    "drifting": drifting,
    "near and far": near_and_far,
    "shadowed": shadowed,
}


def members() -> Iterator[tuple[str, str]]:
    """Each family with each channel, but for the default model."""
    for family, channel in product(GRAPHS, CHANNELS):
        if not (family.endswith("one-hop") and channel == "fixed"):
            yield family, channel
