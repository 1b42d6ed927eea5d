"""Padberg and Rao's search for light odd cuts, in a Gomory-Hu tree that ignores heavy ones.

One more node, OUTSIDE, is joined to every node by its slack. A lightest cut with an odd number of
nodes on the side away from OUTSIDE is then among the cuts of the tree. Nodes that no cut below the
level separates are merged as they are found, so later flows have less and less far to go.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from nsb_gym.arrays import Ints

OUTSIDE = -1

Arcs = dict[int, dict[int, int]]


class OutOfStepsError(Exception):
    """The search has used up its budget."""


@dataclass
class Budget:
    """The number of arcs that may still be scanned."""

    steps: int

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise OutOfStepsError


class Piece(NamedTuple):
    """A vertex of the growing tree: the graph, with each branch beyond it shrunk to one node."""

    arcs: Arcs
    members: dict[int, list[int]]  # the original nodes in each node
    outside: int  # the node that holds OUTSIDE; its members are never read
    merged: set[int]  # nodes known to be inseparable
    waiting: dict[int, None]  # nodes yet to be compared with those, last first


def light_odd_sets(
    links: Ints, weight: Ints, slack: Ints, level: int, budget: Budget
) -> Iterator[tuple[int, list[int]]]:
    """Yield `(cut, nodes)` for odd sets whose cut and slacks weigh less than `level`.

    The lightest of all is among them.
    """
    budget.spend(8 * len(links))
    pieces = [_whole(links, weight, slack)]
    while pieces:
        piece = pieces.pop()
        while piece.waiting:
            node, _ = piece.waiting.popitem()
            cut, side = _minimum_cut(piece, node, level, budget)
            if cut >= level:
                piece.merged.add(node)
                continue
            inner = piece.arcs.keys() - side if piece.outside in side else side
            nodes = [member for part in inner for member in piece.members[part]]
            budget.spend(len(nodes) + 4 * sum(len(piece.arcs[part]) for part in side))
            if len(nodes) % 2:
                yield cut, nodes
            piece, branch = _split(piece, node, side, nodes)
            pieces.append(branch)


def _whole(links: Ints, weight: Ints, slack: Ints) -> Piece:
    arcs: Arcs = {node: {} for node in range(OUTSIDE, len(slack))}
    for (first, second), amount in zip(links.tolist(), weight.tolist(), strict=True):
        arcs[first][second] = arcs[second][first] = amount
    for node, amount in enumerate(slack.tolist()):
        if amount:
            arcs[node][OUTSIDE] = arcs[OUTSIDE][node] = amount
    # A scattered order soon leaves a merged node near every other one.
    order = sorted(range(len(slack)), key=lambda node: node * 0x9E3779B1 % 2**32)
    members = {node: [node] for node in arcs}
    return Piece(arcs, members, OUTSIDE, {order[-1]}, dict.fromkeys([OUTSIDE, *order[:-1]]))


def _split(piece: Piece, node: int, side: set[int], inner: list[int]) -> tuple[Piece, Piece]:
    """Shrink `side` to `node` in `piece`, and return it with the piece in which the rest is shrunk.

    `inner` lists the original nodes on whichever side is away from OUTSIDE.
    """
    rest = next(iter(piece.merged))
    arcs: Arcs = {part: {} for part in (*side, rest)}
    border: dict[int, int] = {}
    for part in side:
        for other, amount in piece.arcs.pop(part).items():
            if other in side:
                arcs[part][other] = amount
            else:
                arcs[part][rest] = arcs[rest][part] = arcs[part].get(rest, 0) + amount
                border[other] = border.get(other, 0) + piece.arcs[other].pop(part)
    piece.arcs[node] = border
    for other, amount in border.items():
        piece.arcs[other][node] = amount
    members = {part: piece.members.pop(part) for part in side}
    members[rest] = piece.members[node] = inner
    waiting = dict.fromkeys(part for part in side if part in piece.waiting)
    for part in waiting:
        del piece.waiting[part]
    if piece.outside in side:
        return piece._replace(outside=node), Piece(arcs, members, piece.outside, {node}, waiting)
    return piece, Piece(arcs, members, rest, {node}, waiting)


def _minimum_cut(piece: Piece, source: int, level: int, budget: Budget) -> tuple[int, set[int]]:
    """Send flow to the merged nodes. Unless it reaches `level`, also return the source's side."""
    flow: dict[tuple[int, int], int] = {}
    total = 0
    while total < level:
        sent, reached = _send(piece, source, level - total, flow, budget)
        if not sent:
            return total, set(reached)
        total += sent
    return total, set()


def _send(
    piece: Piece, source: int, wanted: int, flow: dict[tuple[int, int], int], budget: Budget
) -> tuple[int, dict[int, int]]:
    """Search breadth first, and augment along each path found for as long as they keep coming."""
    arcs, merged = piece.arcs, piece.merged
    parent, queue = {source: source}, [source]
    sent = steps = patience = 0
    for here in queue:
        for there, amount in arcs[here].items():
            steps += 1
            if there in parent or amount == flow.get((here, there)):
                continue
            if there not in merged:
                parent[there] = here
                queue.append(there)
                continue
            path = [(here, there)]
            while (last := path[-1][0]) != source:
                path.append((parent[last], last))
            steps += len(path)
            if room := min(arcs[a][b] - flow.get((a, b), 0) for a, b in path):
                for a, b in path:
                    flow[a, b] = flow.get((a, b), 0) + room
                    flow[b, a] = -flow[a, b]
                sent, patience = sent + room, 2 * steps
            if sent >= wanted or steps > patience:
                break
        if sent >= wanted or 0 < patience < steps:
            break
    budget.spend(steps)
    return sent, parent
