"""Arrival traces: rows of `slot, source, target, packets`, or with a time for the slot."""

import os
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache
from typing import NamedTuple

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Ints
from nsb_gym.checks import real_number
from nsb_gym.errors import InputError
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.numbers import is_number, without_zero_fraction
from nsb_gym.network.files.sniff import TIME, end_columns, plain_name
from nsb_gym.network.files.table import Row, Table
from nsb_gym.network.listing import warn
from nsb_gym.network.model import QUANTITIES, Network, Quantity, check_total
from nsb_gym.text import from_csv_text, shown

_SLOT = Quantity(whole=True, minimum=0, maximum=limits.MAX_TRACE_SLOT)
_TIME = Quantity(whole=False, minimum=0, maximum=10**20)
_TIMESTAMP = 10**7  # A trace that starts this late was timed by a clock, not from its own start.
_GIVE_LENGTH = f"give the length of a slot: {option('slot_length', 'SECONDS', 'read_trace')}"


class TraceRows(NamedTuple):
    """A trace's rows, as three `(k,)` int64 arrays that are sorted by slot."""

    slots: Ints
    links: Ints
    packets: Ints


def read_trace(
    path: str | os.PathLike[str],
    network: Network,
    *,
    slot_length: float | None = None,
    encoding: str | None = None,
) -> TraceRows:
    """Read a trace as `(slots, links, packets)`, which `arrivals=` accepts.

    Rows for the same slot and link stay apart, and add up. Either direction names a link. Without
    a column of packets, each row is one packet. With `slot_length` the rows hold times: numbers in
    the same unit as it, or ISO 8601 dates, for which it is in seconds.
    """
    if slot_length is not None:
        slot_length = real_number("slot_length", slot_length, 1e-12)
    document = Document.open(path, encoding)
    table = Table(document)
    header = table.find_header(end_columns)
    first = header or table.below_title()[0]
    indices = _layout(document, first, header is not None, slot_length is not None)
    (times, sources, targets, *counts), lines = table.columns(
        indices, first, is_header=header is not None
    )
    if not lines:
        raise document.error("the trace has no rows under its header", first.line)
    if slot_length is not None:
        slots = _slots_of_times(table, times, lines, Decimal(repr(slot_length)))
    else:
        slots = _slots(table, times, lines)
    links = _find_links(document, network, sources, targets, lines)
    packets = np.ones_like(slots)
    if counts:
        packets = table.numbers("packets", counts[0], lines, QUANTITIES["packets"])
    check_total(f"{document.name}: packets", packets)
    warn(document.name, document.notes)
    order = np.argsort(slots, kind="stable")
    return TraceRows(slots[order], links[order], packets[order])


def _layout(document: Document, first: Row, is_header: bool, is_timed: bool) -> list[int]:
    """Return the columns of slot or time, source, target and, if there is one, packets."""
    names = [plain_name(cell) for cell in first.cells]
    if not is_header and len(names) in (4 - is_timed, 4) and names[0][:1].isdecimal():
        return list(range(len(names)))
    times = [index for index, name in enumerate(names) if TIME.fullmatch(name)]
    slots, counts = ([i for i, name in enumerate(names) if name == n] for n in ("slot", "packets"))
    when, ends = (times if is_timed else []) or slots, end_columns(first.cells, document.notes)
    if ends and len(when) == 1 and (len(counts) == 1 or len(names) == 3):
        return [*when, *ends, *counts]
    if ends and len(when) == 1 and is_timed and not counts:
        document.notes.append("counted each row as one packet, as no column is called packets")
        return [*when, *ends]
    raise document.error(
        f"a trace needs the columns {'time' if is_timed else 'slot'}, source, target and packets, "
        f"once each, found {shown(', '.join(first.cells))}"
        + ("" if is_timed or slots else f"; to turn times into slots, {_GIVE_LENGTH}"),
        first.line,
    )


def _slots(table: Table, cells: list[str], lines: Sequence[int]) -> Ints:
    advice = f"if these are timestamps or times, {_GIVE_LENGTH}"
    try:
        slots = table.numbers("slot", cells, lines, _SLOT)
    except InputError as error:
        raise InputError(f"{error}; {advice}") from None
    if slots.min() >= _TIMESTAMP:
        cause = f"the first packet comes as late as slot {slots.min():,}"
        raise table.document.error(f"{cause}; {advice}; if not, add a row for slot 0", lines[0])
    return slots


def _slots_of_times(table: Table, cells: list[str], lines: Sequence[int], length: Decimal) -> Ints:
    """Divide in decimal, so that the time 0.3 is in slot 3 when a slot lasts 0.1."""
    document = table.document
    if is_number(cells[0]):
        table.numbers("time", cells, lines, _TIME)
        times = [Decimal(cell.replace(",", ".")) for cell in cells]
    else:
        times = [_seconds(document, cell, line) for cell, line in zip(cells, lines, strict=True)]
    start = min(times)
    if is_number(cells[0]) and start < _TIMESTAMP:
        if start > 10 * (max(times) - start) > 0:
            document.notes.append(f"counted slots from the time 0, though the first is {start}")
        start = Decimal(0)
    else:
        document.notes.append(
            f"slot 0 starts at the first time, {shown(cells[times.index(start)])}"
        )
    if max(times) - start > length * limits.MAX_TRACE_SLOT:
        raise document.error(f"the times span more than the limit of {_SLOT.maximum:,} slots")
    return np.array([int((time - start) // length) for time in times], np.int64)


def _seconds(document: Document, cell: str, line: int) -> Decimal:
    try:
        date = datetime.fromisoformat(cell.replace("/", "-"))
    except ValueError:
        cause = "times must all be numbers, or all dates such as 2024-01-31 12:00:00.5"
        raise document.error(f"{cause}, found {shown(cell)}", line) from None
    since = date.replace(tzinfo=date.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    return Decimal(since // timedelta(microseconds=1)).scaleb(-6)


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
