"""A scene as plain text, which reads the same in a terminal, a log and a notebook."""

import numpy as np
from rich.cells import cell_len, set_cell_size

from nsb_gym.arrays import Ints
from nsb_gym.drawing.scene import CRITICAL, HEAVY, Scene
from nsb_gym.network import Network
from nsb_gym.text import terminal_text

LINE_WIDTH = 80
LABEL_WIDTH = 16
BAR_WIDTH = 10
MAX_LISTED_LINKS = 96
MAX_LISTED_NODES = 12


def describe(network: Network, scene: Scene) -> str:
    """A summary, the critical and heavy nodes, and each link's queue as a number and a bar."""
    links = _listed_links(scene)
    lines = [
        f"{terminal_text(network.name)}: {scene.summary().replace(' ·', ',')}",
        f"critical nodes: {_node_list(network, np.flatnonzero(scene.ranks == CRITICAL))}",
        f"other heavy nodes: {_node_list(network, np.flatnonzero(scene.ranks == HEAVY))}",
        f"packets on each link (* marks the active links: {np.count_nonzero(scene.active):,})",
        *_in_columns(_link_cells(network, scene, links)),
    ]
    if hidden := network.n_links - links.size:
        lines.append(f"and {hidden:,} more links; active links and long queues are listed first")
    return "\n".join(lines) + "\n"


def _listed_links(scene: Scene) -> Ints:
    """Every link in order or, of too many, active ones in up to half the list, then long queues."""
    if scene.queues.size <= MAX_LISTED_LINKS:
        return np.arange(scene.queues.size)
    longest_first = np.argsort(-scene.queues, kind="stable")
    active = longest_first[scene.active[longest_first]][: MAX_LISTED_LINKS // 2]
    others = longest_first[:MAX_LISTED_LINKS]
    return np.concatenate([active, others[~np.isin(others, active)]])[:MAX_LISTED_LINKS]


def _link_cells(network: Network, scene: Scene, links: Ints) -> list[str]:
    names = ["-".join(_label(network, end) for end in network.links[link]) for link in links]
    longest = int(scene.queues.max())
    name_width, digits = max(map(cell_len, names)), len(str(longest))
    cells = []
    for link, name in zip(links, names, strict=True):
        packets, mark = int(scene.queues[link]), "*" if scene.active[link] else " "
        bar = "#" * -(-packets * BAR_WIDTH // max(longest, BAR_WIDTH))
        name = set_cell_size(name, name_width)
        cells.append(f"{mark} {name} {packets:>{digits}} {bar:<{BAR_WIDTH}}")
    return cells


def _in_columns(cells: list[str]) -> list[str]:
    columns = max(LINE_WIDTH // (cell_len(cells[0]) + 1), 1)
    rows = -(-len(cells) // columns)
    return [" ".join(cells[row::rows]).rstrip() for row in range(rows)]


def _node_list(network: Network, nodes: Ints) -> str:
    listed = ", ".join(_label(network, node) for node in nodes[:MAX_LISTED_NODES])
    hidden = nodes.size - MAX_LISTED_NODES
    return f"{listed} and {hidden:,} more" if hidden > 0 else listed or "none"


def _label(network: Network, node: int) -> str:
    text = terminal_text(network.nodes[node])
    return text if len(text) <= LABEL_WIDTH else text[: LABEL_WIDTH - 3] + "..."
