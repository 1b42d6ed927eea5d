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

# Far from the small numbers that training seeds, and a vector environment's `seed + i`, run over.
_FIRST_SEED = 1_000_000_000


def _throughput(topology: str, summary: str, arrivals: str = "poisson", **more: Any) -> Benchmark:
    """Every argument is spelled out, so that no change of a default can change a task."""
    task = {"objective": "throughput", "topology": topology, "backlog": 0, "capacity": 1}
    arguments = task | {"arrivals": arrivals, "rate": 1, "load": 0.9, "horizon": 1000} | more
    return Benchmark(arguments, summary, range(_FIRST_SEED, _FIRST_SEED + 10), 50_000, 10_000)


def _evacuation(topology: str, summary: str, backlog: int | str | None = None) -> Benchmark:
    """Without a `backlog`, the packets are the topology's own."""
    arguments = {"objective": "evacuation", "topology": topology, "backlog": backlog, "capacity": 1}
    return Benchmark(arguments, summary, range(_FIRST_SEED, _FIRST_SEED + 100))


# Input `i` sends two thirds of its packets to output `i`, and the rest to the next output.
_DIAGONAL = [{0: 2, 1: 1}.get((out - into) % 8, 0) for into in range(8) for out in range(8)]

SUITE = {
    "NSB/Throughput-Grid-v0": _throughput("grid:4x4", "a 4×4 grid"),
    "NSB/Throughput-Mesh-v0": _throughput("mesh", "a planar triangulation of 30 nodes"),
    "NSB/Throughput-Random-v0": _throughput("random", "a random graph of 100 nodes"),
    "NSB/Throughput-Switch-v0": _throughput(
        "switch:8", "an 8×8 switch with uniform traffic", "bernoulli"
    ),
    "NSB/Throughput-SwitchDiagonal-v0": _throughput(
        "switch:8", "an 8×8 switch with diagonal traffic", "bernoulli", rate=_DIAGONAL
    ),
    "NSB/Throughput-Net-v0": _throughput("net", "one odd cycle: a triangle with pendant links"),
    "NSB/Throughput-OddCycles-v0": _throughput("necklace:8", "odd cycles: a ring of 8 triangles"),
    "NSB/Evacuation-Spider-v0": _evacuation("spider:100", "a hub with 100 arms"),
    "NSB/Evacuation-Regular-v0": _evacuation(
        "regular:50,50", "a multigraph with 50 packets at each of 50 nodes"
    ),
    "NSB/Evacuation-Random-v0": _evacuation(
        "random", "a random graph of 100 nodes, with 0 to 50 packets a link", "uniform:0,50"
    ),
    "NSB/Evacuation-Net-v0": _evacuation("net", "one odd cycle, with 100 packets a link", 100),
    "NSB/Evacuation-OddCycles-v0": _evacuation(
        "necklace:8", "odd cycles: 8 triangles, with 90 to 100 packets a link", "uniform:90,100"
    ),
}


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
