"""The same seed gives what it gave in the release."""

import json

import pytest

from tests.release.cases import CASES, PINNED

RESULTS = json.loads(PINNED.read_text())


@pytest.mark.parametrize("name", CASES | RESULTS)
def test_a_seed_gives_the_released_result(name):
    expected = RESULTS[name]
    if name.startswith("hindsight bound"):
        expected = pytest.approx(expected, rel=0.02)  # The accuracy that it promises.
    elif name.startswith("bound"):
        expected = pytest.approx(expected, rel=1e-4)
    assert CASES[name]() == expected
