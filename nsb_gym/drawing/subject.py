"""What stays the same in all the frames of a task."""

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.drawing.scene import ACTIVE, BLOCKED, FREE, OFF, Scene
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import GENERAL_MODEL, Feature, Support

PICTURES = Support("drawing", GENERAL_MODEL | Feature.SUCCESS | Feature.BUFFER)


class Subject:
    """What is drawn of a problem, and the marks that a frame can have.

    Attributes:
        is_conflict_graph: the user gave only conflicts, so the network's nodes mean nothing.
        ranks_nodes: the groups are the nodes, so `Scene.ranks` has an entry for each node.
        hindrances: those of BLOCKED and OFF that can occur. Under one-hop interference the shared
            node already shows what an active link blocks.
    """

    def __init__(self, problem: Problem) -> None:
        PICTURES.check(problem.features)
        interference, channel = problem.interference, problem.channel
        self.interference, self.network = interference, interference.network
        self.is_conflict_graph = interference.name == "conflicts"
        self.ranks_nodes = interference.one_hop
        blocks = not interference.one_hop and len(interference.conflicts) > 0
        self.hindrances = [BLOCKED] * blocks + [OFF] * _may_be_off(problem)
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


def _may_be_off(problem: Problem) -> bool:
    if problem.channel is None or problem.has(Feature.CHANNEL_FUNCTION):
        return problem.channel is not None  # A function may return anything.
    values, probabilities = problem.channel.per_link(problem.network.n_links)
    return bool(probabilities[values == 0].any())
