"""Arrival traces: rows of `slot, source, target, packets`."""

import os
from collections.abc import Sequence
from functools import cache

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Ints
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.numbers import is_number, parse_column, without_zero_fraction
from nsb_gym.network.files.sniff import end_columns, plain_name
from nsb_gym.network.files.table import Row, Table
from nsb_gym.network.listing import warn
from nsb_gym.network.model import QUANTITIES, Network, Quantity, check_total
from nsb_gym.text import from_csv_text, read_text, shown, terminal_text

_SLOT = Quantity(whole=True, minimum=0, maximum=limits.MAX_TRACE_SLOT)


def read_trace(
    path: str | os.PathLike[str], network: Network, *, encoding: str | None = None
) -> tuple[Ints, Ints, Ints]:
    """Read a trace as `(slots, links, packets)`: three `(k,)` int64 arrays, sorted by slot.

    Rows for the same slot and link stay apart, and add up. Either direction names a link. If the
    header has only slot, source and target, each row is one packet.
    """
    document = Document(terminal_text(path), read_text(path, encoding))
    table = Table(document)
    header = table.find_header(end_columns)
    first = header or table.below_title()[0]
    indices = _layout(document, first, header is not None)
    (slot_cells, sources, targets, *counts), lines = table.columns(
        indices, first, is_header=header is not None
    )
    if not lines:
        raise document.error("the trace has no rows under its header", first.line)

    def numbers(name: str, cells: list[str], quantity: Quantity) -> Ints:
        return parse_column(
            name, cells, lambda row: document.at(lines[row]), quantity, table.separator
        )

    slots = numbers("slot", slot_cells, _SLOT)
    links = _find_links(document, network, sources, targets, lines)
    packets = numbers("packets", counts[0], QUANTITIES["packets"]) if counts else slots * 0 + 1
    check_total(f"{document.name}: packets", packets)
    warn(document.name, document.notes)
    order = np.argsort(slots, kind="stable")
    return slots[order], links[order], packets[order]


def _layout(document: Document, first: Row, is_header: bool) -> list[int]:
    """Return the columns of slot, source, target and, if there is one, packets."""
    names = [plain_name(cell) for cell in first.cells]
    if not is_header and len(names) == 4 and is_number(first.cells[0]):
        return [0, 1, 2, 3]
    ends = end_columns(first.cells)
    if ends and names.count("slot") == 1:
        if names.count("packets") == 1:
            return [names.index("slot"), *ends, names.index("packets")]
        if len(names) == 3:
            return [names.index("slot"), *ends]
    raise document.error(
        "a trace needs the columns slot, source, target and packets, once each, "
        f"found {shown(', '.join(first.cells))}",
        first.line,
    )


def _find_links(
    document: Document,
    network: Network,
    sources: list[str],
    targets: list[str],
    lines: Sequence[int],
) -> Ints:
    @cache
    def find(*ends: str) -> int:
        for spell in (str, from_csv_text, without_zero_fraction, _as_tuple_text):
            if (link := network.find_link(*map(spell, ends))) is not None:
                return link
        return -1

    links = np.fromiter(map(find, sources, targets), np.int64)
    if links.min() < 0:
        row = int(links.argmin())
        example = " and ".join(shown(str(network.nodes[end])) for end in network.links[0])
        raise document.error(
            f"the network has no link between {shown(sources[row])} and {shown(targets[row])}; "
            f"use its node labels, such as {example}",
            lines[row],
        )
    return links


def _as_tuple_text(label: str) -> str:
    """Space `(0,1)` as Python prints a tuple."""
    return ", ".join(part.strip() for part in label.split(","))
