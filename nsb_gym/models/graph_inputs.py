"""What the graph network reads: its wiring, and its inputs for each node and link.

Beyond one hop a node here is a group. A general network has more inputs than one for the default
model, and the same ones under any interference and channel, so it can move between them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.state import clear
from nsb_gym.envs import features as column
from nsb_gym.envs.features import FRAME, LINK_FEATURES, LINK_WORKLOAD, NODE_WIDTH, RATE, WORKLOAD

LINK_WIDTH = len(LINK_FEATURES)
NODE_INPUTS, LINK_INPUTS = NODE_WIDTH + 2, LINK_WIDTH + 1

# A general network's further inputs. Work is packets over the mean rate, and unlike a workload is
# not rounded. An offer is the work that a link would do now. All but the shares are log(1 + x).
WORK, READY_WORK, BEST_OFFER, GENERAL_NODE_INPUTS = range(NODE_INPUTS, NODE_INPUTS + 4)
LINK_WORK, OFFER, CAN_SEND, WORK_AROUND, N_GROUPS = range(LINK_INPUTS, LINK_INPUTS + 5)
SHARE_OF_QUEUE, SHARE_OF_CHANNEL, SHARE_OF_GROUP, GENERAL_LINK_INPUTS = range(
    N_GROUPS + 1, N_GROUPS + 5
)

# Saved weights mean something only with these numbers: a change needs a new format of run folders.
CENTRE = 0.5
RATE_SCALE = 5.0
DEGREE = 4.0  # a typical one, which keeps a sum over a node's links near the size of one term


class Wiring(NamedTuple):
    """Link `i` is in the nodes `nodes[start[i]:start[i + 1]]`."""

    start: Ints
    nodes: Ints
    share: Floats  # (n,) what each link's message counts for at a node
    mean_rate: Floats  # (m,), or empty if the channel is fixed

    @staticmethod
    def of(graph: dict[str, Any]) -> "Wiring":
        """From `describe_graph`."""
        start = np.cumsum([0, *map(len, graph["links"])], dtype=np.int64)
        nodes = np.array([node for own in graph["links"] for node in own], np.int64)
        sizes = np.bincount(nodes, minlength=graph["n_nodes"]) * graph.get("general", False)
        mean_rate = np.array(graph.get("mean_rate", ()), np.float64)
        return Wiring(start, nodes, 1 / np.maximum(sizes, DEGREE), mean_rate)

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of nodes and links."""
        return len(self.share), len(self.start) - 1


def general_inputs(wiring: Wiring, features: Array) -> tuple[Array, Array]:
    """For a batch of features, the inputs `(batch, n, …)` of nodes and `(batch, m, …)` of links."""
    rows, (n, m) = np.array(features, np.float32, order="C"), wiring.sizes
    nodes = np.empty((len(rows), n, GENERAL_NODE_INPUTS), np.float32)
    links = np.empty((len(rows), m, GENERAL_LINK_INPUTS), np.float32)
    _write_rows(*wiring, rows, nodes, links)
    return nodes, links


@entry
def _write_rows(
    start: Ints,
    members: Ints,
    share: Floats,
    mean_rate: Floats,
    rows: Array,
    nodes: Array,
    links: Array,
) -> None:
    wiring = Wiring(start, members, share, mean_rate)
    for row in range(len(rows)):
        write_inputs(wiring, rows[row], nodes[row], links[row])


@kernel
def write_inputs(wiring: Wiring, features: Array, nodes: Array, links: Array) -> None:
    """Fill `nodes` and `links`, whose widths say whether the network is a general one."""
    _write_nodes(features, nodes)
    first = len(nodes) * NODE_WIDTH
    width = (features.size - first - FRAME) // len(links)
    for link in range(len(links)):
        own, inputs = features[first + link * width : first + (link + 1) * width], links[link]
        for index in range(LINK_WIDTH):
            inputs[index] = own[index]
        inputs[LINK_WIDTH] = own[LINK_WORKLOAD] > 0
        if inputs.size > LINK_INPUTS:
            _write_work(wiring, link, own, nodes, inputs)
    if links.shape[1] > LINK_INPUTS:
        for link in range(len(links)):
            _write_surroundings(wiring, link, nodes, links[link])
        for node in range(len(nodes)):
            _take_logarithms(nodes[node, WORK:])


@kernel
def _write_nodes(features: Array, nodes: Array) -> None:
    longest, mean_rate = 0.0, 0.0
    for node in range(len(nodes)):
        longest = max(longest, features[node * NODE_WIDTH + WORKLOAD])
        mean_rate += math.expm1(features[node * NODE_WIDTH + RATE]) / len(nodes)
    peak = _count(longest)
    for node in range(len(nodes)):
        own, inputs = features[node * NODE_WIDTH :], nodes[node]
        for index in range(NODE_WIDTH):
            inputs[index] = own[index] - CENTRE
        inputs[NODE_WIDTH] = 1 / (peak - _count(own[WORKLOAD]) + 1) - CENTRE
        inputs[NODE_WIDTH + 1] = RATE_SCALE * (math.expm1(own[RATE]) - mean_rate)
        clear(inputs[NODE_INPUTS:])


@kernel
def _write_work(wiring: Wiring, link: int, own: Array, nodes: Array, inputs: Array) -> None:
    """With a fixed channel the features hold only workloads, so a slot's packets count as one."""
    if wiring.mean_rate.size:
        packets, channel = _count(own[column.PACKETS]), _count(own[column.CHANNEL])
        rate = wiring.mean_rate[link]
    else:
        packets, channel, rate = _count(own[LINK_WORKLOAD]), 1.0, 1.0
    sent = min(packets, channel)
    inputs[LINK_WORK], inputs[OFFER], inputs[CAN_SEND] = packets / rate, sent / rate, channel / rate
    inputs[SHARE_OF_QUEUE] = sent / max(packets, 1.0)
    inputs[SHARE_OF_CHANNEL] = sent / max(channel, 1.0)
    if packets:
        for place in range(wiring.start[link], wiring.start[link + 1]):
            node = nodes[wiring.nodes[place]]
            node[WORK] += inputs[LINK_WORK]
            node[READY_WORK] += inputs[LINK_WORK] * (sent > 0)
            node[BEST_OFFER] = max(node[BEST_OFFER], inputs[OFFER])


@kernel
def _write_surroundings(wiring: Wiring, link: int, nodes: Array, inputs: Array) -> None:
    total, most, count = 0.0, 0.0, wiring.start[link + 1] - wiring.start[link]
    for place in range(wiring.start[link], wiring.start[link + 1]):
        work = nodes[wiring.nodes[place], WORK]
        total, most = total + work, max(most, work)
    inputs[WORK_AROUND], inputs[N_GROUPS] = total / count, count - 1
    inputs[SHARE_OF_GROUP] = inputs[LINK_WORK] / most if most else 0.0
    _take_logarithms(inputs[LINK_WORK:SHARE_OF_QUEUE])


@kernel
def _take_logarithms(values: Array) -> None:
    for index in range(values.size):
        values[index] = math.log1p(values[index])


@kernel
def _count(logarithm: float) -> float:
    return float(np.rint(math.expm1(np.float64(logarithm))))
