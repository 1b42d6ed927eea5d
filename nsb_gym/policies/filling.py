"""From weights of nodes to weights of links, where a link may use only part of its slot."""

from nsb_gym.compiling import kernel
from nsb_gym.dynamics.state import State, clear
from nsb_gym.policies.floats import from_bits, scale_link_weights, to_bits
from nsb_gym.solvers.graph import INDEX, Graph, Work, list_positive

# A link is long when it can fill this many slots. The guarantees hold for any number. A smaller
# one leaves links idle at moderate loads, and a larger one wastes slots near load 1.
LONG = 3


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
def weigh_by_fill(graph: Graph, state: State, work: Work, n_links: int) -> None:
    """A link weighs its ends' float weights, times the share of the slot that it would use."""
    for index in range(n_links):
        link = work.links[index]
        one = from_bits(work.node_weight[graph.head[2 * link]])
        other = from_bits(work.node_weight[graph.head[2 * link + 1]])
        fill = min(state.queues[link], graph.capacity[link]) / graph.capacity[link]
        work.link_weight[link] = to_bits((one / 2 + other / 2) * fill)  # A sum could overflow.
    scale_link_weights(work, n_links)
