"""A dense network as its adjacency matrix, where lines would hide each other."""

from functools import partial

import numpy as np
from PIL import Image

from nsb_gym.arrays import Array
from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import WHITE, Canvas, Point
from nsb_gym.drawing.fonts import fitted
from nsb_gym.drawing.legend import (
    Entry,
    Key,
    idle_entries,
    node_entries,
    option_rows,
    queue_entries,
)
from nsb_gym.drawing.scene import BLOCKED, FREE, OFF, PictureSpec, Scene
from nsb_gym.network import Network

SIDE = 424
LEFT, TOP = (marks.PANEL_WIDTH - SIDE) / 2, marks.HEADING_HEIGHT + 24
MAX_NODES = 1000
_COLOURS = {BLOCKED: marks.PINK, OFF: marks.ORANGE}


def is_dense(network: Network) -> bool:
    """Positions keep links short, so a network that has them stays a diagram for longer."""
    links_per_node = 4 if network.positions is None else 10
    crowded = network.n_links > max(400, links_per_node * network.n_nodes)
    return crowded and network.n_nodes <= MAX_NODES


class Matrix:
    """A row and a column for each node, in order, so that each link has two cells.

    Where links can be blocked or off, or their rates vary, the cells below the diagonal show that
    instead of queues. A directed link has one cell, in its sender's row, and its right half does.
    """

    def __init__(self, spec: PictureSpec) -> None:
        self._spec, network = spec, spec.network
        self._links, self._size = network.links, network.n_nodes
        self._offsets = (np.arange(self._size) + 0.5) * SIDE / self._size
        self._radius = float(np.clip(0.45 * SIDE / self._size, 3, 6))
        first, last = (fitted(network.nodes[end], 11, 90) for end in (0, -1))
        self._caption = f"adjacency matrix: nodes {first} to {last}"
        self._has_status = bool(spec.idle_causes or spec.top_rate)
        if network.directed:
            self._caption += "; a row sends" + "; cells: packets | status" * self._has_status
        elif self._has_status:
            self._caption += "; packets above the diagonal, status below"

    def draw(self, canvas: Canvas, scene: Scene, full: int) -> None:
        canvas.box((LEFT + SIDE / 2, TOP + SIDE / 2), SIDE + 2, SIDE + 2, marks.QUEUE)
        canvas.cells(Image.fromarray(self._cells(scene, full)), (LEFT, TOP), SIDE)
        signs = (
            (self._spec.full_queues(scene), marks.draw_full, 0.7),
            (scene.active, _draw_active, 1),
            (scene.failed, marks.draw_failure, 1),
        )
        for links, draw, scale in signs:
            for one, other in self._offsets[self._links[links]]:
                if not self._spec.network.directed:
                    draw(canvas, (LEFT + one, TOP + other), scale * self._radius)
                draw(canvas, (LEFT + other, TOP + one), scale * self._radius)
        for node in np.argsort(scene.ranks, kind="stable") if self._spec.ranks_nodes else ():
            if rank := scene.ranks[node]:
                offset = self._offsets[node]
                marks.draw_node(canvas, (LEFT + offset, TOP - 10), self._radius + 1, rank)
                marks.draw_node(canvas, (LEFT - 10, TOP + offset), self._radius + 1, rank)
        canvas.text((LEFT + SIDE / 2, TOP + SIDE + 13), self._caption, 11, marks.MUTED)

    def _cells(self, scene: Scene, full: int) -> Array:
        packets, statuses = marks.shades(scene.queues, full), self._spec.statuses(scene)
        others = np.full_like(packets, marks.EMPTY) if self._has_status else packets.copy()
        if top := self._spec.top_rate:
            others = marks.rate_colours(scene.rates, top)
        for status, colour in _COLOURS.items():
            others[statuses == status] = colour
        directed = self._spec.network.directed
        cells = np.full((self._size, (1 + directed) * self._size, 3), 255, np.uint8)
        if directed:
            sender, receiver = self._links.T
            cells[sender, 2 * receiver], cells[sender, 2 * receiver + 1] = packets, others
        else:
            first, second = np.sort(self._links).T
            cells[first, second], cells[second, first] = packets, others
        return cells

    def key(self, full: int) -> Key:
        def sample(canvas: Canvas, centre: Point, packets: int = 0, status: int = FREE) -> None:
            shade = tuple(marks.shades(np.array([packets]), full)[0].tolist())
            canvas.box(centre, 13, 13, _COLOURS.get(status, shade))

        active = Entry("active link", partial(_draw_active, radius=5))
        others = idle_entries(sample, self._spec)
        others += node_entries(self._spec) if self._spec.ranks_nodes else []
        green = tuple(marks.rate_colours(np.array([1]), 1)[0].tolist())
        rate = partial(Canvas.box, width=13, height=13, colour=green)
        return [[*queue_entries(sample, full), active], others, *option_rows(self._spec, rate)]


def _draw_active(canvas: Canvas, centre: Point, radius: float) -> None:
    canvas.disc(centre, radius + 0.8, WHITE)
    canvas.disc(centre, radius, marks.BLUE)
