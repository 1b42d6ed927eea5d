import importlib
import shutil
import sys
from pathlib import Path

import pytest

from nsb_gym import cli

SAMPLE = Path(__file__).parent / "format_1"
ADVICE = 'pip install ".[train]"'


@pytest.fixture(autouse=True)
def without_torch(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("nsb_gym.sb3")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.delattr("nsb_gym.sb3", raising=False)
    monkeypatch.setitem(sys.modules, "torch", None)


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        cli.main(list(map(str, arguments)))
    assert ended.value.code == 2
    return capsys.readouterr().err


def test_the_import_says_what_to_install():
    with pytest.raises(ImportError) as error:
        importlib.import_module("nsb_gym.sb3")
    assert ADVICE in str(error.value)


def test_the_commands_say_what_to_install(tmp_path, capsys):
    assert ADVICE in refusal(capsys, "train", "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()
    assert ADVICE in refusal(capsys, "compare", "--policies", SAMPLE)


def test_a_folder_without_a_model_is_called_that(tmp_path, capsys):
    assert "is not a saved model" in refusal(capsys, "compare", "--policies", tmp_path)
    shutil.copy(SAMPLE / "run.json", tmp_path)
    assert "has no model.zip yet" in refusal(capsys, "compare", "--policies", tmp_path)
