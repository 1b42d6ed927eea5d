"""A whole schedule, and its CSV file."""

import csv
import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Ints
from nsb_gym.errors import InputError
from nsb_gym.network import Network, as_network
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.numbers import is_number, to_number
from nsb_gym.network.files.table import Table
from nsb_gym.network.listing import warn
from nsb_gym.text import csv_text, from_csv_text, shown, write_atomically
from nsb_gym.text.reading import composed

FORMAT_VERSION = 1
COLUMNS = ["format_version", "link", "source", "target", "first_slot", "slots"]


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """When each link sends. With slots as colours, it is an edge colouring of the packets.

    Attributes:
        network: the network whose links these are.
        runs: `(k, 3)` int64, read-only. A row `(link, first_slot, slots)` has a link send in that
            many slots in a row. Rows are in order of time, and no node is in two at once.
    """

    network: Network
    runs: Ints

    def __post_init__(self) -> None:
        runs = _checked_runs(self.runs, self.network.n_links)
        runs = runs[np.lexsort((runs[:, 0], runs[:, 1]))]
        runs.setflags(write=False)
        _check_conflicts(self.network, runs)
        object.__setattr__(self, "runs", runs)

    @property
    def slots(self) -> int:
        """The length of the schedule: its evacuation time."""
        return int(self.runs[:, 1:].sum(axis=1).max(initial=0))

    def matchings(self) -> Iterator[tuple[Ints, int]]:
        """Yield `(links, repeats)` in order: a matching's link indices, and its number of slots."""
        link, start, length = self.runs.T
        stop = start + length
        active = np.empty(0, np.int64)
        for now, later in pairwise(np.unique(np.concatenate([[0], start, stop])).tolist()):
            starting = np.arange(*np.searchsorted(start, (now, later)))
            active = np.concatenate([active[stop[active] > now], starting])
            yield np.sort(link[active]), later - now

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV file with a row for each run."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(COLUMNS)
        labels, ends = [csv_text(node) for node in self.network.nodes], self.network.links.tolist()
        for link, start, length in self.runs.tolist():
            source, target = ends[link]
            writer.writerow([FORMAT_VERSION, link, labels[source], labels[target], start, length])
        write_atomically(path, text.getvalue().encode(errors="backslashreplace"))

    @classmethod
    def read(cls, path: str | os.PathLike[str], network: object) -> Self:
        """Open what `save` wrote for this network, even if a spreadsheet has saved it again."""
        network, document = as_network(network), Document.open(path, None)
        table = Table(document)
        header = table.find_header(lambda cells: COLUMNS[0] in map(_column, cells))
        if header is None:
            raise document.error(f"expected the header {','.join(COLUMNS)}", table.head[0].line)
        names, runs = list(map(_column, header.cells)), []
        for line, cells in table.body(header, is_header=True):
            try:
                runs.append(_parse_run(network, dict(zip(names, cells, strict=True))))
            except InputError as error:
                raise document.error(str(error), line) from None
        try:
            schedule = cls(network, np.array(runs, np.int64).reshape(-1, 3))
        except InputError as error:
            raise document.error(str(error)) from None
        warn(document.name, document.notes)
        return schedule

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return NotImplemented
        return self.network == other.network and np.array_equal(self.runs, other.runs)

    def __repr__(self) -> str:
        return f"Schedule({self.network!r}, slots={self.slots})"


def _checked_runs(given: object, n_links: int) -> Ints:
    runs = np.asarray(given)
    if runs.ndim != 2 or runs.shape[1] != 3 or runs.dtype.kind not in "iu":
        raise InputError(f"runs must be rows of (link, first_slot, slots), found {shown(given)}")
    outside = (runs < (0, 0, 1)) | (runs > (n_links - 1, limits.MAX_SLOTS, limits.MAX_SLOTS))
    if outside.any():
        raise InputError(
            f"a run needs a link below {n_links}, a first slot from 0, and 1 to "
            f"{limits.MAX_SLOTS:,} slots, found {runs[outside.any(axis=1)][0].tolist()}"
        )
    return runs.astype(np.int64, copy=False)


def _check_conflicts(network: Network, runs: Ints) -> None:
    ends = network.links[runs[:, 0]].ravel()
    order = np.argsort(ends, kind="stable")  # Each node's runs, still in order of time.
    link, start, length = runs[order // 2].T
    clashes = np.flatnonzero((np.diff(ends[order]) == 0) & (np.diff(start) < length[:-1]))
    if clashes.size:
        first, second = (network.link_label(link[clashes[0] + step]) for step in (0, 1))
        raise InputError(
            f"links {first} and {second} share a node, and both send in slot "
            f"{start[clashes[0] + 1]}"
        )


def _column(cell: str) -> str:
    return cell.lower().replace(" ", "_")


def _parse_run(network: Network, row: dict[str, str]) -> list[int]:
    if (version := _whole(row, "format_version")) != FORMAT_VERSION:
        raise InputError(
            f"found format version {version}, but this nsb-gym reads only {FORMAT_VERSION}; "
            "upgrade it to open a newer file"
        )
    if not row.keys() >= set(COLUMNS) or not row["slots"]:
        raise InputError(f"expected the columns {','.join(COLUMNS)}")
    link, start, length = (_whole(row, name) for name in ("link", "first_slot", "slots"))
    ends = network.links[link] if link < network.n_links else ()
    found = row["source"], row["target"]
    if [_plain(csv_text(network.nodes[end])) for end in ends] != list(map(_plain, found)):
        raise InputError(
            f"link {link} joins {shown(found[0])} and {shown(found[1])} in the file but not in "
            "the network; pass the network that the schedule was made for"
        )
    return [link, start, length]


def _whole(row: dict[str, str], name: str) -> int:
    """Read `3` or `3.0`. A spreadsheet's `1.2E+12` has lost digits, and `1.000` may be 1000."""
    if not (digits := re.fullmatch("([0-9]{1,18})([.,]00?)?", row[name])):
        raise InputError(f"{name} must be a whole number, found {shown(row[name])}")
    return int(digits[1])


def _plain(cell: str) -> float | list[str]:
    """A label as it survives a spreadsheet, which may change its spaces and turn `007` into 7."""
    label = composed(from_csv_text(cell).encode(errors="backslashreplace").decode())
    return to_number(label) if is_number(label) else label.replace("\u200b", "").split()
