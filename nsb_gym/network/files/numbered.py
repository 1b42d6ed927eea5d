"""DIMACS and Matrix Market: a line that states the sizes, then links between nodes 1 to n."""

import re
from collections.abc import Iterator

import numpy as np

from nsb_gym import limits
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.links import Links, number_nodes
from nsb_gym.network.files.numbers import is_number, to_count, to_number
from nsb_gym.network.listing import Listing, counted
from nsb_gym.network.model import check_size, link_keys
from nsb_gym.text import shown

Words = Iterator[tuple[int, list[str]]]

_GRAPH_PROBLEMS = ("edge", "edges", "col", "band", "clq", "sp", "max", "min")
_GAP = "[ \t\xa0,;]+"
PROBLEM_LINE = re.compile(
    rf"^[ \t]*p({_GAP})(?:{'|'.join(_GRAPH_PROBLEMS)}|cnf|wcnf|tw){_GAP}[-0-9]",
    re.MULTILINE | re.IGNORECASE,
)
BANNER = re.compile(r"^[ \t]*%+ ?MatrixMarket\b(.*)", re.MULTILINE | re.IGNORECASE)
_COMMENTED_SIZES = re.compile(r"(?m)^% *((\d+) +\2 +\d+)\s*\n(?= *(\d+) ++(?!\3\b))")


def read_dimacs(document: Document) -> Listing:
    """Read `p edge NODES LINKS` and the `e U V [WEIGHT]` lines under it."""
    problem = PROBLEM_LINE.search(document.text)
    if problem and (separator := problem[1].strip()):  # It has been through a spreadsheet.
        document.text = document.text.replace(separator[0], " ")
    rows = _words(document)
    header, n_nodes, n_links = _problem(document, rows)
    links = Links(document)
    for line, words in rows:
        kind = words[0].lower()
        if kind in ("e", "a") and len(words) > 2:
            links.add(line, words[1], words[2], words[3] if len(words) > 3 else "")
        elif kind == "p":
            raise document.error("a second p line starts another graph; keep one in a file", line)
        elif kind[0] != "c" and kind not in ("n", "f", "d", "v", "x"):
            cause = f'expected a link such as "e 1 2", found {shown(" ".join(words))}'
            raise document.error(f"{cause}; start a comment with c", line)
    listing = number_nodes(document, links.weighted(is_matrix=False), n_nodes)
    _check_link_count(document, listing, n_links, header)
    return listing


def read_matrix_market(document: Document) -> Listing:
    """Read a square coordinate or array matrix. An entry of 0 is no link."""
    if sized := _COMMENTED_SIZES.search(document.text[: 2**16]):
        document.notes.append(f"took the comment {shown(sized[1])} for the sizes")
        document.text = document.text[: sized.start()] + document.text[sized.start(1) :]
    banner = BANNER.search(document.text)
    traits = banner[1].lower().split() if banner else []
    rows = _words(document, document.text.count("\n", 0, banner.start()) if banner else 0)
    header, words = next(rows, (1, []))
    is_dense = "array" in traits
    sizes = [size for size in map(to_count, words) if size is not None]
    if not len(sizes) == len(words) == (2 if is_dense else 3):
        expected = "ROWS COLUMNS" if is_dense else "ROWS COLUMNS ENTRIES"
        raise document.error(
            f"expected the sizes {expected}, found {shown(' '.join(words))}", header
        )
    if sizes[0] != sizes[1] or "complex" in traits:
        cause = "is complex" if "complex" in traits else f"is {sizes[0]} by {sizes[1]}"
        raise document.error(f"an adjacency matrix is square and real, but this {cause}", header)
    size = sizes[0]
    if is_dense:
        rows, n_entries = _with_coordinates(rows, size, traits)
    else:
        n_entries = sizes[2]
    check_size(document.at(header), size, 0 if is_dense else n_entries // 2)
    links, found = Links(document), 0
    for line, words in rows:
        found += 1
        if len(words) not in (2, 3) or not all(map(is_number, words[2:])):
            raise document.error(f"expected a matrix entry, found {shown(' '.join(words))}", line)
        if len(words) == 2 or to_number(words[2]):
            links.add(line, words[0], words[1], "".join(words[2:]))
        if found > n_entries:
            break
    if found != n_entries:
        cause = "has more" if found > n_entries else f"has {found:,}, so it may be cut short"
        raise document.error(f"this line declares {n_entries:,} entries; the file {cause}", header)
    if not is_dense and (zeros := found - len(links.lines)):
        document.notes.append(f"dropped {counted(zeros, 'link')} whose entry is 0")
    return number_nodes(document, links.weighted(is_matrix=True), size)


def _words(document: Document, skip: int = 0) -> Words:
    for number, line in document.lines():
        words = line.split(maxsplit=8)
        if words and words[0][0] not in "#%" and number > skip:
            yield number, words


def _problem(document: Document, rows: Words) -> tuple[int, int, int]:
    """Pass over comments and any title, and return the p line's number and its two sizes."""
    for line, words in rows:
        if words[0].lower() == "e":
            raise document.error('a link comes before any "p edge NODES LINKS" line; add one', line)
        if words[0].lower() != "p":
            continue
        sizes = [size for size in map(to_count, words[2:4]) if size is not None]
        if len(sizes) < 2 or words[1].lower() not in _GRAPH_PROBLEMS:
            cause = f'expected "p edge NODES LINKS", found {shown(" ".join(words))}'
            raise document.error(cause, line)
        # The count of links may be doubled, so it gets twice the limit here.
        check_size(document.at(line), sizes[0], sizes[1] * (sizes[1] > 2 * limits.MAX_LINKS))
        return line, sizes[0], sizes[1]
    raise document.error('found no "p edge NODES LINKS" line, which DIMACS requires')


def _check_link_count(document: Document, listing: Listing, declared: int, line: int) -> None:
    """Published files count their e lines, or their distinct links, and some count each twice."""
    found = len(listing.pairs)
    if declared in (found, 2 * found):
        return
    distinct = len(np.unique(link_keys(listing.pairs, len(listing.nodes))))
    if declared in (distinct, 2 * distinct):
        return
    mismatch = f"declares {counted(declared, 'link')}, but the file lists {found:,}"
    if declared > found:
        advice = "so it may be cut short; copy it again, or correct the count"
        raise document.error(f"this line {mismatch}, {advice}", line)
    document.notes.append(f"line {line} {mismatch}")


def _with_coordinates(rows: Words, size: int, traits: list[str]) -> tuple[Words, int]:
    """Put a row and a column before each value of an array, which runs down the columns."""
    is_full, gap = "general" in traits, int("skew-symmetric" in traits)
    cells = (
        (row, column)
        for column in range(1, size + 1)
        for row in range(1 if is_full else column + gap, size + 1)
    )
    entries = ((line, [*map(str, next(cells, (1, 1))), *words]) for line, words in rows)
    return entries, size * size if is_full else size * (size + 1) // 2 - gap * size
