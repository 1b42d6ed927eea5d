from tests.sb3.runs import ROOT

# isort: split
import runpy
import sys

import pytest


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("train/first_agent.py", "\nppo "),
        ("train/stock_ppo.py", "\nppo "),
        ("train/maskable_ppo.py", "\nmaskable "),
        ("train/imitation.py", "\nstudent "),
        ("train/paired_ppo.py", "\nppo "),
        ("train/own_policy.py", " slots ahead "),
    ],
)
def test_a_script_runs_on_a_tiny_budget(script, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, "100"])
    runpy.run_path(str(ROOT / script), run_name="__main__")
    assert printed in capsys.readouterr().out


def test_a_row_of_the_table_of_modes(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["every_mode.py", "100"])
    row = runpy.run_path(str(ROOT / "train" / "every_mode.py"))["row"]
    cells = row({"topology": "net", "horizon": 10, "slots": 20}, "node_priority", "features")
    assert cells.startswith("| `net` | `node_priority` | `features` | ")
    assert cells.endswith("%) |")
