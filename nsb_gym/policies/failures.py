"""How a `choose` kernel fails: it returns a negative number in place of a size.

The compiled loop and the actor then stop before anything has changed, and the message is made here.
A new failure is a number and a row of MESSAGES.
"""

import math

from nsb_gym.compiling import kernel
from nsb_gym.limits import MAX_CONNECTED_LINKS
from nsb_gym.network import Network
from nsb_gym.solvers.graph import Graph, Work
from nsb_gym.solvers.heaviest_set import TOO_HARD
from nsb_gym.text import shown

# Solvers number their own failures from -1 down.
IMPOSSIBLE, NOT_A_NUMBER, INFINITE, NEGATIVE = range(-100, -96)

NO_WEIGHT = "the policy {policy} must give {item} a finite weight, but "
MESSAGES = {
    TOO_HARD: (
        "the policy {policy} found no exact schedule within its solver's budget: about half a "
        f"second a slot, for at most {MAX_CONNECTED_LINKS:,} connected links; give it the option "
        'solver=local, as in "mwm:solver=local", or the faster and weaker solver=greedy'
    ),
    IMPOSSIBLE: "the observation holds more than {most:,} packets",
    NOT_A_NUMBER: NO_WEIGHT + "gave NaN",
    INFINITE: NO_WEIGHT + "gave an infinite one",
    NEGATIVE: "the policy {policy} gave {item} a negative weight; a node's must be 0 or more",
}


@kernel
def turn_to(work: Work, item: int) -> None:
    """Note the link or node that is about to be weighed, for the message if that fails."""
    work.spare[0] = item


@kernel
def not_finite(weight: float) -> int:
    return NOT_A_NUMBER if math.isnan(weight) else INFINITE


def explain(
    failure: int | Exception,
    policy: str,
    graph: Graph,
    work: Work,
    network: Network,
    weighs_nodes: bool,
) -> str:
    """The message for what `choose` returned, or for what a weight function raised."""
    message = MESSAGES[failure] if isinstance(failure, int) else NO_WEIGHT + "raised {error}"
    index, item = int(work.spare[0]), ""
    if "{item}" in message and not weighs_nodes:
        item = f"link {index} {network.link_label(index)}"
    elif "{item}" in message and graph.conflict_graph is None:
        item = f"node {index} ({shown(network.nodes[index])})"
    elif "{item}" in message:
        item = f"group {index}"
    error = f"{type(failure).__name__}: {failure}"
    return message.format(policy=policy, item=item, error=error, most=2 * graph.most_packets)
