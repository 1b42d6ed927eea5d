"""The hindsight bound: the least backlog on the arrivals, channels and failures of one seed."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from nsb_gym.bounds.capacity import BoundWarning
from nsb_gym.bounds.hindsight_bound.program import PROMISED_GAP, least_backlog
from nsb_gym.bounds.hindsight_bound.routed import least_routed_backlog
from nsb_gym.checks import whole_number
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import ANY_FLOWS, GENERAL_MODEL, Feature, Support
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_HINDSIGHT_ENTRIES, MAX_ROUTED_ENTRIES
from nsb_gym.network.flows import LINK, OUT, TARGET
from nsb_gym.wrapped_env import WrappedEnv

Episode = Any  # that of `envs.batch`, which lies above this layer

HINDSIGHT = Support(
    "the hindsight bound",
    GENERAL_MODEL & ~Feature.EVACUATION | Feature.SUCCESS | ANY_FLOWS,
    "it bounds the backlog of unlimited queues, so for an evacuation use bounds.evacuation",
)

_OWN_RANDOMNESS = "must take its randomness from the seed or its rng, or hindsight cannot know it"


def hindsight(env: Any, seed: int, slots: int, warmup: int = 0) -> float:
    """Return a lower bound on `simulate(env, policy, seed, slots, warmup).mean_backlog`.

    It holds for every policy, even one that knows the seed's arrivals and channels in advance. It
    is within 2% of the least backlog that such a policy could reach if links could share a slot.
    `env` is left as it was.

    >>> import gymnasium as gym
    >>> env = gym.make("nsb_gym:NSB/Throughput-v0", topology="star:2", arrivals=[[3, 1]] * 4)
    >>> round(hindsight(env, seed=0, slots=4), 1)
    5.2
    """
    return episode_hindsight(_next_episode(env, whole_number("seed", seed)), slots, warmup)


def episode_hindsight(
    episode: Episode, slots: Any, warmup: int, progress: Callable[[], None] | None = None
) -> float:
    """`hindsight` for an episode, whether or not it has run. It calls `progress` now and then."""
    task = episode.task
    slots, warmup = check_hindsight(task, slots, warmup)
    draws = episode.draws(slots)
    is_users = task.has(Feature.ARRIVAL_FUNCTION | Feature.CHANNEL_FUNCTION)
    if is_users and not all(map(np.array_equal, draws, episode.draws(slots))):
        raise InputError(f"a function for the arrivals or the channel {_OWN_RANDOMNESS}")
    arrivals, channel = draws
    packets = np.vstack([episode.packets, arrivals[:-1]])
    if _relays(task):
        low, high = least_routed_backlog(
            task.interference, task.flows, packets, channel, warmup, progress
        )
    else:
        if task.flows is not None:
            by_flow, packets = packets, np.zeros_like(channel)
            np.add.at(packets.T, task.flows.moves[task.flows.entries, LINK], by_flow.T)
        low, high = least_backlog(task.interference, packets, channel, warmup, progress)
    if low < (1 - PROMISED_GAP) * high - 1e-9:
        warnings.warn(
            f"the search for the hindsight bound was cut short: it is between {low:.6g} and "
            f"{high:.6g}; using the lower end",
            BoundWarning,
            stacklevel=3,
        )
    return low


def check_hindsight(problem: Problem, slots: object, warmup: object) -> tuple[int, int]:
    """The slots and warm-up of a run, if it can have the bound."""
    HINDSIGHT.check(problem.features)
    length = whole_number("slots", slots, 1)
    size = problem.network.n_links + problem.interference.n_groups
    most, things = MAX_HINDSIGHT_ENTRIES, "links and groups"
    if _relays(problem):
        size += problem.all_flows.n_queues + len(problem.all_flows.moves)
        most, things = MAX_ROUTED_ENTRIES, "links, groups, queues and moves"
    if length * size > most:
        raise InputError(
            f"hindsight takes at most {most // size:,} slots of a network with "
            f"{size:,} {things}, found {length:,}"
        )
    for trace in problem.traces:
        trace.check_length("slots", length)
    return length, whole_number("warmup", warmup, 0, length - 1)


def _relays(problem: Problem) -> bool:
    """Whether a packet may cross several links. If not, each queue has one move."""
    return problem.flows is not None and bool((problem.flows.moves[:, TARGET] != OUT).any())


def _next_episode(env: Any, seed: int) -> Episode:
    """What `simulate` would run."""
    wrapped = WrappedEnv(env)
    for note in wrapped.notes():
        warnings.warn(note, BoundWarning, stacklevel=3)
    (one,) = wrapped.episodes([seed])
    if any(layer.resets for layer in wrapped.layers):
        (other,) = wrapped.episodes([seed])
        same = one.seed == other.seed and np.array_equal(one.task.rate, other.task.rate)
        if not (same and np.array_equal(one.packets, other.packets)):
            raise InputError(f"a wrapper's reset {_OWN_RANDOMNESS}")
    return one
