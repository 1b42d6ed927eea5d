"""The registered ids, from one table."""

from typing import Any, NamedTuple

import gymnasium as gym


class Benchmark(NamedTuple):
    """A fixed task and the way to evaluate on it. A row never changes once it is released."""

    arguments: dict[str, Any]  # for gym.make, as JSON values
    summary: str
    seeds: range  # for evaluation: never train on these
    slots: int | None = None  # None: until the network is empty
    warmup: int = 0


GENERAL = {
    "NSB/Throughput-v0": {"objective": "throughput"},
    "NSB/Evacuation-v0": {"objective": "evacuation"},
}

SUITE: dict[str, Benchmark] = {}


def register_all() -> None:
    tasks = GENERAL | {name: benchmark.arguments for name, benchmark in SUITE.items()}
    for name, arguments in tasks.items():
        if name not in gym.registry:
            # The environment checks its own input and call order, with no wrapper to pay for.
            gym.register(
                name,
                entry_point="nsb_gym.envs.env:SchedulingEnv",
                vector_entry_point="nsb_gym.envs.vector:SchedulingVectorEnv",
                kwargs=arguments,
                order_enforce=False,
                disable_env_checker=True,
            )
