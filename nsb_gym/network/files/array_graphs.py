"""The network in an array: an adjacency matrix, pairs of node numbers, or a table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nsb_gym.checks import number_array
from nsb_gym.network.attributes import choose_columns
from nsb_gym.network.files.arrays import read_array
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.evidence import check_touching
from nsb_gym.network.listing import Listing
from nsb_gym.network.model import QUANTITIES, check_size

_WIDEST_TABLE = 6


def read_array_graph(document: Document, read_table: Callable[[Document], Listing]) -> Listing:
    """Read a matrix or pairs. Any other array is a table, for which `read_table` has the rules."""
    if document.format not in (None, "matrix", "edgelist", "positions"):
        raise document.error(f"this is an array file, not {document.format}")
    is_placed = document.radio_range is not None or document.format == "positions"
    is_table = is_placed or bool(document.ends) or any(map(str.isdecimal, document.named.values()))
    may_be_matrix = not is_table and document.format != "edgelist"
    array = read_array(
        document,
        "a square matrix, pairs of nodes or positions",
        lambda rows, columns: rows == columns > 1 and may_be_matrix,
        lambda rows, columns: (columns == 2 and rows > 0) or rows == 2 < columns,
        lambda rows, columns: 2 < columns <= _WIDEST_TABLE and rows > columns * may_be_matrix,
    )
    rows, columns = array.shape
    if not isinstance(array, np.ndarray) or document.format == "matrix":
        return _read_matrix(document, array)
    if rows == columns and may_be_matrix and (rows > 2 or not array.diagonal().any()):
        if rows <= _WIDEST_TABLE and (array != array.T).any() and array.diagonal().any():
            advice = f"for a list of links, use {option('format', 'edgelist')}"
            document.notes.append(f"took the square array for a matrix; {advice}")
        return _read_matrix(document, array)
    if rows == 2 < columns and not is_table:
        array = array.T  # PyTorch Geometric's edge_index.
    check_size(document.name, len(array) * is_placed, len(array) // 2)
    if array.shape[1] == 2 and not is_table and (array % 1 == 0).all():
        choose_columns([], document.named, document.name)
        nodes, pairs = np.unique(array, return_inverse=True)
        labels = [int(node) for node in nodes.tolist()]
        listing = Listing(labels, pairs.reshape(-1, 2), "pair {}".format, notes=document.notes)
        if not document.format:
            check_touching(document, listing)
        return listing
    document.data = b""
    document.text = "\n".join(" ".join(map(str, row)) for row in (array + 0).tolist())
    if is_placed and array.shape[1] < 4:
        document.notes.append("took the columns for x, y and any z, in the units of the range")
        document.text = f"# {'x y z'[: 2 * array.shape[1]]}\n{document.text}"
    return read_table(document)


def _read_matrix(document: Document, array: Any) -> Listing:
    """As in a matrix of text, a positive entry is a link, and 0, infinity and NaN are none."""
    import scipy.sparse

    size, columns = array.shape
    if size != columns:
        raise document.error(f"an adjacency matrix is square, but this is {size} by {columns}")
    is_dense = isinstance(array, np.ndarray)
    count = np.count_nonzero(np.isfinite(array) & (array != 0)) if is_dense else array.data.size
    check_size(document.name, size, (count - size) // 2)
    if is_dense:
        pairs = np.argwhere((array != 0) & (array < np.inf))
        entries = array[*pairs.T]
    else:
        matrix = scipy.sparse.coo_array(array, dtype=np.float64)
        matrix.sum_duplicates()
        kept = (matrix.data != 0) & (matrix.data < np.inf)
        pairs, entries = np.column_stack(matrix.coords)[kept].astype(np.int64), matrix.data[kept]

    def place(entry: int) -> str:
        return f"entry {tuple(pairs[entry].tolist())}"

    if (entries < 0).any():
        cause = "a matrix holds a positive number for a link and 0 for none"
        raise document.error(f"{cause}, found {entries.min():g} at {place(int(entries.argmin()))}")
    listing = Listing(range(size), pairs, place, notes=document.notes, is_matrix=True)
    for key in choose_columns(["weight"], document.named, document.name):
        listing.values[key] = number_array(
            lambda entry: f"{document.name}, {place(entry)}: the weight",
            entries.astype(np.float64),
            **QUANTITIES[key]._asdict(),
        )
    return listing
