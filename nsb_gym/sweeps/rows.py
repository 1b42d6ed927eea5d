"""`results.csv`: a row a run, one line each, so that a write that was cut short is easy to see."""

import csv
import io
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.errors import InputError, one_of
from nsb_gym.evaluation.metrics import METRICS, TAIL_METRICS, Sample, stored_metrics
from nsb_gym.evaluation.results import gap_closed
from nsb_gym.evaluation.stability import PARTS, all_keep_growing
from nsb_gym.evaluation.statistics import Estimate
from nsb_gym.sweeps.plan import Key, Place
from nsb_gym.text import csv_text, from_csv_text, shown, terminal_text

Row = dict[str, Any]  # by column; None is an empty cell
Columns = dict[str, Callable[[str], Any]]  # with what reads a cell of each

STATUSES = ("ok", "unstable", "unfinished", "failed")


def columns(
    headlines: Iterable[str], tails: bool, hindsight: bool, model_labels: Iterable[str]
) -> Columns:
    found: Columns = dict.fromkeys(["env", "topology", *model_labels, "arrivals"], from_csv_text)
    found |= {"load": float, "policy": from_csv_text, "seed": int}
    found |= {"status": lambda cell: one_of("status", cell, STATUSES), "slots": int, "warmup": int}
    found |= {name: METRICS[name].kind for name in stored_metrics(*headlines)} | {"bound": float}
    found |= {"hindsight": float, "gap_closed": float} if hindsight else {}
    found |= {name: METRICS[name].kind for name in TAIL_METRICS if tails}
    return found | {"backlogs": _read_backlogs, "error": from_csv_text}


def backlogs_cell(backlogs: Iterable[int]) -> str:
    return " ".join(map(str, backlogs))


def backlogs_of(row: Row) -> Floats:
    return np.array((row.get("backlogs") or "").split(), float)


def _read_backlogs(cell: str) -> str:
    if len(backlogs := [int(word) for word in cell.split()]) > PARTS + 1:
        raise ValueError(cell)
    return backlogs_cell(backlogs)


def judge_together(rows: list[Row], allowance: float) -> None:
    """Mark all the runs of one policy in one setting as unstable if together they keep growing.

    This is the rule of `compare`. It waits for every run, so that their order cannot matter.
    A run whose bound is infinite is unstable too, though older folders call load 1 "ok".
    """
    courses = list(map(backlogs_of, rows))
    growing = all(len(course) == PARTS + 1 for course in courses) and all_keep_growing(
        courses, allowance
    )
    for row in rows:
        if growing or row.get("bound") == math.inf:
            row["status"] = "unstable"


def share_hindsight(rows: dict[int, Row], reference: dict[int, Row]) -> None:
    """Give one policy's rows, by seed, the reference runs' bounds, and the gap that it closes."""
    closed = closed_by([rows], reference)
    for seed, row in rows.items():
        row["hindsight"], row["gap_closed"] = (
            reference[seed].get("hindsight"),
            closed and closed.mean,
        )


def closed_by(models: list[dict[int, Row]], reference: dict[int, Row]) -> Estimate | None:
    """The share of the reference policy's gap to the hindsight bound, once both are done."""
    own, theirs = (Sample.of(runs, "mean_backlog").values for runs in (models, [reference]))
    return gap_closed(own, theirs, Sample.of([reference], "hindsight").values)


def make_row(key: Key, measured: Row, wanted: Columns) -> Row:
    row = key.place._asdict() | {"policy": key.policy, "seed": key.seed} | measured
    cells = ((name, row.get(name)) for name in wanted)
    return {name: None if isinstance(v, float) and math.isnan(v) else v for name, v in cells}


def key_of(row: Row) -> Key:
    return Key(Place._make(map(row.get, Place._fields)), row["policy"], row["seed"])


def as_lines(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    cells = ([csv_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue().encode()


def read_rows(path: Path, expected: Columns, planned: Callable[[Key], bool]) -> dict[Key, Row]:
    """Read the rows. A last line without its line end is a write cut short, and is left out."""
    content = path.read_bytes() if path.exists() else b""
    lines = content.split(b"\n")[:-1]
    rows = {}
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([line.decode("utf-8-sig").removesuffix("\r")]))
            if number == 1 and cells != list(expected):
                raise InputError(f"the columns should be {','.join(expected)}")
            if number > 1 and cells:
                key = key_of(row := _parse(cells, expected))
                if key in rows or not planned(key):
                    raise InputError("this run is listed twice, or is not one of the sweep's")
                rows[key] = row
        except (ValueError, csv.Error) as error:
            advice = "delete the line and resume" if number > 1 else "restore the file"
            raise InputError(
                f"{terminal_text(path)}, line {number}: {error}. It has been edited or damaged; "
                f"{advice}"
            ) from None
    return rows


def _parse(cells: list[str], expected: Columns) -> Row:
    if len(cells) != len(expected):
        raise InputError(f"expected {len(expected)} cells, found {len(cells)}")
    row = {}
    for (name, read), cell in zip(expected.items(), cells, strict=True):
        try:
            row[name] = read(cell) if cell or name == "status" else None
        except ValueError:
            raise InputError(f"{name} cannot be {shown(cell)}") from None
    return row
