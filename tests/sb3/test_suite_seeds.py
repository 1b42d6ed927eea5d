from tests.sb3.runs import train

# isort: split
from nsb_gym.suite import SUITE

NAME = "NSB/Throughput-Grid-v0"


def test_training_says_when_its_result_is_on_the_suites_seeds(tmp_path):
    small = {"env": NAME, "topology": None, "slots": 20}
    tuning = train(tmp_path, **small, seeds=10, log=(said := []).append)
    assert tuning.comparison.seeds == tuple(range(10))
    assert "suite" not in said[-1]
    final = train(tmp_path, **small, seeds=None, log=said.append)
    assert (final.comparison.seeds, final.curve) == (tuple(SUITE[NAME].seeds), tuning.curve)
    assert "tuning on them" in said[-1]
