"""What a sweep has found."""

import os
from pathlib import Path
from typing import Any

from nsb_gym.errors import InputError
from nsb_gym.evaluation.report import Block, as_html, as_text
from nsb_gym.evaluation.results import import_pandas
from nsb_gym.evaluation.simulation import warn
from nsb_gym.sweeps.folder import RECORD, TABLE, judge
from nsb_gym.sweeps.plan import Key
from nsb_gym.sweeps.record import Record
from nsb_gym.sweeps.reopening import outdated_rows
from nsb_gym.sweeps.rows import Row, read_rows
from nsb_gym.sweeps.summary import Grid, summarise
from nsb_gym.sweeps.tables import as_blocks
from nsb_gym.text import terminal_text


class Results:
    """What a sweep has found so far. It prints as a table of means.

    Attributes:
        folder: where `results.csv` and `sweep.json` are.
        rows: a dict for each row of `results.csv`. An empty cell is None.
    """

    def __init__(self, folder: Path, record: Record, rows: dict[Key, Row]) -> None:
        self.folder, self._record, self._by_key = folder, record, rows
        self.rows = [rows[key] for key in record.runs() if key in rows]

    @property
    def failures(self) -> list[Row]:
        """The rows of the runs that failed."""
        return [row for row in self.rows if row["status"] == "failed"]

    @property
    def missing(self) -> int:
        """How many runs have no row yet."""
        return self._record.n_runs - len(self.rows)

    def to_frame(self) -> Any:
        """A pandas `DataFrame` with a row for each run. A number that is missing is NaN."""
        readers = self._record.columns
        frame = import_pandas().DataFrame(self.rows, columns=list(readers))
        numbers = (name for name, read in readers.items() if read in (int, float))
        return frame.astype({name: float for name in numbers if frame[name].isna().all()})

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        return [block for summary in summaries(self) for block in as_blocks(summary)]


def read_sweep(folder: str | os.PathLike[str]) -> Results:
    """Read a sweep's folder without running anything, even while the sweep is under way.

    It warns of rows that this release may give differently, as far as the folder alone shows.
    """
    path = Path(folder).expanduser()
    if not (path / RECORD).is_file():
        raise InputError(
            f"{terminal_text(folder)} has no {RECORD}; give the folder that a sweep wrote"
        )
    record = Record.read(path / RECORD)
    judge(record, rows := read_rows(path / TABLE, record.columns, record.includes))
    warn(f"{path}: {finding.text}" for finding in outdated_rows(record, None, rows))
    return Results(path, record, rows)


def summaries(results: Results, metric: str | None = None) -> list[Grid]:
    """A summary of one metric, or by default of each headline metric."""
    record = results._record
    metrics = record.headlines if metric is None else [metric]
    return [summarise(record, results._by_key, name) for name in metrics]
