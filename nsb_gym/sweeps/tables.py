"""A summary as a table: a row for each setting and a column for each policy."""

from collections.abc import Sequence
from dataclasses import asdict

from nsb_gym.evaluation.report import MISSING, aligned, interval_text
from nsb_gym.evaluation.statistics import Estimate
from nsb_gym.suite import GENERAL
from nsb_gym.sweeps.plan import Place
from nsb_gym.sweeps.summary import METRICS, Cell, Summary
from nsb_gym.text import latex_text, markdown_text

Rows = Sequence[Sequence[str]]


def as_text(summary: Summary) -> str:
    return f"{caption(summary)}\n\n{aligned(*_rows(summary))}"


def as_markdown(summary: Summary) -> str:
    return f"{caption(summary)}\n\n{markdown_table(*_rows(summary))}"


def as_latex(summary: Summary) -> str:
    """A `tabular` that needs no package, with the caption as a comment."""
    rows, left = _rows(summary)
    header, *body = (
        " & ".join(latex_text(cell).replace("±", r"$\pm$") for cell in row) + r" \\" for row in rows
    )
    alignment = "l" * left + "r" * (len(rows[0]) - left)
    comment = "% " + caption(summary).replace("±", "+/-")
    lines = [comment, rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *body]
    return "\n".join([*lines, r"\hline", r"\end{tabular}"])


def markdown_table(rows: Rows, left: int = 1) -> str:
    """The first `left` columns are set to the left, and the rest to the right."""
    cells = [[markdown_text(cell) for cell in row] for row in rows]
    cells.insert(1, ["---"] * left + ["--:"] * (len(rows[0]) - left))
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def caption(summary: Summary) -> str:
    name = METRICS[summary.metric]
    cells = [
        summary.cells[place, policy] for place in summary.places for policy in summary.policies
    ]
    note = " Runs counted in brackets are left out." * any(c.left_out and c.values for c in cells)
    return f"{name[0].upper()}{name[1:]}. ± is a 95% interval over seeds.{note}"


def cell_text(cell: Cell) -> str:
    """Such as `12.30 ± 0.21`, `unstable`, or `12.30 ± 0.21 (2/10 unstable)`."""
    counts = ", ".join(f"{count}/{cell.runs} {status}" for status, count in cell.left_out.items())
    if list(cell.left_out.values()) == [cell.runs]:
        return next(iter(cell.left_out))
    return estimate_text(cell.estimate) + (f" ({counts})" if counts else "")


def estimate_text(estimate: Estimate | None) -> str:
    if estimate is None:
        return MISSING
    return interval_text({name: v if v == v else None for name, v in asdict(estimate).items()})


def number_text(value: float | None) -> str:
    return MISSING if value is None else interval_text({"mean": float(value), "high": None})


def _rows(summary: Summary) -> tuple[Rows, int]:
    """The cells, and how many columns are labels."""
    labels = list(_labels(summary.places[0]))
    rows = [[*labels, *summary.policies, *["bound"] * bool(summary.bounds)]]
    for place in summary.places:
        cells = [cell_text(summary.cells[place, policy]) for policy in summary.policies]
        bound = [number_text(summary.bounds.get(place))] * bool(summary.bounds)
        rows.append([*_labels(place).values(), *cells, *bound])
    return rows, len(labels)


def _labels(place: Place) -> dict[str, str]:
    if place.env not in GENERAL:
        return {"id": place.env}
    if place.arrivals is None:
        return {"topology": place.topology}
    load = MISSING if place.load is None else f"{place.load:.6g}"
    return {"topology": place.topology, "arrivals": place.arrivals, "load": load}
