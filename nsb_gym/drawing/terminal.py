"""A scene as plain text, which reads the same in a terminal, a log and a notebook."""

import numpy as np
from rich.cells import cell_len, set_cell_size

from nsb_gym.arrays import Array, Ints
from nsb_gym.drawing.scene import ACTIVE, BLOCKED, CRITICAL, FREE, HEAVY, OFF, Scene
from nsb_gym.drawing.subject import Subject
from nsb_gym.text import terminal_text

LINE_WIDTH = 80
LABEL_WIDTH = 16
BAR_WIDTH = 10
MAX_LISTED_LINKS = 96
MAX_LISTED_GROUPS = 12
_MARKS = {ACTIVE: "*", BLOCKED: "x", OFF: "~", FREE: " "}
_HINDRANCES = {BLOCKED: "the links blocked by an active one", OFF: "the links that are off"}


def describe(subject: Subject, scene: Scene) -> str:
    """A summary, the critical and heavy groups, and each link's queue as a number and a bar."""
    links, statuses = _listed_links(scene), subject.statuses(scene)
    groups = "nodes" if subject.ranks_nodes else "groups"
    lines = [
        f"{terminal_text(subject.title)}: {scene.summary()}".replace(" ·", ","),
        f"critical {groups}: {_group_list(subject, np.flatnonzero(scene.ranks == CRITICAL))}",
        f"other heavy {groups}: {_group_list(subject, np.flatnonzero(scene.ranks == HEAVY))}",
        f"packets on each link (* marks the active links: {np.count_nonzero(scene.active):,})",
        *(
            f"{_MARKS[kind]} marks {_HINDRANCES[kind]}: {np.count_nonzero(statuses == kind):,}"
            for kind in subject.hindrances
        ),
        *_in_columns(_link_cells(subject, scene, statuses, links)),
    ]
    if hidden := scene.queues.size - links.size:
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


def _link_cells(subject: Subject, scene: Scene, statuses: Array, links: Ints) -> list[str]:
    names = [_link_name(subject, link) for link in links]
    longest = int(scene.queues.max())
    name_width, digits = max(map(cell_len, names)), len(str(longest))
    cells = []
    for link, name in zip(links, names, strict=True):
        packets, mark = int(scene.queues[link]), _MARKS[statuses[link]]
        bar = "#" * -(-packets * BAR_WIDTH // max(longest, BAR_WIDTH))
        name = set_cell_size(name, name_width)
        cells.append(f"{mark} {name} {packets:>{digits}} {bar:<{BAR_WIDTH}}")
    return cells


def _in_columns(cells: list[str]) -> list[str]:
    columns = max(LINE_WIDTH // (cell_len(cells[0]) + 1), 1)
    rows = -(-len(cells) // columns)
    return [" ".join(cells[row::rows]).rstrip() for row in range(rows)]


def _group_list(subject: Subject, groups: Ints) -> str:
    """Nodes go by their labels, and other groups by their indices."""
    first, hidden = groups[:MAX_LISTED_GROUPS], groups.size - MAX_LISTED_GROUPS
    listed = ", ".join(_label(subject, one) if subject.ranks_nodes else str(one) for one in first)
    return f"{listed} and {hidden:,} more" if hidden > 0 else listed or "none"


def _link_name(subject: Subject, link: int) -> str:
    if subject.is_conflict_graph:
        return f"link {link}:"
    return "-".join(_label(subject, end) for end in subject.network.links[link])


def _label(subject: Subject, node: int) -> str:
    text = terminal_text(subject.network.nodes[node])
    return text if len(text) <= LABEL_WIDTH else text[: LABEL_WIDTH - 3] + "..."
