"""The same seed gives what it gave in the release."""

import json
from pathlib import Path

import pytest

from tests.release.cases import CASES

PINNED = json.loads(Path(__file__).with_name("pinned.json").read_text())


@pytest.mark.parametrize("name", PINNED)
def test_a_seed_gives_the_released_result(name):
    assert CASES[name]() == PINNED[name]
