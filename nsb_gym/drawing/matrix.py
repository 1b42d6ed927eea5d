"""A dense network as its adjacency matrix, where lines would hide each other."""

from functools import partial

import numpy as np
from PIL import Image

from nsb_gym.arrays import Array, Ints
from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import WHITE, Canvas, Point
from nsb_gym.drawing.legend import Entry
from nsb_gym.drawing.lettering import fitted
from nsb_gym.drawing.scene import Scene, counted
from nsb_gym.network import Network

SIDE = 424
LEFT, TOP = (marks.PANEL_WIDTH - SIDE) / 2, marks.HEADING_HEIGHT + 24
MAX_NODES = 1000
EMPTY = (236, 238, 241)


def is_dense(network: Network) -> bool:
    """Positions keep links short, so a network that has them stays a diagram for longer."""
    links_per_node = 4 if network.positions is None else 10
    crowded = network.n_links > max(400, links_per_node * network.n_nodes)
    return crowded and network.n_nodes <= MAX_NODES


class Matrix:
    """A row and a column for each node, in order, so that each link has two cells."""

    def __init__(self, network: Network) -> None:
        self._links, self._size = network.links, network.n_nodes
        self._offsets = (np.arange(self._size) + 0.5) * SIDE / self._size
        self._radius = float(np.clip(0.45 * SIDE / self._size, 3, 6))
        first, last = (fitted(network.nodes[end], 11, 90) for end in (0, -1))
        self._caption = f"adjacency matrix: nodes {first} to {last}"

    def draw(self, canvas: Canvas, scene: Scene, full: int) -> None:
        cells = np.full((self._size, self._size, 3), 255, np.uint8)
        first, second = self._links.T
        cells[first, second] = cells[second, first] = _shades(scene.queues, full)
        canvas.box((LEFT + SIDE / 2, TOP + SIDE / 2), SIDE + 2, SIDE + 2, marks.QUEUE)
        canvas.cells(Image.fromarray(cells), (LEFT, TOP), SIDE)
        for one, other in self._offsets[self._links[scene.active]]:
            _draw_active(canvas, (LEFT + one, TOP + other), self._radius)
            _draw_active(canvas, (LEFT + other, TOP + one), self._radius)
        for node in np.argsort(scene.ranks, kind="stable"):
            if rank := scene.ranks[node]:
                offset = self._offsets[node]
                marks.draw_node(canvas, (LEFT + offset, TOP - 10), self._radius + 1, rank)
                marks.draw_node(canvas, (LEFT - 10, TOP + offset), self._radius + 1, rank)
        canvas.text((LEFT + SIDE / 2, TOP + SIDE + 13), self._caption, 11, marks.MUTED)

    def key(self, full: int) -> list[Entry]:
        def sample(canvas: Canvas, centre: Point, packets: int) -> None:
            canvas.box(centre, 13, 13, tuple(_shades(np.array([packets]), full)[0].tolist()))

        return [
            Entry("empty", partial(sample, packets=0)),
            *(Entry(counted(n, "packet"), partial(sample, packets=n)) for n in (1, full)),
            Entry("active link", partial(_draw_active, radius=5)),
        ]


def _shades(queues: Ints, full: int) -> Array:
    """`(m, 3)` greys that darken with the square root of the queue."""
    share = np.where(queues > 0, 0.1 + 0.9 * np.sqrt(queues / full), 0)[:, None]
    return ((1 - share) * EMPTY + share * marks.INK).round().astype(np.uint8)


def _draw_active(canvas: Canvas, centre: Point, radius: float) -> None:
    canvas.disc(centre, radius + 0.8, WHITE)
    canvas.disc(centre, radius, marks.BLUE)
