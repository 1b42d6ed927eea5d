"""A comparison as a table for people, made from its JSON record."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any

from nsb_gym.text import terminal_text

Record = dict[str, Any]

MISSING = "-"
THROUGHPUT_COLUMNS = {"mean_backlog": "backlog", "mean_delay": "delay", "throughput": "throughput"}
EVACUATION_COLUMNS = {"evacuation_time": "slots", "mean_delay": "delay"}
TAIL_COLUMNS = {
    "delay_median": "median delay",
    "delay_p95": "95%",
    "delay_p99": "99%",
    "max_queue": "longest queue",
    "fairness": "fairness",
}


def as_text(record: Record) -> str:
    parts = [_heading(record), aligned(_results(record))]
    if record["policies"][0]["tails"] is not None:
        parts.append(aligned(_tails(record)))
    return "\n\n".join([*parts, "\n".join(_notes(record))])


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Columns under a ruled header: the first `left` to the left, and the rest to the right."""
    cells = [[terminal_text(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = []
    for row in cells:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [
            c + g if i < left else g + c for i, (c, g) in enumerate(zip(row, gaps, strict=True))
        ]
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def _width(text: str) -> int:
    """Terminal columns: two for an East Asian character, and none for an accent."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(bool(unicodedata.combining(character)) for character in text)


def _heading(record: Record) -> str:
    network = f"{record['topology']} ({record['nodes']:,} nodes, {record['links']:,} links)"
    task = f"{record['objective'].capitalize()} on {network}"
    runs = f"{len(record['seeds']):,} seed{'s' * (len(record['seeds']) > 1)}"
    if record["objective"] == "throughput":
        task += f", arrivals: {record['arrivals']}"
        task += "" if record["load"] is None else f", load {record['load']:.4g}"
        runs += f" of {record['slots']:,} slots"
        runs += f", the first {record['warmup']:,} left out" if record["warmup"] else ""
    return f"{terminal_text(task)}\n{runs}"


def _results(record: Record) -> list[list[str]]:
    columns = THROUGHPUT_COLUMNS if record["objective"] == "throughput" else EVACUATION_COLUMNS
    rows = [["policy", *columns.values(), "vs NSB", "over bound", "left out"]]
    for summary in record["policies"]:
        left_out = [
            f"{summary[status]}/{len(record['seeds'])} {status}"
            for status in ("unstable", "unfinished")
            if summary[status]
        ]
        rows.append(
            [
                summary["policy"],
                *(interval_text(summary[name]) for name in columns),
                _percentage(summary["relative_difference"]),
                MISSING if summary["gap"] is None else f"{summary['gap']:+.1%}",
                "".join(left_out),
            ]
        )
    hidden = ["over bound"] * (record["bound"] is None)
    hidden += ["left out"] * (not any(row[-1] for row in rows[1:]))
    return [
        [cell for cell, name in zip(row, rows[0], strict=True) if name not in hidden]
        for row in rows
    ]


def _tails(record: Record) -> list[list[str]]:
    rows = [["policy", *TAIL_COLUMNS.values()]]
    for summary in record["policies"]:
        rows.append(
            [summary["policy"], *(interval_text(summary["tails"][n]) for n in TAIL_COLUMNS)]
        )
    return rows


def _notes(record: Record) -> list[str]:
    notes = ['± is a 95% interval over seeds. "vs NSB" pairs runs on the same seed.']
    if record["bound"] is not None and record["objective"] == "throughput":
        notes.append(f"Bound: no policy's long-run mean backlog is below {record['bound']:.4g}.")
    elif record["bound"] is not None:
        notes.append(f"Bound: no schedule takes fewer than {record['bound']:,.10g} slots.")
    return notes + [terminal_text(note) for note in record["notes"]]


def interval_text(estimate: Record | None) -> str:
    """Four significant digits of the mean, and the margin to the same place."""
    if estimate is None:
        return MISSING
    mean = estimate["mean"]
    margin = None if estimate["high"] is None else estimate["high"] - mean
    if mean.is_integer() and not margin:
        return f"{mean:,.0f}"
    decimals = max(3 - math.floor(math.log10(abs(mean) or 1)), 0)
    return f"{mean:,.{decimals}f}" + ("" if margin is None else f" ± {margin:,.{decimals}f}")


def _percentage(estimate: Record | None) -> str:
    if estimate is None:
        return MISSING
    margin = 0 if estimate["high"] is None else estimate["high"] - estimate["mean"]
    if not margin:
        return f"{estimate['mean']:+.1%}" if estimate["mean"] else "0%"
    return f"{estimate['mean']:+.1%} ± {100 * margin:.1f}"
