"""A sweep's folder. Whenever its owner is killed, what is there can be resumed.

The record is written first and replaced whole. Rows are appended as runs finish, and the table is
replaced whole, in its final order, when a sweep starts and when it ends.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nsb_gym.errors import InputError
from nsb_gym.locking import locked
from nsb_gym.sweeps.plan import Key
from nsb_gym.sweeps.record import Record
from nsb_gym.sweeps.rows import (
    Row,
    as_lines,
    columns,
    judge_together,
    key_of,
    read_rows,
)
from nsb_gym.text import terminal_text, write_atomically

RECORD = "sweep.json"
TABLE = "results.csv"
FAILURES = "failures.log"
LOCK = ".sweep.lock"


class Folder:
    """A folder that this process has to itself."""

    def __init__(self, path: Path, record: Record) -> None:
        self._path, self.record = path, record
        saved = read_rows(path / TABLE, record.tails, record.includes)
        self.rows: dict[Key, Row] = {k: r for k, r in saved.items() if r["status"] != "failed"}

    def add(self, row: Row, details: str = "") -> None:
        if row["status"] == "failed":
            key = key_of(row)
            heading = f"--- {key.policy} on {key.place}, seed {key.seed}"
            lines = [heading, *(details or row["error"]).splitlines(), "", ""]
            self._append(FAILURES, "\n".join(map(terminal_text, lines)).encode())
        self._append(TABLE, as_lines([row.values()]))
        self.rows[key_of(row)] = row

    def _append(self, name: str, content: bytes) -> None:
        with (self._path / name).open("ab") as file:
            file.write(content)

    def tidy(self) -> None:
        judge(self.record, self.rows)
        rows = (self.rows[key].values() for key in self.record.runs() if key in self.rows)
        content, table = as_lines([columns(self.record.tails), *rows]), self._path / TABLE
        if not table.exists() or table.read_bytes() != content:
            write_atomically(table, content)


def judge(record: Record, rows: dict[Key, Row]) -> None:
    """Settle the status of the runs whose policy has finished its setting."""
    for _, keys in itertools.groupby(record.runs(), lambda key: (key.place, key.policy)):
        judge_together([rows.get(key, {}) for key in keys])


def check_folder(path: Path, record: Record) -> None:
    """Raise unless the folder is free for this sweep, or holds it already."""
    name = terminal_text(path)
    if path.exists() and not path.is_dir():
        raise InputError(f"{name} is a file; name a folder for the results")
    if (path / RECORD).exists():
        for difference in Record.read(path / RECORD).differences(record):
            raise InputError(f"{name} holds a different sweep: {difference}. Use another folder")
        return
    for file in (TABLE, FAILURES):
        if (path / file).exists():
            raise InputError(f"{name} has a {file}, but no {RECORD} beside it. Use another folder")


@contextmanager
def claim(path: Path, record: Record) -> Iterator[Folder]:
    """Take a folder for a new sweep, or to resume one. Runs that failed are forgotten."""
    check_folder(path, record)
    with locked(path, LOCK, "sweep"):
        check_folder(path, record)  # Another sweep may have come and gone meanwhile.
        if not (path / RECORD).exists():
            write_atomically(path / RECORD, record.as_json())
        folder = Folder(path, Record.read(path / RECORD))
        folder.tidy()
        (path / FAILURES).unlink(missing_ok=True)
        try:
            yield folder
        finally:
            folder.tidy()
