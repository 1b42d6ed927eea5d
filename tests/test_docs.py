"""The examples in the README, the docs and the docstrings run, and the links lead somewhere."""

import doctest
import importlib
import importlib.util
import re
import shlex
import sys
import types

import pytest

from nsb_gym.cli import main
from tests.common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_DOCTESTS = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "nsb_gym").rglob("*.py"))
    if b">>> " in path.read_bytes()
]


def blocks(page, language):
    pattern = rf"(?<!<!-- no-test -->\n)^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def can_run(code):
    return importlib.util.find_spec("torch") or not re.search("sb3|stable_baselines3|torch", code)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    examples = blocks(page, "python")
    if not can_run(examples[0]):
        pytest.skip("needs the train extra")
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for code in filter(can_run, examples):
        exec(compile(code, page.name, "exec"), vars(module))


@pytest.mark.parametrize(
    "command",
    re.findall(r"^nsb-gym (?:compare|list).*", "".join(blocks(PAGES[0], "sh")), re.MULTILINE),
)
def test_the_readmes_commands_run(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(command, comments=True)[1:])
    assert stop.value.code == 0
    assert "nsb" in capsys.readouterr().out


@pytest.mark.parametrize("name", WITH_DOCTESTS)
def test_docstring_examples_hold(name):
    if not can_run(name):
        pytest.skip("needs the train extra")
    result = doctest.testmod(importlib.import_module(name))
    assert (result.failed, result.attempted > 0) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
