"""One model for several topologies."""

from tests.sb3.runs import TINY, train

# isort: split
import json

import networkx as nx
import numpy as np
import pytest
from stable_baselines3 import PPO

from nsb_gym import cli
from nsb_gym.envs.env import task_of
from nsb_gym.sb3.settings import interpret

SEVERAL = {"topology": ["grid:2x3", "net", nx.path_graph(3)], "steps": 192, "round_steps": 64}


def test_topologies_take_turns_at_updating_one_model(tmp_path, monkeypatch):
    turns, update = [], PPO.train

    def watched(model):
        before = model.policy.parameters_to_vector()
        update(model)
        turns.append((model.action_space.shape[0], before, model.policy.parameters_to_vector()))

    monkeypatch.setattr(PPO, "train", watched)
    result = train(tmp_path, action="link_weight", **SEVERAL)
    sizes, befores, afters = zip(*turns, strict=True)
    assert sizes == (7, 6, 2) * 2
    assert np.not_equal(befores, afters).any(axis=1).all()
    saved = PPO.load(tmp_path / "checkpoint.zip")
    np.testing.assert_array_equal([*befores[1:], saved.policy.parameters_to_vector()], afters)
    assert saved.num_timesteps == 192
    assert [comparison.setting["links"] for comparison in result.comparisons] == [7, 6, 2]
    assert len(json.loads((tmp_path / "result.json").read_text())["comparisons"]) == 3


def test_an_interrupted_run_resumes_to_the_same_end(tmp_path):
    def interrupt(share):
        if share > 0.8:
            raise KeyboardInterrupt

    arguments = SEVERAL | {"warm_start": "nsb", "warm_start_steps": 1}
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", progress=interrupt, **arguments)
    folders = [train(tmp_path / name, **arguments).folder for name in ("broken", "whole")]
    weights = [PPO.load(f / "checkpoint.zip").policy.parameters_to_vector() for f in folders]
    np.testing.assert_array_equal(*weights)


@pytest.mark.parametrize(
    ("arguments", "links"),
    [
        ({"topology": [("a", "b"), ("b", "c")]}, [2]),
        ({"topology": [((0, 0), (0, 1)), ((0, 1), (1, 1))]}, [2]),
        ({"topology": ("net", [("a", "b"), ("b", "c")])}, [6, 2]),
        ({"conflicts": ["cycle:5", "cycle:7"]}, [5, 7]),
    ],
)
def test_a_list_of_pairs_is_one_topology(arguments, links):
    assert [task_of(env).network.n_links for env in interpret(None, arguments)[0]] == links


def test_a_recipe_and_the_command_take_several(tmp_path, capsys):
    (tmp_path / "links.csv").write_text("source,target\na,b\nb,c\n")
    recipe, written = tmp_path / "recipe.toml", TINY | {"topology": ["net", "links.csv"]}
    recipe.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in written.items()))
    flags = ["--topology", "regular:4,3", "--topology", "grid:2x3"]
    for name, more, nodes in ("recipe", [], [6, 3]), ("flags", flags, [4, 6]):
        with pytest.raises(SystemExit) as ended:
            cli.main(["train", f"--recipe={recipe}", f"--out={tmp_path / name}", "--json", *more])
        assert ended.value.code == 0
        comparisons = json.loads(capsys.readouterr().out)["comparisons"]
        assert [comparison["nodes"] for comparison in comparisons] == nodes
