"""The training runs that release 8ae60f7 left in `stored/`, and what their models did.

`python tests/release/trained.py`, with a release installed, makes those that are missing.
"""

import contextlib
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np

import nsb_gym

STORED = Path(__file__).with_name("stored")
# The warm start moves the weights from their first values, with which a graph policy is just MVM.
SETTINGS = {"steps": 128, "round_steps": 64, "n_envs": 4, "n_steps": 8, "batch_size": 32}
SETTINGS |= {"width": 4, "depth": 1, "warm_start_steps": 4000}
SETTINGS |= {"horizon": 50, "validation_seeds": 2, "seeds": 2, "slots": 40}
CHAIN = nsb_gym.Channel([0, 1, 3], transitions=[[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
TASKS = {
    "graph_general": {"topology": "grid:2x4", "interference": "two-hop", "channel": "uniform:0,3"},
    "graph_several": {"topology": ["net", "grid:2x3"]},
    "mlp_fading": {"topology": "net", "channel": CHAIN},
    "interrupted": {
        "conflicts": "cycle:5",
        "channel": np.arange(200 * 5).reshape(200, 5) % 7 // 2,
        "arrivals": "markov:0.5,4",
    },
}


def train(name, folder, **changes):
    from nsb_gym import sb3

    learner = {"policy": "mlp" if name.startswith("mlp") else "graph"}
    learner["warm_start"] = "nsb" if name == "graph_several" else "mwm"
    return sb3.train(folder, rate=0.2, **SETTINGS | TASKS[name] | learner | changes)


def behaviour(name):
    """The model's mean backlog, and its actions on the observations of a run under `mm`."""
    from stable_baselines3 import PPO

    task = TASKS[name] | {"rate": 0.2, "backlog": "uniform:0,5"}
    if name == "graph_several":
        task["topology"] = "net"
    action = "node_priority" if name == "graph_several" else "link_weight"
    env = gym.make("NSB/Throughput-v0", **task, action=action, observation="features")
    driver = gym.make("NSB/Throughput-v0", **task, observation="features")
    act, observations = nsb_gym.make_policy("mm", driver, seed=0), [driver.reset(seed=0)[0]]
    for _ in range(3):
        observations.append(driver.step(act(observations[-1]))[0])
    policy, model = nsb_gym.make_policy(STORED / name, env), PPO.load(STORED / name / "model.zip")
    return {
        "mean_backlog": nsb_gym.simulate(env, STORED / name, 3, 100).mean_backlog,
        "actions": np.ravel([policy(observation) for observation in observations]).tolist(),
        "predict": model.predict(np.array(observations), deterministic=True)[0].ravel().tolist(),
    }


def interrupt(share):
    if share > 0.6:
        raise KeyboardInterrupt


if __name__ == "__main__":
    for name in TASKS:
        if not (folder := STORED / name).exists():
            with contextlib.suppress(KeyboardInterrupt):
                train(name, folder, progress=interrupt if name == "interrupted" else None)
            shutil.rmtree(folder / "tensorboard")  # Its files are named after the machine.
            (folder / ".lock").unlink()
            folder.with_suffix(".json").write_text(json.dumps(behaviour(name)) + "\n")
