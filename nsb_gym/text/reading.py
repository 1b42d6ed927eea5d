"""The one place where a user's file is opened, unpacked and decoded."""

import codecs
import gzip
import io
import os
import re
import unicodedata
import zlib
from pathlib import Path

from nsb_gym import limits
from nsb_gym.errors import InputError
from nsb_gym.text.escapes import shown, terminal_text

_CHUNK = 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([-\w.]{1,40})["']""")
_FENCE = re.compile(r"\A\s*```\w*\n(.*\n)```\s*\Z", re.DOTALL)
_LITERAL = re.compile(
    r"(?i)(?:\s*+[#%].*)*+\s*+(?:\w++ *=\s*)?(?:[\w.]++\()?"
    r"([\[{](?:[-+\d.,;\s\[\]{}e]++|inf|nan)*+)(?:\);?)?\s*"
)
_INNERMOST = re.compile(r"[\[{]([^\[\]{}]*+)[\]}]")
_NON_ASCII_RUN = re.compile(r"[A-Za-z]?[^\x00-\x7f]{1,256}")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")

_REPACK = "unpack it, or pack it with gzip"
_NOT_TEXT = (
    (rb"(?s)PK\x03\x04.{26}[^/]*/data\.pkl", "a PyTorch file; save the array with numpy.save"),
    (rb"PK\x03\x04", "a workbook or zip archive; save the sheet as CSV, or unpack the archive"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (rb"BZh[1-9]1AY&SY", f"a bzip2 archive; {_REPACK}"),
    (rb"\xfd7zXZ", f"an xz archive; {_REPACK}"),
    (rb"\x28\xb5\x2f\xfd", f"a Zstandard archive; {_REPACK}"),
    (rb"\x1f\x8b", "packed with gzip twice; unpack it once"),
    (rb"(?s).{257}ustar(\x00|  \x00)", "a tar archive; unpack it and give one of its files"),
    (rb"\x93NUMPY", "a NumPy array, where text is expected"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never opened; save the data as text"),
    (
        rb"\x89HDF|MATLAB (7\.3|.{117}\0\x02IM)",
        "HDF5 or MATLAB 7.3; save it with -v7, or with numpy.save",
    ),
    (
        rb"(?s)(.\0\0\0.{8}[\0\1]\0\0\0.\0\0\0|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0.)\w+\0",
        "a MATLAB 4 file; save it with -v7",
    ),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file, where text is expected"),
    (rb"PAR1\x15|ARROW1\0|SQLite format 3", "Parquet, Arrow or SQLite; export the table as CSV"),
    (rb"\xd4\xc3\xb2\xa1|\n\r\r\n.\0", "a packet capture; export times and addresses as CSV"),
    (rb"%PDF-", "a PDF document; give the data as a text file"),
    (rb"\{\\rtf", "a rich text document; save it as plain text"),
    (rb"version https://git-lfs", "a Git LFS pointer; fetch the real file with git lfs pull"),
    (
        rb"\d+\r?\n(c.*\n|\r?\n)*p .*\n(c.*\n)*[^\x00-\x08]{0,64}[\x00-\x08]",
        "binary DIMACS; convert it to the text form with DIMACS's bin2asc",
    ),
)


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    r"""Read a text file, gzipped or not, and return it with `\n` line ends and no byte-order mark.

    The encoding is the first of: the one that a byte-order mark names, `encoding`, UTF-16 or UTF-32
    if the zero bytes say so, the one that an XML declaration names, UTF-8, and Windows-1252 if
    the result reads like Western European text. Accents that were saved as separate characters
    are composed (NFC).
    """
    return decode_text(read_bytes(path), encoding, terminal_text(path))[0]


def decode_text(data: bytes, encoding: str | None, name: str) -> tuple[str, bool]:
    """Return the text as `read_text` does, and whether the code page had to be guessed."""
    for signature, what in _NOT_TEXT:
        if re.match(signature, data[:8192]):
            raise InputError(f"{name}: this is {what}")
    text, guessed = _decode(data, encoding, name)
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n").rstrip("\x1a")  # DOS ends a file with Ctrl-Z.
    if fenced := _FENCE.match(text):  # Copied from a web page with its Markdown code fence.
        text = "\n" * line_at(text, fenced.start(1) - 1) + fenced[1]
    if control := _CONTROL.search(text):
        raise InputError(
            f"{name}, line {line_at(text, control.start())}: found the control character "
            f"{shown(control[0])}, so the file is binary or damaged; save it again as UTF-8 text"
        )
    return composed(text), guessed


def composed(text: str) -> str:
    """Join accents to their letters, in short runs, since one long run takes quadratic time."""
    if text.isascii() or unicodedata.is_normalized("NFC", text):
        return text
    return _NON_ASCII_RUN.sub(lambda run: unicodedata.normalize("NFC", run[0]), text)


def literal_rows(text: str) -> str:
    """Turn a matrix in brackets, as MATLAB or Python writes it, into rows. Other text gives ""."""
    literal = _LITERAL.fullmatch(text)
    outer = literal and re.sub(r"[\s,;]", "", _INNERMOST.sub("", literal[1]))
    if not literal or outer not in ("", "[]", "{}"):
        return ""
    rows = _INNERMOST.findall(literal[1])
    if len(rows) == 1:
        rows = re.split(r"; *\n?|\n", re.sub(r"\.\.\.\s*", " ", rows[0]))
    above = re.sub(r"(?m)^ *\w.*", "", text[: literal.start(1)])  # Comments and line numbers stay.
    return above + "\n".join(" ".join(row.replace(",", " ").split()) for row in rows)


def line_at(text: str, offset: int) -> int:
    """Return the number, from 1, of the line that holds `text[offset]`."""
    return text.count("\n", 0, offset) + 1


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Read a file, and unpack it if it is gzipped."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, found {shown(path)}")
    name = terminal_text(path)
    try:
        with Path(path).expanduser().open("rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size, name)
            data = _read_all(file, name)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{name}: this is a folder; give one of its files") from None
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{name}: cannot read the file: {cause}") from None
    return _unpack(data, name) if data.startswith(b"\x1f\x8b") else data


def _read_all(file: io.BufferedIOBase, name: str) -> bytes:
    """Read to the end, in chunks, since a pipe does not tell its size."""
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        content.write(chunk)
        check_bytes(content.tell(), name)
    return content.getvalue()


def _unpack(data: bytes, name: str) -> bytes:
    """Measure first and keep nothing, so that an oversized archive costs no memory."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while file.read(_CHUNK):
                check_bytes(file.tell(), name)
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name}: the gzip data is damaged or cut short; copy it again") from None


def check_bytes(size: int, name: str) -> None:
    """Refuse contents beyond the limit."""
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{name}: the contents exceed the limit of {limits.MAX_FILE_BYTES:,} bytes"
        )


def _decode(data: bytes, encoding: str | None, name: str) -> tuple[str, bool]:
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data) or _declared_encoding(data)
    try:
        return data.decode(known or "utf-8"), False
    except UnicodeDecodeError as error:
        if known is None and (text := _western_text(data)) is not None:
            return text, True
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: the text is not {known or 'UTF-8'}; save it as UTF-8"
            + ("" if marked else ", or name its encoding (--encoding, or encoding=)")
        ) from None
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f'{name}: unknown encoding {shown(known)}; use a name such as "utf-8" or "cp1250"'
        ) from None


def _wide_encoding(data: bytes) -> str | None:
    """Recognise unmarked UTF-16 and UTF-32 by where mostly-ASCII text has its zero bytes."""
    head = data[:4096]
    quarters = [head[start::4] for start in range(4)]
    zeros = tuple(2 * quarter.count(0) > len(quarter) for quarter in quarters)
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return patterns.get(zeros)


def _declared_encoding(data: bytes) -> str | None:
    """Return an XML declaration's code page. A claim of Unicode often outlives a re-save."""
    match = _DECLARED.match(data[:256])
    declared = match[1].decode() if match else "utf-8"
    return None if declared.lower().startswith("utf") else declared


def _western_text(data: bytes) -> str | None:
    """Decode as Windows-1252, unless the result shows that the code page is another.

    Cyrillic, Greek and East Asian text comes out as long runs of accented letters, and a file
    that is partly UTF-8 as pairs such as `Ã©`.
    """
    if re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]", data):
        return None
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return None
