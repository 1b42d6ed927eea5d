"""Only a person is told that nsb-gym is compiling, and only once."""

import io
import sys

import pytest

from nsb_gym.compiling import notice


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(("kind", "times"), [(Terminal, 1), (Notebook, 1), (io.StringIO, 0)])
def test_who_is_told(kind, times, monkeypatch):
    notice._explain.cache_clear()
    monkeypatch.setattr(sys, "stderr", kind())
    monkeypatch.setattr(notice.multiprocessing, "parent_process", lambda: None)
    notice.announce("one")
    notice.announce("another")
    assert sys.stderr.getvalue().count("compiling") == times
