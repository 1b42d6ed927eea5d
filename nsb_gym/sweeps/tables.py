"""A summary as a table: a row for each setting and a column for each policy."""

import math

from nsb_gym.evaluation.report import (
    BELOW_BOUND,
    MISSING,
    PARTLY_UNSTABLE,
    Block,
    Rows,
    Table,
    interval_text,
)
from nsb_gym.evaluation.statistics import Estimate
from nsb_gym.suite import GENERAL
from nsb_gym.sweeps.plan import Place
from nsb_gym.sweeps.summary import METRICS, Cell, Summary
from nsb_gym.text import latex_text, markdown_text


def as_blocks(summary: Summary) -> list[Block]:
    return [caption(summary), _table(summary)]


def as_markdown(summary: Summary) -> str:
    return "\n".join([*caption(summary), "", markdown_table(*_table(summary))])


def as_latex(summary: Summary) -> str:
    """A `tabular` that needs no package, with the caption as a comment."""
    rows, left = _table(summary)
    header, *body = (
        " & ".join(latex_text(cell).replace("±", r"$\pm$") for cell in row) + r" \\" for row in rows
    )
    alignment = "l" * left + "r" * (len(rows[0]) - left)
    comment = "% " + " ".join(caption(summary)).replace("±", "+/-")
    lines = [comment, rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *body]
    return "\n".join([*lines, r"\hline", r"\end{tabular}"])


def markdown_table(rows: Rows, left: int = 1) -> str:
    """The first `left` columns are set to the left, and the rest to the right."""
    cells = [[markdown_text(cell) for cell in row] for row in rows]
    cells.insert(1, ["---"] * left + ["--:"] * (len(rows[0]) - left))
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def caption(summary: Summary) -> list[str]:
    name = METRICS[summary.metric]
    lines = [f"{name[0].upper()}{name[1:]}. ± is a 95% interval over seeds."]
    cells = [summary.cells[p, policy] for p in summary.places for policy in summary.policies]
    lines += [PARTLY_UNSTABLE] * any(c.not_ok and c.values for c in cells)
    if lacking := {s for c in cells for s, n in c.not_ok.items() if n < c.runs} - {"unstable"}:
        lines.append(f"There is no mean where a run is {' or '.join(sorted(lacking))}.")
    gaps = (cell.relative_to_bound() for cell in cells)
    return lines + [BELOW_BOUND] * any(gap and gap.mean < -1e-9 for gap in gaps)


def cell_text(cell: Cell) -> str:
    """Such as `12.30 ± 0.21`, `unstable`, `12.30 ± 0.21 (2/10 unstable)` or `- (1/10 failed)`."""
    counts = ", ".join(f"{count}/{cell.runs} {status}" for status, count in cell.not_ok.items())
    if list(cell.not_ok.values()) == [cell.runs]:
        return next(iter(cell.not_ok))
    return interval_text(cell.estimate) + (f" ({counts})" if counts else "")


def number_text(value: float | None) -> str:
    return MISSING if value is None else interval_text(Estimate(float(value), math.nan, math.nan))


def _table(summary: Summary) -> Table:
    labels = list(_labels(summary.places[0]))
    rows = [[*labels, *summary.policies, *["bound"] * bool(summary.bounds)]]
    for place in summary.places:
        cells = [cell_text(summary.cells[place, policy]) for policy in summary.policies]
        bound = [number_text(summary.bounds.get(place))] * bool(summary.bounds)
        rows.append([*_labels(place).values(), *cells, *bound])
    return Table(rows, len(labels))


def _labels(place: Place) -> dict[str, str]:
    if place.env not in GENERAL:
        return {"id": place.env}
    labels = {"topology": place.topology} | place.model
    if place.arrivals is None:
        return labels
    load = MISSING if place.load is None else f"{place.load:.6g}"
    return labels | {"arrivals": place.arrivals, "load": load}
