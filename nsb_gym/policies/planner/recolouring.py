"""Save a slot by recolouring: a random walk over Kempe chains.

Slots are colours. `table[node, colour]` is the link that the node serves in that slot, or FREE.
Swapping two colours along a path that alternates between them keeps every slot a matching.
"""

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.bounds.odd_sets import densest
from nsb_gym.compiling import entry, kernel
from nsb_gym.policies.planner.descent import Block
from nsb_gym.randomness import Key, below, draw, make_key

FREE = -1
MAX_TABLE = 50_000_000

# Table entries that one walk may read: so many for each that it has, up to about a second.
STEPS_PER_ENTRY = 20_000
MAX_STEPS = 200_000_000


def save_a_slot(links: Ints, blocks: list[Block], copies: int, seed: int) -> list[Block] | None:
    """Recolour the last `copies` slots of every block with one colour fewer, or return None."""
    n_nodes = int(links.max()) + 1
    if n_nodes * sum(min(block.slots, copies) for block in blocks) > MAX_TABLE:
        return None
    kept, loose = _loosen(blocks, copies)
    if densest(links, np.bincount(np.concatenate(loose), minlength=len(links))).level >= len(loose):
        return None
    homeless, *colours = sorted(loose, key=len)
    table = np.full((n_nodes, len(colours)), FREE, np.int32)
    for colour, matching in enumerate(colours):
        table[links[matching].T, colour] = matching
    steps = min(STEPS_PER_ENTRY * table.size, MAX_STEPS)
    key = make_key("recolouring", seed, copies)
    if not _place_all(links.copy(), table, homeless, np.empty(n_nodes, np.int64), steps, key):
        return None
    matchings = [np.unique(column[column != FREE]).astype(np.int64) for column in table.T]
    return kept + [Block(each, np.ones_like(each), 1) for each in matchings if len(each)]


def _loosen(blocks: list[Block], copies: int) -> tuple[list[Block], list[Ints]]:
    """Cut single slots off the end of each block, which is where its links have run dry."""
    kept, loose = [], []
    for links, sent, slots in blocks:
        rest = max(slots - copies, 0)
        loose += [links[sent > slot] for slot in range(rest, slots)]
        if rest:
            kept.append(Block(links, np.minimum(sent, rest), rest))
    return kept, loose


@entry
def _place_all(links: Ints, table: Array, homeless: Ints, path: Ints, steps: int, key: Key) -> bool:
    """Colour the `homeless` links. No node may have more links than there are colours."""
    moves = 0
    for link in homeless:
        while link != FREE:
            if steps < 0:
                return False
            moves += 1
            link, length = _move(links, table, link, path, draw(key, moves))
            steps -= table.shape[1] + 4 * length + 16
    return True


@kernel
def _move(links: Ints, table: Array, link: int, path: Ints, key: Key) -> tuple[int, int]:
    """Try to colour a link. Return the link that is now without a colour, and the work done."""
    side = np.int64(below(draw(key, 0), 2))
    here, there = links[link, side], links[link, 1 - side]
    colour, other = (
        _free_colour(table, here, draw(key, 1)),
        _free_colour(table, there, draw(key, 2)),
    )
    length = _trace(links, table, there, colour, other, path)
    if path[length - 1] != here:
        _swap(table, path, length, colour, other)
        table[here, colour] = table[there, colour] = link
        return FREE, length
    # The chain closes an odd cycle. Break it at a node with a colour to spare, or pass the gap on.
    node = path[below(draw(key, 3), length)]
    spare = _free_colour(table, node, draw(key, 4))
    if spare != FREE and below(draw(key, 5), 2):
        taken = colour if below(draw(key, 6), 2) else other
        if below(draw(key, 7), 2):
            taken = int(below(draw(key, 8), table.shape[1]))
        _swap(table, path, _trace(links, table, node, taken, spare, path), taken, spare)
        return link, length
    evicted = int(table[there, colour])
    table[path[1], colour] = FREE
    table[here, colour] = table[there, colour] = link
    return evicted, length


@kernel
def _free_colour(table: Array, node: int, bits: Key) -> int:
    """The first colour that a node lacks, going round from a random one; FREE if it has all."""
    count = table.shape[1]
    start = np.int64(below(bits, count))
    for index in range(start, start + count):
        colour = index - count if index >= count else index
        if table[node, colour] == FREE:
            return colour
    return FREE


@kernel
def _trace(links: Ints, table: Array, node: int, colour: int, other: int, path: Ints) -> int:
    """List the nodes of the chain from a node that lacks `other`. Return how many there are."""
    path[0], length = node, 1
    while table[node, colour] != FREE:
        link = table[node, colour]
        node = links[link, 0] + links[link, 1] - node
        colour, other = other, colour
        path[length] = node
        length += 1
    return length


@kernel
def _swap(table: Array, path: Ints, length: int, colour: int, other: int) -> None:
    for index in range(length):
        node = path[index]
        table[node, colour], table[node, other] = table[node, other], table[node, colour]
