"""The graph policy's actor and critic. No parameter's shape depends on the graph.

Tensors are `(nodes or links, batch, width)`, so that summing over each node's links, or over each
link's ends, is one product with the incidence matrix.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nsb_gym.arrays import Ints
from nsb_gym.envs import features as column
from nsb_gym.envs.features import FeatureLayout
from nsb_gym.models import graph_kernel as shared

# Up to this many entries, a dense incidence matrix is quicker than a sparse one.
DENSE_ENTRIES = 2**15
CRITIC_WIDTH = 32


def graph_inputs(layout: FeatureLayout, features: Tensor) -> tuple[Tensor, Tensor]:
    """Centre the features, and add what their logarithms blur.

    For a node that is how near to critical it is, and how its rate compares with the others'. For
    a link it is whether it holds a packet.
    """
    nodes, links, _ = (part.swapaxes(0, 1) for part in layout.split(features))
    workload = nodes[..., column.WORKLOAD, None].expm1().round()
    rate = nodes[..., column.RATE, None].expm1()
    closeness = 1 / (workload.amax(0) - workload + 1)
    centred = torch.cat([nodes, closeness], -1) - shared.CENTRE
    return (
        torch.cat([centred, shared.RATE_SCALE * (rate - rate.mean(0))], -1),
        torch.cat([links, links[..., column.LINK_WORKLOAD, None].sign()], -1),
    )


class Actor(nn.Module):
    """Nodes exchange messages over their links `depth` times, and then nodes or links are scored.

    A score is MVM's weight plus a learned correction, so that training starts from a stable policy.
    """

    sum_ends: Tensor  # (m, n)
    sum_links: Tensor  # (n, m)

    def __init__(
        self, n_nodes: int, links: Ints, scores_links: bool, width: int, depth: int
    ) -> None:
        super().__init__()
        self.scores_links = scores_links
        link_layers = depth + scores_links
        self.embed = _layer(shared.NODE_INPUTS, width, 1.0)
        self.from_link = _layers(link_layers, shared.LINK_INPUTS, width)
        self.from_ends = _layers(link_layers, width, width, bias=False)
        self.from_node = _layers(depth, width, width, bias=False)
        self.from_links = _layers(depth, width, width, bias=False)
        self.from_all = _layers(depth, width, width)
        self.score = _layer(width, 1, 0.01)
        places = np.stack([np.repeat(np.arange(len(links)), 2), links.ravel()])
        self.register_buffer("sum_ends", _ones(places, (len(links), n_nodes)), persistent=False)
        self.register_buffer(
            "sum_links", _ones(places[::-1], (n_nodes, len(links))), persistent=False
        )

    def forward(self, nodes: Tensor, links: Tensor) -> Tensor:
        """From `graph_inputs` to the scores, `(batch, n)` or `(batch, m)`."""
        start = nodes[..., column.SHARE]
        hidden = self.embed(nodes).relu()
        for hop, from_node in enumerate(self.from_node):
            messages = _mix(self.sum_links, self._links(hop, hidden, links)) / shared.DEGREE
            own = from_node(hidden) + self.from_all[hop](hidden.mean(0))
            hidden = (own + self.from_links[hop](messages)).relu()
        if self.scores_links:
            start = shared.LINK_START + shared.LINK_SLOPE * (self.sum_ends @ start)
            hidden = self._links(-1, hidden, links)
        return (start + self.score(hidden)[..., 0]).T

    def _links(self, hop: int, nodes: Tensor, links: Tensor) -> Tensor:
        ends = _mix(self.sum_ends, self.from_ends[hop](nodes))
        return (ends + self.from_link[hop](links)).relu()

    def weights(self) -> shared.Weights:
        """A copy of the parameters as they are now, for the compiled twin."""
        width = self.embed.out_features

        def stacked(layers: Any, *shape: int) -> Any:
            return np.array([_matrix(layer) for layer in layers], np.float32).reshape(-1, *shape)

        return shared.Weights(
            embed=_matrix(self.embed),
            from_link=stacked(self.from_link, shared.LINK_INPUTS + 1, width),
            from_ends=stacked(self.from_ends, width, width),
            from_node=stacked(self.from_node, width, width),
            from_links=stacked(self.from_links, width, width),
            from_all=stacked(self.from_all, width + 1, width),
            score=_matrix(self.score),
        )


class Critic(nn.Module):
    """A function of the mean node, plus a learned price for each unit of each node's workload.

    A packet's price is the delay that it causes to later ones, so a node without arrivals has none.
    The critic shares nothing with the actor, whose few weights its loss would otherwise take over.
    """

    def __init__(self) -> None:
        super().__init__()
        self.embed = nn.Linear(shared.NODE_INPUTS, CRITIC_WIDTH)
        self.price = _layer(CRITIC_WIDTH, 1, 0.0)
        self.head = nn.Sequential(
            nn.Linear(CRITIC_WIDTH, 2 * CRITIC_WIDTH), nn.ReLU(), _layer(2 * CRITIC_WIDTH, 1, 0.0)
        )

    def forward(self, nodes: Tensor) -> Tensor:
        """From the nodes of `graph_inputs` to `(batch, 1)`."""
        hidden = self.embed(nodes).relu()
        workload = (nodes[..., column.WORKLOAD, None] + shared.CENTRE).expm1()
        has_arrivals = nodes[..., column.RATE, None] > -shared.CENTRE
        return self.head(hidden.mean(0)) + (self.price(hidden) * (workload * has_arrivals)).mean(0)


def _layer(inputs: int, outputs: int, gain: float, bias: bool = True) -> nn.Linear:
    layer = nn.Linear(inputs, outputs, bias)
    nn.init.orthogonal_(layer.weight, gain)
    if bias:
        nn.init.zeros_(layer.bias)
    return layer


def _layers(count: int, inputs: int, outputs: int, bias: bool = True) -> nn.ModuleList:
    return nn.ModuleList(_layer(inputs, outputs, 0.7, bias) for _ in range(count))


def _matrix(layer: Any) -> Any:
    """`(inputs, outputs)`, and the bias as one more row if there is one."""
    rows = [layer.weight.T] + ([] if layer.bias is None else [layer.bias[None]])
    return np.array(torch.cat(rows).numpy(force=True), np.float32, order="C")


def _ones(places: Ints, shape: tuple[int, int]) -> Tensor:
    ones = torch.ones(places.shape[1])
    matrix = torch.sparse_coo_tensor(
        torch.tensor(places.copy()), ones, shape, check_invariants=True
    )
    return matrix.to_dense() if shape[0] * shape[1] <= DENSE_ENTRIES else matrix.coalesce()


def _mix(matrix: Tensor, rows: Tensor) -> Tensor:
    return (matrix @ rows.flatten(1)).reshape(-1, *rows.shape[1:])
