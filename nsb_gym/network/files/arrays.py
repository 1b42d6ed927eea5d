"""NumPy, SciPy and MATLAB files. Nothing is unpickled, and sizes are checked before unpacking."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np

from nsb_gym.errors import InputError
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.evidence import check_touching
from nsb_gym.network.files.matrix import ENTRY_RULE, WIDEST_EDGE_LIST
from nsb_gym.network.files.numbers import parse_quantity
from nsb_gym.network.listing import Listing
from nsb_gym.network.model import check_size
from nsb_gym.text import shown, terminal_text
from nsb_gym.text.reading import check_bytes

Shape = tuple[int, ...]

# Each variable's shape, and what loads it. Whatever is not an array of numbers has the shape ().
Variables = dict[str, tuple[Shape, Callable[[], Any]]]

_MAT_COMPRESSED, _MAT_OBJECT = 15, 17
_MAT_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_MAT_CONTAINERS = {"cell", "struct", "object", "char", "function", "unknown"}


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
        lambda rows, columns: 2 < columns <= WIDEST_EDGE_LIST and rows > columns * may_be_matrix,
    )
    rows, columns = array.shape
    if not isinstance(array, np.ndarray) or document.format == "matrix":
        return read_array_matrix(document, array)
    if rows == columns and may_be_matrix and (rows > 2 or not array.diagonal().any()):
        if rows <= WIDEST_EDGE_LIST and (array != array.T).any() and array.diagonal().any():
            advice = f"for a list of links, use {option('format', 'edgelist')}"
            document.note(f"took the square array for a matrix; {advice}")
        return read_array_matrix(document, array)
    if rows == 2 < columns and not is_table:
        array = array.T  # PyTorch Geometric's edge_index.
    check_size(document.name, len(array) * is_placed, len(array) // 2)
    if array.shape[1] == 2 and not is_table and (array % 1 == 0).all():
        document.quantities()
        nodes, pairs = np.unique(array, return_inverse=True)
        labels = [int(node) for node in nodes.tolist()]
        listing = Listing(document.name, labels, pairs.reshape(-1, 2), "pair {}".format)
        listing.notes = document.notes
        return check_touching(document, listing)
    write_as_text(document, array)
    if is_placed and array.shape[1] < 4:
        document.note("took the columns for x, y and any z, in the units of the range")
        document.text = f"# {'x y z'[: 2 * array.shape[1]]}\n{document.text}"
    return read_table(document)


def write_as_text(document: Document, array: Any) -> None:
    document.data = b""
    document.text = "\n".join(" ".join(map(str, row)) for row in (array + 0).tolist())


def read_array_matrix(document: Document, array: Any) -> Listing:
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

    listing = Listing(document.name, range(size), pairs, lambda i: f"entry {(*pairs[i].tolist(),)}")
    listing.notes, listing.is_matrix, listing.weights = document.notes, True, entries
    if (entries < 0).any():
        place = listing.place(int(entries.argmin()))
        raise document.error(f"{ENTRY_RULE}, found {entries.min():g} at {place}")
    for key in document.quantities(["weight"]):
        listing.values[key] = parse_quantity(key, entries.astype(float).tolist(), listing.where)
    return listing


def read_array(document: Document, wanted: str, *tests: Callable[[int, int], bool]) -> Any:
    """Return the 2-D array, dense or sparse, that the user named or that alone has a fit shape.

    Each of `tests` takes the rows and columns, and the earlier ones are preferred.
    """
    lister = {b"\x93N": _npy, b"PK": _npz}.get(document.data[:2], _mat)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = lister(document)
            array = variables[_choose(document, variables, wanted, tests)][1]()
            if hasattr(array, "indptr"):  # SciPy's compiled code trusts these indices.
                array.check_format(full_check=True)
                if (np.diff(array.indptr) < 0).any():
                    raise ValueError("its indices are out of order")
    except InputError:
        raise
    except Exception as error:  # The libraries meet damage with errors of a dozen types.
        cause = f"the file is damaged or cut short ({terminal_text(error)[:80]}); save it again"
        raise document.error(cause) from None
    if array.dtype.kind not in "biuf":
        raise document.error(f"expected real numbers, found {array.dtype.name}")
    return array


def _choose(
    document: Document, variables: Variables, wanted: str, tests: tuple[Callable[..., bool], ...]
) -> str:
    shapes = {name: shape for name, (shape, _) in variables.items()}
    tables = [n for n in shapes if len(shapes[n]) == 2 and document.variable in (None, n)]
    groups = [[name for name in tables if test(*shapes[name])] for test in tests]
    best = next(filter(None, groups), [])
    advice = f"pick one with {option('variable', 'NAME', document.reader)}"
    if len(best) == 1:
        if len(set().union(*groups)) > 1:
            document.note(f"took the variable {shown(best[0])}; or {advice}")
        return best[0]
    found = ", ".join(
        f"{shown(name) if name else 'an array'} {shapes[name] or '(not a table of numbers)'}"
        for name in (best or list(shapes))[:12]
    )
    if best:
        raise document.error(f"several variables fit: {found}; {advice}")
    named = "" if document.variable is None else f" called {shown(document.variable)}"
    raise document.error(f"expected {wanted}{named}, found {found or 'nothing'}")


def _npy_shape(document: Document, file: IO[bytes]) -> Shape:
    npy: Any = np.lib.format
    is_old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)
    check_bytes(abs(math.prod(shape)) * dtype.itemsize, document.name)
    if dtype.hasobject and document.data[:1] != b"P":
        raise document.error("this holds a Python pickle, which is never opened; save numbers")
    return shape if dtype.kind in "biufc" else ()


def _npy(document: Document) -> Variables:
    file = partial(io.BytesIO, document.data)
    return {"": (_npy_shape(document, file()), lambda: np.load(file(), allow_pickle=False))}


def _npz(document: Document) -> Variables:
    import scipy.sparse

    archive = zipfile.ZipFile(io.BytesIO(document.data))
    check_bytes(sum(member.file_size for member in archive.infolist()), document.name)
    arrays = np.load(io.BytesIO(document.data), allow_pickle=False)
    variables: Variables = {
        name: (_npy_shape(document, archive.open(f"{name}.npy")), partial(arrays.get, name))
        for name in arrays
    }
    if variables.keys() >= {"format", "shape", "data"}:
        load = partial(scipy.sparse.load_npz, io.BytesIO(document.data))
        return {"": (tuple(arrays["shape"][:3].tolist()), load)}
    return variables


def _mat(document: Document) -> Variables:
    """Unpack each variable within the limit, and give it to SciPy as a file of its own."""
    import scipy.io

    data, start, size = document.data, 128, 0
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")

    def load(name: str, file: bytes) -> Any:
        at = 136  # SciPy trusts the type and length of each part, and a wrong one would crash it.
        while at < len(file):
            kind, length = tag.unpack_from(file, at)
            at += 8 if kind >> 16 else 8 + length + -length % 8
            if kind & 0xFFFF not in _MAT_NUMBERS or at > len(file) + 7:
                raise ValueError(f"in the variable {name}")
        return scipy.io.loadmat(io.BytesIO(file))[name]

    variables: Variables = {}
    while start < len(data):
        kind, length = tag.unpack_from(data, start)
        element = data[start : start + 8 + length]
        if kind == _MAT_COMPRESSED:
            declared = 8 + tag.unpack(zlib.decompressobj().decompress(element[8:], 8))[1]
            check_bytes(size := size + declared, document.name)
            stream = zlib.decompressobj()
            element = stream.decompress(element[8:], declared + 1)
            if not stream.eof:
                raise ValueError("a variable does not end where it should")
        file, start = data[:128] + element, start + 8 + length
        if tag.unpack_from(element, 16)[0] & 0xFF == _MAT_OBJECT:  # SciPy cannot list one.
            kind, length = tag.unpack_from(element, 24)
            label = element[28:32][: kind >> 16] or element[32 : 32 + length]
            variables[label.decode()] = (), list
            continue
        name, shape, what = scipy.io.whosmat(io.BytesIO(file))[0]
        variables[name] = () if what in _MAT_CONTAINERS else shape, partial(load, name, file)
    variables.pop("__function_workspace__", None)  # The objects' data.
    return variables
