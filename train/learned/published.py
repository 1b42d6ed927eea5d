"""The tasks of gcn-dql, the graph network of Zhongyuan Zhao and colleagues, and its results.

See https://github.com/zhongyuanzhao/gcn-dql. Each task runs for 64 slots from empty.
"""

from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from scipy.special import ndtr

from nsb_gym import Channel

SLOTS, ARRIVAL_RATE = 64, 3.5

# A normal draw with mean 50 and deviation 25, truncated to a whole number and clipped to 0…100.
RATES = Channel(np.arange(101), np.diff([0, *ndtr((np.arange(1, 101) - 50) / 25), 1]))

# A conflict graph for each seed, and gcn-dql's backlog after service as a share of greedy's.
TASKS: dict[str, tuple[Callable[[int], Any], float]] = {
    "star of 30": (lambda seed: nx.star_graph(30), 0.814),
    "star of 10": (lambda seed: nx.star_graph(10), 0.935),
    "Barabási–Albert(70, 2)": (lambda seed: nx.barabasi_albert_graph(70, 2, seed), 1.008),
    "Erdős–Rényi(50, 0.1)": (lambda seed: nx.gnp_random_graph(50, 0.1, seed), 1.009),
}
