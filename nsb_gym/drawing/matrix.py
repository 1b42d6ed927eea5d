"""A dense network as its adjacency matrix, where lines would hide each other."""

from functools import partial

import numpy as np
from PIL import Image

from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import WHITE, Canvas, Point
from nsb_gym.drawing.legend import Entry, Key, hindrance_entries, node_entries, queue_entries
from nsb_gym.drawing.lettering import fitted
from nsb_gym.drawing.scene import BLOCKED, FREE, OFF, Scene
from nsb_gym.drawing.subject import Subject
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

    Where links can be blocked or off, the cells below the diagonal show that instead of queues.
    """

    def __init__(self, subject: Subject) -> None:
        self._subject, network = subject, subject.network
        self._links, self._size = network.links, network.n_nodes
        self._offsets = (np.arange(self._size) + 0.5) * SIDE / self._size
        self._radius = float(np.clip(0.45 * SIDE / self._size, 3, 6))
        first, last = (fitted(network.nodes[end], 11, 90) for end in (0, -1))
        self._caption = f"adjacency matrix: nodes {first} to {last}"
        if subject.hindrances:
            self._caption += "; packets above the diagonal, status below"

    def draw(self, canvas: Canvas, scene: Scene, full: int) -> None:
        cells = np.full((self._size, self._size, 3), 255, np.uint8)
        first, second = np.sort(self._links).T
        cells[first, second] = marks.shades(scene.queues, full)
        cells[second, first] = marks.EMPTY if self._subject.hindrances else cells[first, second]
        statuses = self._subject.statuses(scene)
        for status, colour in _COLOURS.items():
            cells[second[statuses == status], first[statuses == status]] = colour
        canvas.box((LEFT + SIDE / 2, TOP + SIDE / 2), SIDE + 2, SIDE + 2, marks.QUEUE)
        canvas.cells(Image.fromarray(cells), (LEFT, TOP), SIDE)
        for one, other in self._offsets[self._links[scene.active]]:
            _draw_active(canvas, (LEFT + one, TOP + other), self._radius)
            _draw_active(canvas, (LEFT + other, TOP + one), self._radius)
        for node in np.argsort(scene.ranks, kind="stable") if self._subject.ranks_nodes else ():
            if rank := scene.ranks[node]:
                offset = self._offsets[node]
                marks.draw_node(canvas, (LEFT + offset, TOP - 10), self._radius + 1, rank)
                marks.draw_node(canvas, (LEFT - 10, TOP + offset), self._radius + 1, rank)
        canvas.text((LEFT + SIDE / 2, TOP + SIDE + 13), self._caption, 11, marks.MUTED)

    def key(self, full: int) -> Key:
        def sample(canvas: Canvas, centre: Point, packets: int = 0, status: int = FREE) -> None:
            shade = tuple(marks.shades(np.array([packets]), full)[0].tolist())
            canvas.box(centre, 13, 13, _COLOURS.get(status, shade))

        active = Entry("active link", partial(_draw_active, radius=5))
        others = hindrance_entries(sample, self._subject)
        others += node_entries(self._subject) if self._subject.ranks_nodes else []
        return [*queue_entries(sample, full), active], others


def _draw_active(canvas: Canvas, centre: Point, radius: float) -> None:
    canvas.disc(centre, radius + 0.8, WHITE)
    canvas.disc(centre, radius, marks.BLUE)
