"""Decoding, TOML, escapes and atomic writes."""

import gzip
import itertools
import os
import stat

import pytest

from nsb_gym import text
from nsb_gym.errors import InputError

SPEC = 'name = "Zürich"\nloads = [0.5, 0.9]\n'


@pytest.mark.parametrize(
    "data",
    [
        *(
            SPEC.encode(codec)
            for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32-be", "cp1252")
        ),
        SPEC.replace("\n", "\r").encode(),
        gzip.compress(SPEC.replace("\n", "\r\n").encode(), mtime=0),
    ],
)
def test_toml_reads_however_it_was_saved(tmp_path, data):
    (tmp_path / "spec.toml").write_bytes(data)
    assert text.read_toml(tmp_path / "spec.toml") == {"name": "Zürich", "loads": [0.5, 0.9]}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("load = 0,9", "line 3: .*decimal point"),
        ("policy = nsb", 'line 3: .*put text in "quotes"'),
        ("policy = \u201cnsb\u201d", "line 3: .*straight quotes"),
        ('path = "C:\\Users"', "line 3: .*single quotes"),
        ("My sweep", "line 3: .*with #"),
        ("seeds = [1,", "line 3: "),
        ('name = "again"', "line 3: .*overwrite"),
        ("a = " + "[" * 5000, "nested more than 100"),
        ("a." * 50_000 + "a = 1", "nested more than 100"),
        ("[" + "a." * 50_000 + "a]", "nested more than 100"),
        ("a = " + "9" * 5000, "too many digits"),
    ],
    ids=lambda value: value[:20],
)
def test_toml_errors_name_the_file_and_line(tmp_path, line, message):
    (tmp_path / "spec.toml").write_text(SPEC + line, encoding="utf-8")
    with pytest.raises(InputError, match=f"spec.toml.*{message}"):
        text.read_toml(tmp_path / "spec.toml")


def test_a_declared_code_page_is_used_and_a_mixed_file_is_refused(tmp_path):
    path = tmp_path / "file"
    path.write_bytes('<?xml version="1.0" encoding="windows-1250"?><a>Łódź</a>'.encode("cp1250"))
    assert "Łódź" in text.read_text(path)
    path.write_bytes("é\n".encode() + "é".encode("cp1252"))
    with pytest.raises(InputError, match="line 2: the text is not UTF-8"):
        text.read_text(path)


def test_unreadable_paths_are_input_errors(tmp_path):
    for path, message in [
        (tmp_path, "folder"),
        (tmp_path / "no", "no such"),
        (3, "path"),
        ("\0", ""),
    ]:
        with pytest.raises(InputError, match=message or "cannot read"):
            text.read_text(path)


def test_csv_text_disarms_formulas_and_round_trips():
    for letters in itertools.product(["", *"'=+-@\t 1a"], repeat=4):
        label = "".join(letters)
        cell = text.csv_text(label)
        assert text.from_csv_text(cell) == label
        assert not cell.lstrip(" ").startswith(("=", "@", "+a", "-a", "-1+"))
    assert [text.csv_text(value) for value in (-1.5, "a=b", "=1+1")] == ["-1.5", "a=b", "'=1+1"]


def test_escapes():
    assert text.latex_text(r"a_b 5% \x{$}") == r"a\_b 5\% \textbackslash{}x\{\$\}"
    assert text.latex_text("a---b-c ?`") == r"a-{}-{}-b-c ?\textasciigrave{}"
    assert text.markdown_text("a|*b*\n") == r"a\|\*b\*\\n"
    assert text.terminal_text("é\x1b[1m\n\u202e") == r"é\x1b[1m\n\u202e"


def test_plot_text_is_drawn_as_written():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes = figure.subplots()
    for label in (r"$\nonsense{$", "_hidden"):
        axes.plot([0, 1], label=text.plot_text(label))
    assert len(axes.legend().get_texts()) == 2
    figure.draw_without_rendering()


def test_a_write_replaces_the_whole_file_or_nothing(tmp_path, monkeypatch):
    path = tmp_path / "new" / "result.csv"
    text.write_atomically(path, "é\r\n")
    path.chmod(0o600)
    (tmp_path / "link").symlink_to(path)
    text.write_atomically(tmp_path / "link", b"second")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match=r"cannot write .*result\.csv: No space"):
        text.write_atomically(path, "third")
    assert (path.read_bytes(), list(path.parent.iterdir())) == (b"second", [path])
