"""What the tests of training share. Importing it skips a module where torch is absent."""

from pathlib import Path

import pytest

sb3 = pytest.importorskip("nsb_gym.sb3", exc_type=ImportError)

ROOT = Path(__file__).parents[2]
THROUGHPUT, EVACUATION = "NSB/Throughput-v0", "NSB/Evacuation-v0"
ACTIONS = ("matching", "node_priority", "link_weight", "sequential")
MODES = [(action, observation) for action in ACTIONS for observation in ("state", "features")]

TINY = {
    "topology": "grid:2x3",
    "horizon": 12,
    "steps": 96,
    "round_steps": 32,
    "n_envs": 4,
    "n_steps": 8,
    "n_epochs": 1,
    "learning_rate": 0.02,
    "validation_seeds": 2,
    "seeds": 2,
    "slots": 20,
}


def train(out, **arguments):
    return sb3.train(out, **(TINY | arguments))
