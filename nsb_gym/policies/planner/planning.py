"""`plan`: a whole evacuation schedule, from the bound down."""

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.bounds.capacity import link_workloads
from nsb_gym.bounds.odd_sets import densest
from nsb_gym.checks import whole_number
from nsb_gym.network import Network, as_network
from nsb_gym.policies.planner.descent import Block, Descent
from nsb_gym.policies.planner.recolouring import save_a_slot
from nsb_gym.policies.planner.schedule import Schedule

# How many slots of each repeated matching the recolouring may touch, in successive tries.
_COPIES = (2, 8, 32)
_MAX_SAVINGS = 16


def plan(
    network: object, backlog: object = None, capacity: object = None, *, seed: int = 0
) -> Schedule:
    """Return a schedule that empties `backlog` in as few slots as the planner can find.

    The arguments are those of `bounds.evacuation`, and a schedule of that length is optimal. The
    cost grows with the number of digits in the backlog, not with the number of packets.

    >>> plan("net", 10**9).slots, plan("petersen").slots
    (3000000000, 4)
    """
    network = as_network(network)
    workload = link_workloads(network, backlog, capacity)
    seed = whole_number("seed", seed)
    bound = densest(network.links, workload).level
    blocks = Descent(network.links, workload, bound, seed).run()
    for _ in range(min(sum(block.slots for block in blocks) - bound, _MAX_SAVINGS)):
        if (shorter := _shorten(network.links, blocks, seed)) is None:
            break
        blocks = shorter
    return _schedule(network, blocks)


def _shorten(links: Ints, blocks: list[Block], seed: int) -> list[Block] | None:
    for copies in _COPIES:
        if shorter := save_a_slot(links, blocks, copies, seed):
            return shorter
        if all(block.slots <= copies for block in blocks):
            break
    return None


def _schedule(network: Network, blocks: list[Block]) -> Schedule:
    runs, start = [np.empty((0, 3), np.int64)], 0
    for links, sent, _ in blocks:
        runs.append(np.column_stack([links, np.full_like(links, start), sent]))
        start += sent.max(initial=0)
    return Schedule(network, np.vstack(runs))
