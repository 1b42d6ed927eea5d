"""Random small graphs, and the odd-set bound by enumeration."""

from fractions import Fraction
from itertools import combinations

import numpy as np

from nsb_gym.network import Network


def random_network(rng, most_nodes):
    size = rng.integers(3, most_nodes + 1)
    pairs = np.array(list(combinations(range(size), 2)))
    count = rng.integers(size - 1, len(pairs) + 1)
    return Network(range(size), rng.permutation(pairs)[:count])


def balanced(rng, network):
    """Clustered weights with nearly equal node sums, which is where odd sets matter."""
    first, second = network.links.T
    cluster = rng.integers(rng.integers(1, 4), size=network.n_nodes)
    weight = rng.random(network.n_links) * np.where(cluster[first] == cluster[second], 1, 0.1)
    for _ in range(rng.integers(12)):
        sums = np.bincount(network.links.ravel(), weight.repeat(2))
        weight /= np.sqrt(sums[first] * sums[second])
    return weight


def enumerated(network, weight):
    """The most that any node or odd set needs, as a fraction if the weights are whole."""
    member = np.arange(2**network.n_nodes)[:, None] >> np.arange(network.n_nodes) & 1
    size, ends = member.sum(1), member[:, network.links]
    needs = [(ends[size == 1].max(2) @ weight).max().item()]
    for k in range(1, (network.n_nodes + 1) // 2):
        needs.append(Fraction((ends[size == 2 * k + 1].min(2) @ weight).max().item()) / k)
    return max(needs)
