"""Traces of arrivals and of channels, by slots or by times."""

import os
from bisect import bisect_left
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Ints
from nsb_gym.checks import check_entries, real_number
from nsb_gym.errors import InputError
from nsb_gym.network.files.arrays import read_array
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.headers import TIME, PairNames, end_columns, node_label, plain_name
from nsb_gym.network.files.numbers import counts_up, is_number, to_number
from nsb_gym.network.files.table import Lines, Row, Table
from nsb_gym.network.items import Items, check_total, per_slot
from nsb_gym.network.listing import counted, index_labels, warn
from nsb_gym.network.model import QUANTITIES, Network, Quantity
from nsb_gym.text import shown, terminal_text

_SLOT = Quantity(whole=True, minimum=0, maximum=limits.MAX_TRACE_SLOT)
_TIME = Quantity(whole=False, minimum=0, maximum=10**20)
_VALUE = QUANTITIES["capacity"]._replace(minimum=0)
_TIMESTAMP = 10**7  # A trace that starts this late was timed by a clock, not from its own start.
_IF_TIMES = f"; if these are times or timestamps, give {option('slot_length', 'LENGTH', '{}')}"
_IF_ARRIVALS, _IF_DELIVERIES = map(_IF_TIMES.format, ("read_trace", "read_channel"))


class TraceRows(NamedTuple):
    """A trace's rows, as three `(k,)` int64 arrays that are sorted by slot."""

    slots: Ints
    links: Ints
    packets: Ints


class DirectedRows(TraceRows):
    """Rows for a directed network, whose links have other indices than its undirected form's."""


class FlowRows(NamedTuple):
    """Rows whose `flows` are indices into `ends`: a source, a destination and its first line."""

    slots: Ints
    flows: Ints
    packets: Ints
    ends: list[tuple[str, ...]]


def read_trace(
    path: str | os.PathLike[str],
    network: Network,
    *,
    flows: bool = False,
    slot_length: float | None = None,
    encoding: str | None = None,
) -> TraceRows | FlowRows:
    """Read a trace as `(slots, links, packets)`, which `arrivals=` accepts.

    Rows for the same slot and link stay apart, and add up. Without a column of packets, each row is
    one packet. With `slot_length` the rows hold times: numbers in the same unit as it, or ISO 8601
    dates, for which it is in seconds. With `flows`, a row names a flow by its ends, and not a link.
    """
    if slot_length is not None:
        slot_length = real_number("slot_length", slot_length, 1e-12)
    table = Table(document := Document.open(path, encoding))
    header = table.find_header(end_columns)
    first = header or table.first
    if slot_length and not flows and network.n_links == 1 == len(table.head[-1].cells):
        (times,), lines = table.columns([0], first, first.cells[0][:1].isalpha())
        slots = _slots(table, times, lines, slot_length)
        if (falls := np.diff(slots) < 0).any():
            raise document.expected("times that never fall", lines[int(falls.argmax()) + 1])
        links, counts, named = np.zeros_like(slots), [], []
    else:
        indices = _layout(document, first, bool(header), bool(slot_length))
        columns, lines = table.columns(indices, first, bool(header))
        times, ends, counts = columns[0], columns[1:3], columns[3:]
        slots = _slots(table, times, lines, slot_length)
        _, links = index_labels(zip(*ends, strict=True))
        named = [
            (*(node_label(network, end[row]) for end in ends), document.at(lines[row]))
            for row in np.unique(links, return_index=True)[1].tolist()
        ]
        links = links if flows else find_rows(network.items, named)[links]
    packets = np.ones_like(slots)
    if counts:
        packets = table.numbers("packets", counts[0], lines, QUANTITIES["packets"])
    check_total(f"{document.name}: packets", packets)
    document.note_count("packet", packets.sum(), first.line)
    warn(document.name, document.notes)
    order = np.argsort(slots, kind="stable")
    rows = slots[order], links[order], packets[order]
    if flows:
        return FlowRows(*rows, named)
    return (DirectedRows if network.directed else TraceRows)(*rows)


def find_rows(items: Items, ends: list[tuple[str, ...]]) -> Ints:
    """Return the link or flow between each source and target, which are given with their place."""
    found = [items.find(source, target) for source, target, _ in ends]
    if None in found:
        source, target, where = ends[found.index(None)]
        what = "the network has no link" if items.noun == "link" else "no flow, or several, goes"
        raise InputError(
            f"{where}: {what} from {shown(source)} to {shown(target)}; name a {items.noun} by the "
            f"labels of its ends, as in {items.label(0)}"
        )
    return np.array(found, np.int64)


def read_channel(
    path: str | os.PathLike[str],
    network: Network,
    *,
    slot_length: float | None = None,
    variable: str | None = None,
    encoding: str | None = None,
) -> Ints:
    """Read a table or an array file as `(slots, m)` values, which `channel=` accepts.

    Columns are in the order of the links, unless a header names each link, as in `a-b`. With
    `slot_length` the file has the times at which packets can be sent, as `read_trace` takes them.
    """
    m = network.n_links
    if slot_length is not None:
        rows = read_trace(path, network, slot_length=slot_length, encoding=encoding)
        check_entries(terminal_text(path), (n_slots := int(rows.slots[-1]) + 1) * m)
        values = np.zeros((n_slots, m), np.int64)
        np.add.at(values, rows[:2], rows.packets)
        return values
    document = Document.open(path, encoding, variable=variable, reader="read_channel")
    wanted = f"a row for each slot and a column for each of {counted(m, 'link')}"
    if document.data:
        array = read_array(document, wanted, lambda rows, columns: rows > 0 and columns == m)
        check_entries(document.name, array.shape[0] * m)
        array = array.toarray() if hasattr(array, "toarray") else array
        values = per_slot(network.items, f"{document.name}: the value", array, _VALUE.maximum)
        by_slot = False
    else:
        values, by_slot = _read_values(Table(document), network, wanted)
    earlier, later = values[:-1], values[1:]
    is_rising = (later >= earlier).all(axis=0) & ((later > earlier).sum(axis=0) > 8)
    if is_rising.any() and not by_slot:
        cause = f"link {network.link_label(int(is_rising.argmax()))} never falls{_IF_DELIVERIES}"
        raise document.error(f"{cause}; if values, add a column called slot, or pass an array")
    warn(document.name, document.notes)
    return values


def _layout(document: Document, first: Row, is_header: bool, is_timed: bool) -> list[int]:
    """Return the columns of slot or time, source, target and, if there is one, packets."""
    names = [plain_name(cell) for cell in first.cells]
    if not is_header and len(names) in (4 - is_timed, 4) and names[0][:1].isdecimal():
        if names == list("0123"):
            document.note(f"took line {first.line} for data, though it could be a header")
        return list(range(len(names)))
    times = [index for index, name in enumerate(names) if TIME.fullmatch(name)]
    slots, counts = ([i for i, name in enumerate(names) if name == n] for n in ("slot", "packets"))
    when, ends = (times if is_timed else []) or slots, end_columns(first.cells, document.notes)
    if ends and len(when) == 1 and (len(counts) == 1 or len(names) == 3):
        return [*when, *ends, *counts]
    if ends and len(when) == 1 and is_timed and not counts:
        document.note("counted each row as one packet, as no column is called packets")
        return [*when, *ends]
    wanted = f"the columns {'time' if is_timed else 'slot'}, source, target and packets, once each"
    raise document.expected(wanted, first.line, "" if is_timed or slots else _IF_ARRIVALS)


def _read_values(table: Table, network: Network, wanted: str) -> tuple[Ints, bool]:
    """Return a channel's values, and whether a column is called slot."""
    document, m = table.document, network.n_links
    links = PairNames(
        network.nodes, network.links[: limits.MAX_COLUMNS + 1].tolist(), network.directed
    )
    named = table.find_header(lambda cells: len(cells) >= min(m, 2) and links.columns(cells))
    first = named or table.first
    is_header = bool(named) or _is_header(table, first, m)
    width, names = len(first.cells), list(map(plain_name, first.cells)) if is_header else []
    index = [i for i, n in enumerate(names) if n in ("", "slot") or (not i and TIME.fullmatch(n))]
    index = index[:1] or [0] * (width > m and not named)
    chosen = [column for column in range(width) if column not in index]
    advice = _IF_DELIVERIES * (m == 1 or width == 1 or bool(end_columns(names)))
    if named:
        chosen = links.match(document, named.line, named.cells, chosen)
    elif len(chosen) != m or end_columns(names):
        raise document.expected(f"{wanted}, not {len(chosen)}", first.line, advice)
    elif m > 1:
        links.note_unnamed(document, first.line, [names[column] for column in chosen if names])
    columns, lines = table.columns(chosen + index, first, is_header)
    if index and not counts_up(slots := columns.pop()):
        row = bisect_left(range(len(slots)), True, key=lambda n: not counts_up(slots[: n + 1]))
        cause = f"{wanted}, so column {index[0] + 1} must count the slots from 0 or 1"
        raise document.expected(cause, lines[row])
    document.note_count("slot", len(lines), first.line)
    values = np.empty((len(lines), m), np.int64)
    for link, cells in enumerate(columns):
        name = f"link {network.link_label(link)}"
        values[:, link] = table.numbers(name, cells, lines, _VALUE, advice)
    return values, "slot" in names


def _is_header(table: Table, first: Row, m: int) -> bool:
    """Tell whether the first row is words, or the column numbers that pandas writes."""
    names = first.cells[-m:]
    if not any(map(is_number, first.cells)):
        return True
    if not counts_up(names) or not is_number(first.cells[0]):
        return counts_up(names)
    if m < 3 or not table.separator or len(first.cells) > m:
        return False
    below = [to_number(cell) for row in table.head if row.line > first.line for cell in row.cells]
    is_header = m > 3 and max(below, default=m) < to_number(names[-1])
    doubt = "could number the columns, or be slot 0; put a header of words in its place or above it"
    if m > 3 and not is_header:
        raise table.document.error(f"this row {doubt}", first.line)
    taken = "a header" if is_header else "slot 0"
    table.document.note(f"took line {first.line} for {taken}, though it {doubt}")
    return is_header


def _slots(table: Table, cells: list[str], lines: Lines, slot_length: float | None) -> Ints:
    """Divide times in decimal, so that 0.3 is in slot 3 when a slot lasts 0.1."""
    document = table.document
    if slot_length is None:
        slots = table.numbers("slot", cells, lines, _SLOT, _IF_ARRIVALS)
        if slots.min() >= _TIMESTAMP:
            cause = f"the first packet comes as late as slot {slots.min():,}{_IF_ARRIVALS}"
            raise document.error(f"{cause}; if not, add a row for slot 0", lines[0])
        return slots
    length = Decimal(repr(slot_length))
    if is_number(cells[0]):
        table.numbers("time", cells, lines, _TIME)
        times = [Decimal(cell.replace(",", ".")) for cell in cells]
    else:
        times = [_seconds(document, cell, line) for cell, line in zip(cells, lines, strict=True)]
    start = min(times)
    if is_number(cells[0]) and start < _TIMESTAMP:
        if start > 10 * (max(times) - start) > 0:
            document.note(f"counted slots from the time 0, though the first is {start}")
        start = Decimal(0)
    else:
        document.note(f"slot 0 starts at the first time, {shown(cells[times.index(start)])}")
    if max(times) - start > length * limits.MAX_TRACE_SLOT:
        raise document.error(f"the times span more than the limit of {_SLOT.maximum:,} slots")
    return np.array([int((time - start) // length) for time in times], np.int64)


def _seconds(document: Document, cell: str, line: int) -> Decimal:
    try:
        date = datetime.fromisoformat(cell.replace("/", "-"))
    except ValueError:
        wanted = "times all in numbers, or all as dates such as 2024-01-31 12:00:00.5"
        raise document.expected(wanted, line) from None
    since = date.replace(tzinfo=date.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    return Decimal(since // timedelta(microseconds=1)).scaleb(-6)
