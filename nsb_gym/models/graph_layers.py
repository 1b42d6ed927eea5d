"""The graph network's actor and critic. No parameter's shape depends on the graph.

Tensors are `(nodes or links, batch, width)`, so that summing over each node's links, or over each
link's nodes, is one product with the incidence matrix. Beyond one hop, a node here is a group.
Moves are `(batch, moves, inputs)`. Few hold packets at a time, and only those are computed.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from nsb_gym.arrays import Floats, Ints
from nsb_gym.envs import features as column
from nsb_gym.envs.features import FeatureLayout
from nsb_gym.models import graph_inputs as given
from nsb_gym.models import graph_kernel as shared
from nsb_gym.models.graph_inputs import Wiring

# Up to this many entries, a dense incidence matrix is quicker than a sparse one.
DENSE_ENTRIES = 2**15
CRITIC_WIDTH = 32
TINY = 1e-30


class Inputs(NamedTuple):
    nodes: Tensor
    links: Tensor
    moves: Tensor


def general_inputs(wiring: Wiring, features: Tensor) -> Inputs:
    """A general network's inputs, from the compiled code: they need no gradient."""
    parts = given.general_inputs(wiring, features.numpy(force=True))
    nodes, links, moves = (torch.from_numpy(part).to(features.device) for part in parts)
    return Inputs(nodes.swapaxes(0, 1).contiguous(), links.swapaxes(0, 1).contiguous(), moves)


def default_inputs(layout: FeatureLayout, features: Tensor) -> Inputs:
    """Centre the features, and add what their logarithms blur.

    For a node that is how near to critical it is, and how its rate compares with the others'. For
    a link it is whether it holds a packet.
    """
    nodes, links, _ = (part.swapaxes(0, 1) for part in layout.split(features))
    workload = nodes[..., column.WORKLOAD, None].expm1().round()
    rate = nodes[..., column.RATE, None].expm1()
    closeness = 1 / (workload.amax(0) - workload + 1)
    centred = torch.cat([nodes, closeness], -1) - given.CENTRE
    return Inputs(
        torch.cat([centred, given.RATE_SCALE * (rate - rate.mean(0))], -1),
        torch.cat([links, links[..., column.LINK_WORKLOAD, None].sign()], -1),
        features.new_empty(len(features), 0, given.MOVE_INPUTS),
    )


class Actor(nn.Module):
    """Nodes exchange messages over their links `depth` times, and then nodes or links are scored.

    A score is MVM's weight with a learned correction, so that training starts from a stable policy.
    For the default model the correction is added. A general network weighs a link by its offer
    times the sum of its nodes' work, and learns a factor for each node and one for the link. If it
    weighs moves, it learns a factor for node-pressure's weight of each.
    """

    sum_ends: Tensor  # (m, n): twice the mean over a link's nodes
    sum_links: Tensor  # (n, m)
    move_links: Tensor  # (k,)

    def __init__(
        self, wiring: Wiring, general: bool, scores_links: bool, width: int, depth: int
    ) -> None:
        super().__init__()
        self.scores_links = scores_links
        link_layers, (node_inputs, link_inputs) = depth + scores_links, _input_widths(general)
        self.link_inputs = link_inputs
        self.embed = _layer(node_inputs, width, 1.0)
        self.from_link = _layers(link_layers, link_inputs, width)
        self.from_ends = _layers(link_layers, width, width, bias=False)
        self.from_node = _layers(depth, width, width, bias=False)
        self.from_links = _layers(depth, width, width, bias=False)
        self.from_all = _layers(depth, width, width)
        self.score = _layer(width, 1, 0.0 if wiring.moves.size else 0.01)
        self.price = self.from_move = None
        if wiring.moves.size:
            self.from_move = _layer(given.MOVE_INPUTS + width, width, 1.0)
        elif general and scores_links:
            self.price = _layer(width, 1, 0.01)
        self.wire(wiring)

    def wire(self, wiring: Wiring) -> None:
        (n, m), counts = wiring.sizes, np.diff(wiring.start)
        links, nodes = np.repeat(np.arange(m), counts), wiring.nodes
        for name, matrix in (
            ("sum_ends", _incidence(links, nodes, 2 / counts[links], (m, n))),
            ("sum_links", _incidence(nodes, links, wiring.share[nodes], (n, m))),
            ("move_links", torch.tensor(wiring.moves["link"].copy())),
        ):
            self.register_buffer(name, matrix, persistent=False)

    def forward(self, nodes: Tensor, links: Tensor, moves: Tensor) -> Tensor:
        """From the inputs to the scores, `(batch, nodes or links or moves)`.

        A general network's weights come as logarithms, which only ready links or moves have.
        """
        start = nodes[..., column.SHARE]
        hidden = self.embed(nodes).relu()
        for hop, from_node in enumerate(self.from_node):
            messages = _mix(self.sum_links, self._links(hop, hidden, links))
            own = from_node(hidden) + self.from_all[hop](hidden.mean(0))
            hidden = (own + self.from_links[hop](messages)).relu()
        if self.from_move is not None:
            row, move = moves[..., given.WEIGHT].nonzero(as_tuple=True)
            own, places = moves[row, move], self.move_links[move] * len(moves) + row
            around = self._links(-1, hidden, links).flatten(0, 1).index_select(0, places)
            hidden = self.from_move(torch.cat([own, around], 1)).relu()
            logs = own[:, given.WEIGHT].expm1().log() + _limited(self.score(hidden))
            return logs.new_zeros(moves.shape[:2]).index_put((row, move), logs)
        if self.price is not None:
            prices = nodes[..., given.WORK].expm1() * _limited(self.price(hidden)).exp()
            weights = links[..., given.OFFER].expm1() * (self.sum_ends @ prices)
            start = weights.clamp_min(TINY).log() + links[..., given.N_GROUPS]  # Now it is a sum.
            return (start + _limited(self.score(self._links(-1, hidden, links)))).T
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
            from_link=stacked(self.from_link, self.link_inputs + 1, width),
            from_ends=stacked(self.from_ends, width, width),
            from_node=stacked(self.from_node, width, width),
            from_links=stacked(self.from_links, width, width),
            from_all=stacked(self.from_all, width + 1, width),
            score=_matrix(self.score),
            price=_matrix(self.price),
            from_move=_matrix(self.from_move),
        )


class Critic(nn.Module):
    """A function of the mean node, plus a learned price for each unit of each node's workload.

    A packet's price is the delay that it causes to later ones, so a node without arrivals has none.
    A general critic prices each link's work as well, and any moves'. The critic shares nothing with
    the actor, whose few weights its loss would otherwise take over.
    """

    def __init__(self, general: bool, weighs_moves: bool) -> None:
        super().__init__()
        node_inputs, link_inputs = _input_widths(general)
        self.embed = nn.Linear(node_inputs, CRITIC_WIDTH)
        self.price = _layer(CRITIC_WIDTH, 1, 0.0)
        self.head = nn.Sequential(
            nn.Linear(CRITIC_WIDTH, 2 * CRITIC_WIDTH), nn.ReLU(), _layer(2 * CRITIC_WIDTH, 1, 0.0)
        )
        self.link_price = _pricing(link_inputs) if general else None
        self.move_price = _pricing(given.MOVE_INPUTS) if weighs_moves else None

    def forward(self, nodes: Tensor, links: Tensor, moves: Tensor) -> Tensor:
        """From the inputs to `(batch, 1)`."""
        hidden = self.embed(nodes).relu()
        workload = (nodes[..., column.WORKLOAD, None] + given.CENTRE).expm1()
        has_arrivals = nodes[..., column.RATE, None] > -given.CENTRE
        value = self.head(hidden.mean(0))
        if self.link_price is not None:
            workload = nodes[..., given.WORK, None].expm1()
            value = value + (
                self.link_price(links) * links[..., given.LINK_WORK, None].expm1()
            ).mean(0)
        if self.move_price is not None:
            row, move = moves[..., given.MOVE_WORK].nonzero(as_tuple=True)
            own = moves[row, move]
            costs = self.move_price(own) * own[:, given.MOVE_WORK, None].expm1()
            value = value.index_add(0, row, costs / len(links))
        return value + (self.price(hidden) * (workload * has_arrivals)).mean(0)


def _pricing(inputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, CRITIC_WIDTH), nn.ReLU(), _layer(CRITIC_WIDTH, 1, 0.0))


def _input_widths(general: bool) -> tuple[int, int]:
    if general:
        return given.GENERAL_NODE_INPUTS, given.GENERAL_LINK_INPUTS
    return given.NODE_INPUTS, given.LINK_INPUTS


def _limited(corrections: Tensor) -> Tensor:
    return corrections[..., 0].clamp(-shared.MAX_CORRECTION, shared.MAX_CORRECTION)


def _layer(inputs: int, outputs: int, gain: float, bias: bool = True) -> nn.Linear:
    layer = nn.Linear(inputs, outputs, bias)
    nn.init.orthogonal_(layer.weight, gain)
    if bias:
        nn.init.zeros_(layer.bias)
    return layer


def _layers(count: int, inputs: int, outputs: int, bias: bool = True) -> nn.ModuleList:
    return nn.ModuleList(_layer(inputs, outputs, 0.7, bias) for _ in range(count))


def _matrix(layer: Any) -> Any:
    """`(inputs, outputs)`, and the bias as one more row if there is one. None has no rows."""
    if layer is None:
        return np.zeros((0, 1), np.float32)
    rows = [layer.weight.T] + ([] if layer.bias is None else [layer.bias[None]])
    return np.array(torch.cat(rows).numpy(force=True), np.float32, order="C")


def _incidence(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Tensor:
    places, entries = torch.tensor(np.stack([rows, columns])), torch.tensor(values).float()
    matrix = torch.sparse_coo_tensor(places, entries, shape, check_invariants=True)
    return matrix.to_dense() if shape[0] * shape[1] <= DENSE_ENTRIES else matrix.coalesce()


def _mix(matrix: Tensor, rows: Tensor) -> Tensor:
    return (matrix @ rows.flatten(1)).reshape(-1, *rows.shape[1:])
