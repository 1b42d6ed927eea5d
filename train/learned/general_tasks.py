"""What the general models train on: tasks with further interference, or a channel, or both."""

from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
from published import ARRIVAL_RATE, RATES
from tasks import Lesson, between, draw_network, draw_seed, pick

from nsb_gym import Channel
from nsb_gym.envs.task import make_task
from nsb_gym.suite import SUITE

# Training uses these ids' settings, and never their seeds.
STANDARD = (
    "TwoHopGrid",
    "TwoHopMesh",
    "OnOffGrid",
    "MultiRateGrid",
    "TwoHopMultiRateGrid",
    "BaseStation",
    "RandomConflicts",
)

KINDS = {"standard": 0.6, "ring": 0.01, "light": 0.12, "random": 0.27}
WIRINGS = {"one-hop": 0.28, "two-hop": 0.42, "conflicts": 0.3}
GRAPHS = {"grid": 0.2, "mesh": 0.15, "random": 0.25, "small": 0.3, "necklace": 0.1}
CHANNELS = {"fixed": 0.27, "on-off": 0.08, "markov": 0.17, "uniform": 0.36, "unequal": 0.12}
ARRIVALS = {"poisson": 0.85, "file:0.2": 0.15}
MOST_LINKS = 36  # The load of a larger fading network takes long to find.


def draw_setting(rng: np.random.Generator) -> dict[str, Any]:
    """The arguments for a network, its interference and its channel."""
    while True:
        network, wiring = draw_network(rng, GRAPHS), pick(rng, WIRINGS)
        links = network.n_nodes if wiring == "conflicts" else network.n_links
        channel = draw_channel(rng, links)
        if links <= MOST_LINKS and (wiring, channel) != ("one-hop", "fixed"):
            break
    setting = {
        "channel": channel,
        "capacity": rng.integers(1, 5, links) if rng.random() < 0.2 else 1,
    }
    if wiring == "conflicts":
        return setting | {"conflicts": network}
    return setting | {"topology": network, "interference": wiring}


def draw_channel(rng: np.random.Generator, links: int) -> Any:
    chances = rng.uniform(0.2, 0.9, links)
    channels = {
        "fixed": "fixed",
        "on-off": f"on-off:{chances[0]:.2f}",
        "markov": f"markov:{between(rng, 4, 8) / 10},{between(rng, 5, 15)}",
        "uniform": f"uniform:{rng.choice([0, 0, 1])},{between(rng, 2, 7)}",
        "unequal": Channel([0, 1], np.column_stack([1 - chances, chances])),
    }
    return channels[pick(rng, CHANNELS)]


def general_throughput_lesson(rng: np.random.Generator) -> Lesson:
    kind = pick(rng, KINDS)
    if kind == "standard":
        task = make_task(**SUITE[f"NSB/Throughput-{rng.choice(STANDARD)}-v0"].arguments)
    elif kind == "ring":
        task = make_task("throughput", conflicts="cycle:6", arrivals=ring_arrivals(rng, 1500))
    elif kind == "light":
        rate = ARRIVAL_RATE * rng.choice([0.6, 1, 1, 1, 1.5])
        task = make_task("throughput", conflicts=light_graph(rng), channel=RATES, rate=rate)
        return Lesson(task, task, 6000 // task.network.n_links)  # It settles within a few slots.
    else:
        task = make_task("throughput", arrivals=pick(rng, ARRIVALS), rate=1, **draw_setting(rng))
        rate = rng.integers(1, 5, task.network.n_links) if rng.random() < 0.2 else None
        task = task.with_traffic(rate, rng.choice([0.6, 0.8, 0.9, 0.95], p=[0.07, 0.13, 0.7, 0.1]))
        # Under fading the load is an estimate. Rounding keeps its last digits out of the weights.
        task = task.with_traffic(
            float(f"{task.rate[0] / task.pattern[0]:.2g}") * task.pattern, None
        )
    told = replace(task, rate=0 * task.rate) if kind == "random" and rng.random() < 0.04 else task
    return Lesson(task, told, min(max(24_000 // task.network.n_links, 400), 1500))


def ring_arrivals(rng: np.random.Generator, slots: int) -> Any:
    """Each slot feeds two opposite links of six, in turn, and a rare coin feeds them all."""
    in_turn = (np.arange(slots)[:, None] - np.arange(6)) % 3 == 0
    return in_turn.astype(np.int64) + (rng.random((slots, 1)) < 0.05)


def light_graph(rng: np.random.Generator) -> Any:
    size, seed = between(rng, 20, 45), draw_seed(rng)
    graphs = [
        nx.star_graph(between(rng, 6, 15)),
        nx.star_graph(between(rng, 20, 35)),
        nx.barabasi_albert_graph(size, 2, seed),
        nx.gnp_random_graph(size, 5 / size, seed),
    ]
    return graphs[rng.integers(len(graphs))]


def general_evacuation_lesson(rng: np.random.Generator) -> Lesson:
    mesh = {"topology": "mesh", "interference": "two-hop"}
    setting = mesh if rng.random() < 0.1 else draw_setting(rng)
    most = int(rng.choice([3, 10, 20, 20, 40]))
    least = rng.choice([0, 0, most // 2, most])
    task = make_task("evacuation", backlog=f"uniform:{least},{most}", **setting)
    return Lesson(task, task, 20 * most * task.network.n_links)
