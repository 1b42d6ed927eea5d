"""What stays the same in all the frames of a task."""

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.drawing.scene import ACTIVE, BLOCKED, FREE, OFF, Scene
from nsb_gym.dynamics.channels import AnyChannel, Channel, ChannelTrace
from nsb_gym.network import Interference


class Subject:
    """A network with its interference and channel, which decide the marks that a frame can have.

    Attributes:
        is_conflict_graph: the user gave only conflicts, so the network's nodes mean nothing.
        ranks_nodes: the groups are the nodes, so `Scene.ranks` has an entry for each node.
        hindrances: those of BLOCKED and OFF that can occur. Under one-hop interference the shared
            node already shows what an active link blocks.
    """

    def __init__(self, interference: Interference, channel: AnyChannel | None) -> None:
        self.interference, self.network = interference, interference.network
        self.is_conflict_graph = interference.name == "conflicts"
        self.ranks_nodes = interference.one_hop
        blocks = not interference.one_hop and len(interference.conflicts) > 0
        self.hindrances = [BLOCKED] * blocks + [OFF] * _may_be_off(channel, self.network.n_links)
        name = self.network.name
        if self.is_conflict_graph:
            parts = ["conflict graph" if name == "graph" else f"conflict graph ({name})"]
        else:
            parts = [name] if interference.one_hop else [name, interference.name]
        self.title = " · ".join(parts if channel is None else [*parts, f"channel {channel}"])

    def statuses(self, scene: Scene) -> Array:
        """`(m,)`: for each link, the first of ACTIVE, OFF, BLOCKED and FREE that applies.

        After a step the channel is already the next slot's, so an active link can be off in it.
        """
        statuses = np.full(scene.queues.size, FREE, np.int8)
        if BLOCKED in self.hindrances:
            pairs = self.interference.conflicts
            statuses[pairs[scene.active[pairs[:, ::-1]]]] = BLOCKED
        statuses[scene.off] = OFF
        statuses[scene.active] = ACTIVE
        return statuses


def _may_be_off(channel: AnyChannel | None, n_links: int) -> bool:
    if isinstance(channel, Channel):
        values, probabilities = channel.per_link(n_links)
        return bool(probabilities[values == 0].any())
    if isinstance(channel, ChannelTrace):
        return not channel.samples.all()
    return channel is not None  # A function may return anything.
