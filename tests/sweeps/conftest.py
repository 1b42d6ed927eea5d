import pytest

import nsb_gym
from nsb_gym.cli import main
from tests.sweeps.support import table, write_study


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)


@pytest.fixture(scope="session")
def expected(tmp_path_factory):
    """The study's table, from one worker and no interruption."""
    folder = tmp_path_factory.mktemp("expected")
    results = nsb_gym.sweep(write_study(folder), folder / "out", workers=1, progress=False)
    assert (len(results.rows), results.failures) == (72, [])
    return table(results.folder)


@pytest.fixture
def command(capsys):
    """Run `nsb-gym`, and give its exit status, output and messages."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, arguments)))
        return ending.value.code or 0, *capsys.readouterr()

    return run
