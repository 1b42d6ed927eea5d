"""A scene as plain text, which reads the same in a terminal, a log and a notebook."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len, set_cell_size

from nsb_gym.arrays import Array, Ints
from nsb_gym.drawing.scene import ACTIVE, BLOCKED, CRITICAL, FREE, HEAVY, OFF, PictureSpec, Scene
from nsb_gym.network.flows import Flows
from nsb_gym.text import terminal_text

LINE_WIDTH = 80
LABEL_WIDTH = 16
BAR_WIDTH = 10
MAX_LISTED_LINKS = 96
MAX_NAMED = 12
_MARKS = {ACTIVE: "*", BLOCKED: "x", OFF: "~", FREE: " "}
_IDLE_CAUSES = {BLOCKED: "the links blocked by an active one", OFF: "the links that are off"}


def describe(spec: PictureSpec, scene: Scene) -> str:
    """A summary, the critical and heavy groups, and each queue as a number and a bar."""
    statuses, n_active = spec.statuses(scene), np.count_nonzero(scene.active)
    marks = np.array([_MARKS[status] for status in range(len(_MARKS))])[statuses]
    marks[scene.failed] = "!"
    groups = "nodes" if spec.ranks_nodes else "groups"
    subject = (
        "packets on each link" if spec.flows is None else "links, as sender>receiver where known"
    )
    lines = [
        f"{terminal_text(spec.title)}: {scene.summary()}".replace(" ·", ","),
        f"critical {groups}: {_group_list(spec, np.flatnonzero(scene.ranks == CRITICAL))}",
        f"other heavy {groups}: {_group_list(spec, np.flatnonzero(scene.ranks == HEAVY))}",
        f"{subject} (* marks the active links: {n_active:,})",
        *[f"! marks those of them that failed to send: {scene.failed.size:,}"] * spec.may_fail,
        *(
            f"{_MARKS[kind]} marks {_IDLE_CAUSES[kind]}: {np.count_nonzero(statuses == kind):,}"
            for kind in spec.idle_causes
        ),
        *["@ gives a link's rate, in packets a slot"] * bool(spec.top_rate),
    ]
    links = _listed(scene.active, scene.queues if spec.flows is None else 0 * statuses)
    senders = spec.senders(scene)
    names = _padded([f"{marks[link]} {_link_name(spec, link, senders[link])}" for link in links])
    if spec.top_rate:
        names = _padded(
            [f"{name} @{rate}" for name, rate in zip(names, scene.rates[links], strict=True)]
        )
    if spec.flows is None:
        lines += _in_columns(_with_packets(spec, scene, links, names))
    else:
        lines += _in_columns([f"{name} " for name in names])
    if hidden := scene.active.size - links.size:
        first = "active links and long queues" if spec.flows is None else "active links"
        lines.append(f"and {hidden:,} more links; {first} are listed first")
    if spec.flows is not None:
        lines += _flow_lines(spec, spec.flows, scene)
    return "\n".join(lines) + "\n"


def _flow_lines(spec: PictureSpec, flows: Flows, scene: Scene) -> list[str]:
    """The flows, and the queues that have packets: in order or, of too many, the longest."""

    def name(labels: Sequence[object]) -> str:
        nodes = [_label(node) for node in labels]
        if flows.routing == "free":
            return " to ".join(nodes)
        return ">".join(nodes if len(nodes) <= 8 else [*nodes[:4], "...", *nodes[-3:]])

    busy = np.flatnonzero(scene.queues)
    queues = busy[_listed(np.zeros(busy.size, bool), scene.queues[busy])]
    rule = "node and destination" if flows.routing == "free" else "the rest of their route"
    names = _padded([f"  {name(flows.queue_label(queue))}:" for queue in queues])
    lines = [
        f"flows: {_some(name, flows.labels)}",
        f"packets, by {rule}" + ("" if busy.size else ": none"),
        *(_in_columns(_with_packets(spec, scene, queues, names)) if busy.size else ()),
    ]
    if hidden := busy.size - queues.size:
        lines.append(f"and {hidden:,} more queues with packets; the longest are listed")
    return lines


def _listed(active: Array, packets: Ints) -> Ints:
    """All in order or, of too many, active ones in up to half the list, and then the longest."""
    if packets.size <= MAX_LISTED_LINKS:
        return np.arange(packets.size)
    longest_first = np.argsort(-packets, kind="stable")
    first = longest_first[active[longest_first]][: MAX_LISTED_LINKS // 2]
    others = longest_first[:MAX_LISTED_LINKS]
    return np.concatenate([first, others[~np.isin(others, first)]])[:MAX_LISTED_LINKS]


def _with_packets(spec: PictureSpec, scene: Scene, queues: Ints, names: list[str]) -> list[str]:
    longest, cells = int(scene.queues.max()), []
    is_full = np.isin(queues, spec.full_queues(scene))
    for name, packets, full in zip(names, scene.queues[queues].tolist(), is_full, strict=True):
        bar = "#" * -(-packets * BAR_WIDTH // max(longest, BAR_WIDTH)) + " full" * int(full)
        width = BAR_WIDTH + len(" full") * (spec.buffer is not None)
        cells.append(f"{name} {packets:>{len(str(longest))}} {bar:<{width}}")
    return cells


def _padded(cells: list[str]) -> list[str]:
    width = max(map(cell_len, cells), default=0)
    return [set_cell_size(cell, width) for cell in cells]


def _in_columns(cells: list[str]) -> list[str]:
    columns = max(LINE_WIDTH // (cell_len(cells[0]) + 1), 1)
    rows = -(-len(cells) // columns)
    return [" ".join(cells[row::rows]).rstrip() for row in range(rows)]


def _group_list(spec: PictureSpec, groups: Ints) -> str:
    """Nodes go by their labels, and other groups by their indices."""
    return _some(
        lambda one: _label(spec.network.nodes[one]) if spec.ranks_nodes else str(one), groups
    )


def _some(name: Callable[[Any], str], items: Sequence[Any] | Ints) -> str:
    listed, hidden = ", ".join(map(name, items[:MAX_NAMED])), len(items) - MAX_NAMED
    return f"{listed} and {hidden:,} more" if hidden > 0 else listed or "none"


def _link_name(spec: PictureSpec, link: int, sender: int) -> str:
    if spec.is_conflict_graph:
        return f"link {link}:"
    ends = spec.network.links[link]
    names = [_label(spec.network.nodes[end]) for end in (ends[::-1] if sender == ends[1] else ends)]
    return (">" if spec.network.directed or sender >= 0 else "-").join(names)


def _label(node: object) -> str:
    text = terminal_text(node)
    return text if len(text) <= LABEL_WIDTH else text[: LABEL_WIDTH - 3] + "..."
