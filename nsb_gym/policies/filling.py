"""From weights of nodes, or groups, to weights of links, where no ranking would do."""

from nsb_gym.arrays import Floats
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.state import State, can_send, clear, packets_at_hand
from nsb_gym.policies.floats import from_bits, scale_link_weights, to_bits
from nsb_gym.solvers.graph import INDEX, Graph, Work, list_positive
from nsb_gym.solvers.schedules import group_places

# A link is full when it can fill a slot, and long when it can fill this many. The guarantees hold
# for any number. A smaller one leaves links idle at moderate loads, and a larger one wastes slots
# near load 1.
LONG = 3

# Weights are scaled by this, so that no sum of them, times a fill, overflows.
HEADROOM = 2.0**-80


@kernel
def list_worth_a_slot(graph: Graph, state: State, work: Work) -> int:
    """List the full links, and the other non-empty ones that share no node with a long link.

    So a node with a large workload sends a whole slot's packets whenever it is served, which is
    what the proofs of the guarantees need.
    """
    has_long = work.queue
    clear(has_long)
    n_links, count = list_positive(state.queues, work.links), 0
    for index in range(n_links):
        link = work.links[index]
        for node in (graph.head[2 * link], graph.head[2 * link + 1]):
            has_long[node] |= state.queues[link] >= LONG * graph.capacity[link]
    for index in range(n_links):
        link = work.links[INDEX(count)] = work.links[index]
        beside_long = has_long[graph.head[2 * link]] | has_long[graph.head[2 * link + 1]]
        count += (state.queues[link] >= graph.capacity[link]) | (beside_long == 0)
    return count


@kernel
def weigh_by_fill(graph: Graph, state: State, work: Work, n_links: int, mean_rate: Floats) -> None:
    """A link weighs its groups' float weights, times what it would send over its mean rate.

    Where the fill does not matter, `mean_rate` is empty.
    """
    for index in range(n_links):
        link, weight = work.links[index], 0.0
        for place in group_places(graph, link):
            weight += from_bits(work.node_weight[graph.groups[INDEX(place)]]) * HEADROOM
        if mean_rate.size:
            sent = min(packets_at_hand(graph, state, link), can_send(graph, state, link))
            weight *= sent / mean_rate[link]
        work.link_weight[link] = to_bits(weight)
    scale_link_weights(work, n_links)
