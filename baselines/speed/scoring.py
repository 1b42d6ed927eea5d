"""Scoring a Stable-Baselines3 model with `compare`, against the loop that a user would write."""

import importlib.util
from collections.abc import Iterator

import gymnasium as gym
from timing import Row, medians, speedup

import nsb_gym

SEEDS, SLOTS = 10, 300


def rows(rounds: int) -> Iterator[Row]:
    measure = "`compare` on a PPO model, ten seeds : a `predict` loop, per slot"
    if importlib.util.find_spec("stable_baselines3") is None:
        yield Row(measure, "", "needs the train extra")
        return
    from stable_baselines3 import PPO

    env = gym.make("NSB/Throughput-v0", action="node_priority", observation="features")
    model = PPO("MlpPolicy", env, seed=0, device="cpu")

    def compared() -> int:
        nsb_gym.compare(env, [model], SEEDS, SLOTS)
        return SEEDS * SLOTS

    def looped() -> int:
        for seed in range(SEEDS):
            observation, _ = env.reset(seed=seed)
            for _ in range(SLOTS):
                observation = env.step(model.predict(observation, deterministic=True)[0])[0]
        return SEEDS * SLOTS

    times = medians({"compared": compared, "looped": looped}, rounds)
    yield speedup(measure, times["compared"], times["looped"], 5)
