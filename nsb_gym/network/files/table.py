"""Rows of cells from delimited text, however a spreadsheet or a script saved it."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from nsb_gym import limits
from nsb_gym.arrays import Array
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.headers import check_units, end_columns, plain_name
from nsb_gym.network.files.numbers import is_number, parse_column
from nsb_gym.network.listing import counted
from nsb_gym.network.model import Quantity
from nsb_gym.text.reading import literal_rows

Lines = Sequence[int]

OTHER_LISTS = f"an adjacency list needs {option('format', 'adjlist')}, and METIS the format metis"
_HEAD_ROWS = 100
_COMMENT_MARKS = ("#", "%", "//")
_SEPARATOR_LINE = re.compile(r'\s*"?sep=([^\w\s"]|\t)"?[\t,; ]*$', re.MULTILINE | re.IGNORECASE)
_TOTAL = re.compile("(grand )?totals?:?|sum", re.IGNORECASE)
_FAILED_FORMULA = re.compile(r"#(N/A\b|(DIV/0|REF|VALUE|NUM)!|NAME\?)")
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_SEPARATORS = "\t;,|"
_QUOTED = re.compile(r'"([^"]*)"')


class Row(NamedTuple):
    """A line's number and its cells, trimmed, without the empty ones at the end."""

    line: int
    cells: list[str]


class Table:
    """A delimited file. `separator` is None for runs of spaces, and `head` is its first rows.

    Under any title, `first` is the first of those, and `grid` has the cells of all.
    """

    def __init__(self, document: Document) -> None:
        if document.data:
            raise document.error("this is an array file, where a table of text is expected")
        text = document.text.replace("\xa0", " ").replace("\u200b", "")
        document.text = literal_rows(text) or text
        self.document, self.head = document, list[Row]()
        self._row_like_comments: list[int] = []
        self._trailing_comments: list[int] = []
        declared = _SEPARATOR_LINE.match(document.text)
        self._first_line = declared[0].count("\n") + 2 if declared else 1
        sample = list(islice((line for _, line in self._lines() if _is_content(line)), _HEAD_ROWS))
        self.separator = declared[1] if declared else _find_separator(sample)
        if not self.separator and all(line.rstrip().endswith((",", ";")) for line in sample):
            document.text = re.sub(r"(?m)(?<![,;])[,;]++ *+$", "", document.text)
        self.head = list(islice(self.rows(), _HEAD_ROWS))
        if not self.head:
            raise document.error("the file is empty, or holds only comments")
        rows = self.head[_title_length(self.head) :]
        self.first, self.grid = rows[0], [row.cells for row in rows]

    def rows(self, start: int = 1) -> Iterator[Row]:
        """Yield the rows from line `start` on, leaving out comments and empty rows."""
        self._row_like_comments, self._trailing_comments = [], []
        rows = self._delimited_rows(self.separator) if self.separator else self._spaced_rows()
        return (row for row in rows if row.cells and row.line >= start)

    def find_header(self, matches: Callable[[list[str]], object]) -> Row | None:
        """Return the first row that `matches`, or such a comment just above the first row."""
        first = self.head[0]
        above = islice(self.document.lines(), max(first.line - 4, 0), first.line - 1)
        comments = [Row(number, self._split(line.lstrip("#%/ \t"))) for number, line in above]
        fitting = [row for row in comments if len(row.cells) == len(first.cells)]
        if not (header := next((r for r in self.head + fitting[::-1] if matches(r.cells)), None)):
            return None
        # In a flow network, nodes are called source and target. Such a link has rows above it.
        labels = {cell for row in self.head if row.line < header.line for cell in row.cells[:2]}
        return None if all(header.cells[:2]) and labels >= set(header.cells[:2]) else header

    def first_numbers(self) -> Row:
        """Return the first row, under a short title, that starts with a number."""
        numeric = (row for row in self.head[:4] if is_number(row.cells[0].split(" ")[0]))
        return next(numeric, self.head[0])

    def body(self, first: Row, *, is_header: bool) -> Iterator[Row]:
        """Yield the rows at or under `first`, whose width they must keep to."""
        width, last = len(first.cells), None
        for row in self.rows(first.line + is_header):
            cells = row.cells
            if len(cells) != width:
                if len(cells) > width or not (is_header and self.separator):
                    raise self.document.error(self._ragged(len(cells), first, is_header), row.line)
                cells += [""] * (width - len(cells))
            if is_header and cells == first.cells:
                continue  # Files joined end to end repeat their header.
            if is_header and not last and not "".join(cells).strip("-"):
                continue  # A rule under the header, or a row of units that names none.
            last = row
            yield row
        if last and _TOTAL.fullmatch(word := last.cells[0]):
            others = (row.cells.count(word) for row in self.rows(first.line + is_header))
            if sum(others) == 1:
                cause = "the last row looks like a total; delete it, or move it up if it is data"
                raise self.document.error(cause, last.line)
        self._note_skipped(first, is_header)

    def columns(
        self, indices: Sequence[int], first: Row, is_header: bool, most: int | None = None
    ) -> tuple[list[list[str]], Lines]:
        """Return chosen columns of the first `most` rows of the `body`, and each row's line."""
        targets = [(list[str](), index) for index in indices]
        lines = array("q")
        for line, cells in islice(self.body(first, is_header=is_header), most):
            lines.append(line)
            for column, index in targets:
                column.append(cells[index])
        if not lines:
            raise self.document.error("the table has no rows under its header", first.line)
        check_units(self.document, first.line, (first.cells[i] for i in indices if is_header))
        return [column for column, _ in targets], lines

    def numbers(
        self, name: str, cells: list[str], lines: Lines, kind: Quantity, advice: str = ""
    ) -> Array:
        """Parse and check one of the `columns`."""
        at = self.document.at
        return parse_column(name, cells, lambda row: at(lines[row]), kind, self.separator, advice)

    def _ragged(self, found: int, first: Row, is_header: bool) -> str:
        return (
            f"found {counted(found, 'column')}, but line {first.line} has {len(first.cells)}; "
            "give every row the same columns, put quotes round a value that holds a "
            f"{'separator' if self.separator else 'space'}, and start a title or note with #"
            + ("" if is_header else f"; {OTHER_LISTS}")
        )

    def _note_skipped(self, first: Row, is_header: bool) -> None:
        """Report whatever was passed over that could have been data."""
        above = (row for row in self.head if row.line < first.line)
        doubtful = [n for n, cells in above if not is_header or len(cells) == len(first.cells)]
        # Above a table of spaces, a comment of the same number of words is only a coincidence.
        top = 0 if self.separator and not is_header else first.line
        commented = [line for line in self._row_like_comments if line > top]
        for lines, what in (
            (doubtful, "skipped {} above the table"),
            (commented, "skipped {} as comments; put quotes round a label that starts with # or %"),
            (self._trailing_comments, "dropped the comment after # on {}"),
        ):
            if lines:
                count = f"{counted(len(lines), 'line')} (first line {lines[0]})"
                self.document.note(what.format(count))

    def _lines(self) -> Iterator[tuple[int, str]]:
        for number, line in islice(self.document.lines(), self._first_line - 1, None):
            if len(line) > limits.MAX_COLUMNS <= _count_separators(line):
                cause = f"the row has more than the limit of {limits.MAX_COLUMNS:,} columns"
                raise self.document.error(cause, number)
            yield number, line

    def _split(self, line: str) -> list[str]:
        return [cell.strip() for cell in line.split(self.separator)]

    def _is_comment(self, number: int, line: str) -> bool:
        line = line.lstrip()
        if not line.startswith(_COMMENT_MARKS):
            return False
        if failed := _FAILED_FORMULA.match(line):
            raise self.document.error(f"found a spreadsheet's error, {failed[0]}; mend it", number)
        if self.head and line[1:2].isalnum() and len(self._split(line)) == len(self.head[-1].cells):
            self._row_like_comments.append(number)
        return True

    def _spaced_rows(self) -> Iterator[Row]:
        for number, line in self._lines():
            if "#" in line or "%" in line or "/" in line:
                if self._is_comment(number, line):
                    continue
            elif '"' not in line:
                yield Row(number, line.split())
                continue
            cells: list[str] = []
            for quoted, bare in _WORD.findall(line):
                if bare.startswith("#") and len(cells) >= 2:
                    break
                cells.append(bare or quoted.replace('""', '"').strip())
            yield Row(number, cells if any(cells) else [])

    def _delimited_rows(self, separator: str) -> Iterator[Row]:
        start = 0  # The line on which the row being parsed began, or 0 between rows.

        def feed() -> Iterator[str]:
            nonlocal start
            for number, line in self._lines():
                if not start:
                    if self._is_comment(number, line):
                        continue
                    start = number
                    if " # " in line and '"' not in line and separator not in line.split(" # ")[-1]:
                        self._trailing_comments.append(number)
                        line = line.rpartition(" # ")[0]
                yield line + "\n"
            if start:
                raise self.document.error("a quote opens here and never closes", start)

        try:
            for raw in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
                cells = [cell.strip() for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                yield Row(start, cells)
                start = 0
        except csv.Error:
            raise self.document.error("a cell is too long; is a quote left open?", start) from None


def _title_length(rows: list[Row]) -> int:
    """Count the leading rows that share neither the width nor the labels of the others."""
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    for index, (_, cells) in enumerate(rows):
        later = {cell for row in rows[index + 1 :] for cell in row.cells[:2] if cell}
        if len(cells) == width or is_number(cells[0]) or not later.isdisjoint(cells[:2]):
            return index
    return 0


def _find_separator(sample: list[str]) -> str | None:
    """Return what separates the cells of these lines, or None for runs of spaces.

    A header that names the source and target settles it. Otherwise it is the separator that the
    most lines hold, if at least half of those under any title do.
    """
    lines = [_QUOTED.sub(lambda quoted: plain_name(quoted[1]) or "_", line) for line in sample]
    lines = [re.sub(r"(?<=[,;])\t+", "", line.partition(" # ")[0].strip(" ")) for line in lines]
    holding = {mark: [x for x in lines if mark in x.rstrip("\t;, ")] for mark in _SEPARATORS}
    for mark in _SEPARATORS:
        if any(end_columns(line.split(mark)) for line in holding[mark]):
            return mark
    best = max(_SEPARATORS, key=lambda mark: len(holding[mark]))
    if not holding[best]:
        return None
    under_title = lines[lines.index(holding[best][0]) :]
    for line in lines[: -len(under_title)]:
        if end_columns(line.split()) and len(line.split()) == len(lines[-1].split()):
            return None
    is_usual = 2 * len(holding[best]) >= len(lines) or len(under_title) == len(holding[best]) > 1
    return best if is_usual and not _is_spaced(lines, holding[best], best) else None


def _is_spaced(lines: list[str], holding: list[str], separator: str) -> bool:
    """Tell whether spaces part the columns after all: tabs align, or commas lie within cells."""
    if separator == ",":
        words = [line.split() for line in holding]
        marked = [word for row in words for word in row if "," in word]
        if any(word != word.strip(",") for word in marked):
            return False
        if all(map(is_number, marked)):
            return all(len(r) > 2 or (len(r) == 2 and all(map(is_number, r))) for r in words)
        by_words, by_commas = ([line.split(mark) for line in lines] for mark in (None, ","))
        if len({len(row) for row in by_words}) > 1 or len(by_words[0]) < 2:
            return False
        is_plain = all(
            len(r) > 2 and "," in r[0] and "," in r[1] and is_number(r[2]) for r in words
        )
        return is_plain or _recurring(by_words) > _recurring(by_commas)
    if separator != "\t" or lines[0].startswith("\t"):
        return False
    by_spaces = {len(line.split()) for line in lines}
    by_tabs = {line.rstrip().count("\t") for line in lines}
    numeric = all(is_number(word) for line in lines for word in line.split())
    return len(by_spaces) == 1 and (numeric or len(by_tabs) > 1)


def _recurring(rows: list[list[str]]) -> int:
    """Count the labels that are in both of the first two columns, as the nodes of links are."""
    return len({row[0] for row in rows} & {cell for row in rows for cell in row[1:2]})


def _is_content(line: str) -> bool:
    return bool(line.strip(' \t,;"')) and not line.lstrip().startswith(_COMMENT_MARKS)


def _count_separators(line: str) -> int:
    gaps = len(line.split(maxsplit=limits.MAX_COLUMNS)) - 1
    return max(gaps, *map(line.rstrip("\t;,| ").count, _SEPARATORS))
