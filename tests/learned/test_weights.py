import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nsb_gym import InputError
from nsb_gym.policies.learned.weights import MODELS, format_weights, parse_weights, shipped_weights

HERE = Path(__file__).parent
SAMPLE = (HERE / "evacuation-v1.json").read_text()


def test_a_version_1_file_opens():
    weights = parse_weights(SAMPLE, "evacuation", "sample")
    assert weights["triangle"].tolist() == [0.5, 0.25, 2, 0.125]


@pytest.mark.parametrize("model", MODELS)
def test_the_shipped_weights_survive_a_round_trip(model):
    weights = shipped_weights(model)
    again = parse_weights(format_weights(weights, {}), model, "copy")
    assert all(np.array_equal(again[name], weights[name]) for name in weights)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "has format 2"),
        ('"link"', '"edge"', "'link' is missing"),
        ("0.5, ", "", "triangle must be"),
        ("0.5", "NaN", "triangle must be"),
        ("}", "", "Expecting"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(old, new, message):
    with pytest.raises(InputError, match=f"weights in sample: .*{message}"):
        parse_weights(SAMPLE.replace(old, new), "evacuation", "sample")


# The general lessons are slow to draw, and each kind of them is compiled apart.
LESSONS = {"general-throughput": 1, "general-evacuation": 2}


def test_the_recipe_is_repeatable_and_made_the_shipped_files(monkeypatch):
    monkeypatch.syspath_prepend(HERE.parents[1] / "train" / "learned")
    import recipe

    from nsb_gym.policies import learned

    for model, full in recipe.RECIPES.items():
        brief = full._replace(lessons=LESSONS.get(model, 40), steps=2, trials=30)
        first, again, other = (
            format_weights(recipe.train(model, brief, seed), {}) for seed in (0, 0, 1)
        )
        assert first == again != other
        made = json.loads(Path(learned.__file__).with_name(f"{model}.json").read_text())
        assert (made["recipe"]["seed"], made["recipe"]["steps"]) == (recipe.SEED, full.steps)


def test_it_runs_without_torch():
    program = (
        "import sys, gymnasium, nsb_gym;"
        "nsb_gym.simulate(gymnasium.make('NSB/Throughput-v0'), 'learned');"
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=HERE.parents[1])
