"""The topologies that involve no chance. Nodes are labelled from 0."""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.checks import whole_number
from nsb_gym.network.model import check_size


class Shape(NamedTuple):
    """What a generator returns: the parts of a `Network` whose labels are `range(n_nodes)`."""

    n_nodes: int
    links: Ints
    positions: Floats | None = None
    packets: Ints | None = None


def grid(rows: int = 4, columns: int = 4) -> Shape:
    """Node `r * columns + c` is in row `r` and column `c`. Links along rows come first."""
    size = whole_number("R", rows, 1) * whole_number("C", columns, 1)
    check_size("too large", size, 2 * size - rows - columns)
    node = np.arange(size).reshape(rows, columns)
    links = np.vstack([_pairs(node[:, :-1], node[:, 1:]), _pairs(node[:-1], node[1:])])
    row, column = np.divmod(node.ravel(), columns)
    return Shape(size, links, np.column_stack([column, rows - 1 - row]).astype(np.float64))


def spider(arms: int) -> Shape:
    """Node 0 is the hub. The inner links, with a packet each, come before the outer ones."""
    check_size("too large", 2 * whole_number("N", arms, 1) + 1, 2 * arms)
    knee = np.arange(1, arms + 1)
    links = np.vstack([_pairs(0 * knee, knee), _pairs(knee, knee + arms)])
    positions = np.vstack([(0, 0), _circle(arms), 2 * _circle(arms)])
    return Shape(2 * arms + 1, links, positions, packets=np.repeat([1, arms], arms))


def switch(ports: int) -> Shape:
    """Link `i * ports + j` joins input `i`, which is node `i`, to output `j`, node `ports + j`."""
    check_size("too large", 2 * whole_number("N", ports, 1), ports**2)
    source, target = np.divmod(np.arange(ports**2), ports)
    side, port = np.divmod(np.arange(2 * ports), ports)
    positions = np.column_stack([side * ports, ports - 1 - port]).astype(np.float64)
    return Shape(2 * ports, _pairs(source, ports + target), positions)


def net() -> Shape:
    """Nodes 0 to 2 are the triangle's corners, and 3 to 5 their tips."""
    links = np.array([(0, 1), (1, 2), (0, 2), (0, 3), (1, 4), (2, 5)])
    return Shape(6, links, np.vstack([_circle(3), 2.2 * _circle(3)]))


def nets(copies: int) -> Shape:
    """Copy `k` has the nodes and links from `6 * k`; the ring's links come last.

    The ring joins each copy's tip 4 to the next copy's tip 5. Tip 3 stays pendant, so a matching
    that covers every node still leaves out two sides of every triangle.
    """
    check_size("too large", 6 * whole_number("K", copies, 2), 7 * copies)
    one = net()
    assert one.positions is not None
    start = 6 * np.arange(copies)
    inside = (start[:, None, None] + one.links).reshape(-1, 2)
    ring = _pairs(start + 4, np.roll(start, -1) + 5)
    outward = _circle(copies)[:, None, :]
    onward = outward[..., ::-1] * (1, -1)
    x, y = one.positions.T[:, :, None]
    positions = (y + 1.2 + 0.9 * copies) * outward + x * onward
    return Shape(6 * copies, np.vstack([inside, ring]), positions.reshape(-1, 2))


def necklace(triangles: int) -> Shape:
    """Triangle `k` has the nodes from `4 * k` and the links from `5 * k`.

    Its first two corners are on the ring, and the third has a pendant link. Three slots can serve
    every link once, but only if each serves one side of every triangle.
    """
    check_size("too large", 4 * whole_number("K", triangles, 2), 5 * triangles)
    bead = np.array([(0, 1), (1, 2), (0, 2), (2, 3), (1, 4)])
    links = (4 * np.arange(triangles)[:, None, None] + bead).reshape(-1, 2) % (4 * triangles)
    outward = _circle(triangles)[:, None, :]
    onward = outward[..., ::-1] * (1, -1)
    x, y = np.array([(-0.5, 0.5, 0, 0), (0, 0, 0.9, 1.8)])[:, :, None]
    positions = (y + 0.32 * triangles) * outward + x * onward
    return Shape(4 * triangles, links, positions.reshape(-1, 2))


def cycle(size: int) -> Shape:
    """Link `i` joins node `i` to the next."""
    check_size("too large", whole_number("N", size, 3), size)
    node = np.arange(size)
    return Shape(size, _pairs(node, np.roll(node, -1)), _circle(size))


def complete(size: int) -> Shape:
    """Every pair of nodes, in sorted order."""
    check_size("too large", whole_number("N", size, 2), size * (size - 1) // 2)
    return Shape(size, np.column_stack(np.triu_indices(size, 1)), _circle(size))


def star(leaves: int) -> Shape:
    """Node 0 is the hub."""
    check_size("too large", whole_number("N", leaves, 1) + 1, leaves)
    leaf = np.arange(1, leaves + 1)
    return Shape(leaves + 1, _pairs(0 * leaf, leaf), np.vstack([(0, 0), _circle(leaves)]))


def petersen() -> Shape:
    """The outer pentagon's links, then the spokes, then the pentagram's."""
    node = np.arange(5)
    links = [
        _pairs(node, (node + 1) % 5),
        _pairs(node, node + 5),
        _pairs(node, (node + 2) % 5) + 5,
    ]
    return Shape(10, np.vstack(links), np.vstack([2 * _circle(5), _circle(5)]))


def _pairs(first: Ints, second: Ints) -> Ints:
    return np.column_stack([first.ravel(), second.ravel()])


def _circle(count: int) -> Floats:
    """Points clockwise from the top, rounded because the last digit of a sine varies by machine."""
    angle = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.sin(angle), np.cos(angle)]).round(9)
