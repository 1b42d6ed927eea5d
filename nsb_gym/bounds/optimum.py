"""The optimal mean backlog of a tiny network, by relative value iteration.

A state is the observed queues, and a table over states has one axis for each link with traffic.
A channel that is drawn afresh in each slot needs no axis: a sweep averages over its states.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.bounds.backlog import ROUNDING, arrival_distribution, problem_of
from nsb_gym.bounds.capacity import load_of
from nsb_gym.checks import whole_number
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import Feature, Support
from nsb_gym.errors import InputError

VALUE_ITERATION = Support(
    "the optimal backlog",
    Feature.THROUGHPUT | Feature.CAPACITY | Feature.SUCCESS | Feature.FADING,
    "bounds.hindsight takes any arrivals and channel, and bounds.evacuation an evacuation",
)

MAX_LINKS = 8
MAX_CHANNEL_STATES = 256
MAX_QUEUE = 2000
MAX_STATES = 4_000_000
DEFAULT_QUEUE = 100
DEFAULT_STATES = 120_000

TOLERANCE = 1e-5
MAX_SWEEPS = 200_000
# Moving a little less than a whole step keeps a periodic chain from swinging for ever.
_STEP = 0.95


@dataclass(frozen=True)
class Optimum:
    """The best mean backlog when each link holds at most `max_queue` packets and drops the rest.

    Dropping only helps, so `value` is a lower bound for the real network as well, and is close to
    its optimum when `dropped` is tiny.

    Attributes:
        value: the optimum of the truncated network lies between this and `value + error`.
        error: what the iteration left open.
        max_queue: the truncation.
        dropped: the share of packets that the best policy loses to the truncation.
    """

    value: float
    error: float
    max_queue: int
    dropped: float


class Transmission(NamedTuple):
    left: Ints  # (states,) the state after it, if it gets through
    success: float


class Model(NamedTuple):
    backlog: Floats  # (states,)
    schedules: list[list[Transmission]]
    channel_odds: Floats  # (channel states,)
    allowed: Ints  # (channel states, maximal matchings) indices into `schedules`
    arrive: list[Array]  # for each link: the odds of going from one length to another
    overflow: Floats  # (states,) the mean packets that arrivals to this state lose


def optimal_backlog(env: Any, max_queue: int | None = None) -> Optimum:
    """Solve a network of up to 8 links with traffic, truncated to `max_queue` packets a link.

    The default truncation keeps to about 100,000 states. Check `Optimum.dropped`, and raise
    `max_queue` until the value stops moving. A channel must be drawn afresh in each slot.

    >>> import gymnasium as gym
    >>> env = gym.make("nsb_gym:NSB/Throughput-v0", topology="star:2", load=0.5)
    >>> round(optimal_backlog(env, max_queue=20).value, 3)
    0.75
    """
    problem = problem_of(env)
    VALUE_ITERATION.check(problem.features)
    links = np.flatnonzero(problem.rate)
    if not 1 <= len(links) <= MAX_LINKS:
        raise InputError(
            f"value iteration takes 1 to {MAX_LINKS} links with traffic, found {len(links):,}; "
            "use bounds.mean_backlog"
        )
    sends, odds = _channel_states(problem, links)
    if (needed := load_of(problem, problem.rate)) > 1 - ROUNDING:
        raise InputError(f"value iteration needs a load below 1, found {needed:g}")
    usual, largest = (
        int((states / len(odds)) ** (1 / len(links))) - 1 for states in (DEFAULT_STATES, MAX_STATES)
    )
    max_queue = min(DEFAULT_QUEUE, usual) if max_queue is None else max_queue
    largest = min(MAX_QUEUE, largest)
    max_queue = whole_number(f"max_queue for {len(links)} links", max_queue, 1, largest)
    model = _model(problem, links, max_queue, sends, odds)
    low, high, policy = _iterate(model)
    return Optimum(low, high - low, max_queue, _overflow(model, policy) / float(problem.rate.sum()))


def _channel_states(problem: Problem, links: Ints) -> tuple[Ints, Floats]:
    """For each joint state of the channel: what these links can send, and its probability."""
    if problem.channel is None:
        return problem.capacity[links][None], np.ones(1)
    if getattr(problem.channel, "transitions", None) is not None:
        raise InputError(
            "the optimal backlog does not support a fading channel with memory "
            f"({problem.channel}); use bounds.hindsight"
        )
    values, odds = (table[links] for table in problem.channel.per_link(len(problem.rate)))
    possible = [np.flatnonzero(own) for own in odds]
    if (count := math.prod(map(len, possible))) > MAX_CHANNEL_STATES:
        raise InputError(
            f"value iteration takes up to {MAX_CHANNEL_STATES} joint states of the channel, found "
            f"{count:,}; use bounds.hindsight"
        )
    joint = np.arange(len(links)), np.array(list(itertools.product(*possible)))
    return (values[joint] * problem.capacity[links]).astype(np.int64), odds[joint].prod(axis=1)


def _model(
    problem: Problem, links: Ints, max_queue: int, sends: Ints, channel_odds: Floats
) -> Model:
    shape = (max_queue + 1,) * len(links)
    queues = np.indices(shape).reshape(len(links), -1)

    @functools.cache
    def transmission(axis: int, packets: int) -> Transmission:
        stride = math.prod(shape[axis + 1 :])
        left = np.arange(queues.shape[1]) - stride * np.minimum(queues[axis], packets)
        return Transmission(left, problem.reliability[links[axis]])

    options = sends[:, None] * _maximal_matchings(problem.network.links[links])
    distinct, allowed = np.unique(options.reshape(-1, len(links)), axis=0, return_inverse=True)
    schedules = [[transmission(a, sent[a]) for a in np.flatnonzero(sent)] for sent in distinct]
    arrive, overflow = [], np.zeros(queues.shape[1])
    for axis, rate in enumerate(problem.rate[links]):
        packets, odds = arrival_distribution(problem, rate)
        lengths = range(max_queue + 1)
        reached = (np.minimum(length + packets, max_queue) for length in lengths)
        arrive.append(np.array([np.bincount(row, odds, max_queue + 1) for row in reached]))
        lost = [odds @ np.maximum(length + packets - max_queue, 0) for length in lengths]
        overflow += np.array(lost)[queues[axis]]
    backlog, allowed = queues.sum(axis=0, dtype=float), allowed.reshape(len(sends), -1)
    return Model(backlog, schedules, channel_odds, allowed, arrive, overflow)


def _maximal_matchings(links: Ints) -> Ints:
    """As 0/1 rows. Shorter queues are never worse, so no other schedule need be tried."""
    conflict = (links[:, None, :, None] == links[None, :, None, :]).any(axis=(2, 3))
    subsets = np.arange(2 ** len(links))[:, None] >> np.arange(len(links)) & 1
    blockers = subsets @ conflict
    return subsets[np.where(subsets, blockers == 1, blockers > 0).all(axis=1)]


def _along_each_axis(table: Array, matrices: list[Floats]) -> Floats:
    """Multiply each axis by its matrix. Each product moves the first axis to the end."""
    return functools.reduce(lambda t, m: t.reshape(len(m), -1).T @ m, matrices, table).ravel()


def _value_after(schedule: list[Transmission], values: Floats) -> Floats:
    """For each state, the mean of `values` over the states that the schedule may leave."""
    for left, success in schedule:
        values = values[left] if success == 1 else success * values[left] + (1 - success) * values
    return values


def _odds_after(schedule: list[Transmission], odds: Floats) -> Floats:
    """Where the schedule takes these probabilities of the states."""
    for left, success in schedule:
        odds = success * np.bincount(left, odds, len(odds)) + (1 - success) * odds
    return odds


def _iterate(model: Model) -> tuple[float, float, Floats]:
    """Return bounds on the optimal mean, and how often each schedule is the best in each state.

    For any table of values, the optimum lies between the least and the most that a sweep adds.
    """
    expect = [matrix.T for matrix in model.arrive]
    values = np.zeros_like(model.backlog)
    for _ in range(MAX_SWEEPS):
        after_service = _along_each_axis(values, expect)
        choices = np.array([_value_after(own, after_service) for own in model.schedules])
        added = model.backlog + model.channel_odds @ choices[model.allowed].min(axis=1) - values
        low, high = float(added.min()), float(added.max())
        if high - low <= TOLERANCE * max(high, 1e-3):
            break
        values += _STEP * (added - added[0])
    policy = np.zeros_like(choices)
    for odds, allowed in zip(model.channel_odds, model.allowed, strict=True):
        policy[allowed[choices[allowed].argmin(axis=0)], np.arange(len(values))] += odds
    return low, high, policy


def _overflow(model: Model, policy: Floats) -> float:
    """The packets that a policy loses in a slot, in the long run from an empty network."""
    odds = np.zeros_like(model.backlog)
    odds[0] = 1
    for _ in range(MAX_SWEEPS):
        left = np.sum(list(map(_odds_after, model.schedules, policy * odds)), axis=0)
        change = _along_each_axis(left, model.arrive) - odds
        odds += _STEP * change
        if np.abs(change).sum() < TOLERANCE**2:
            break
    return float(left @ model.overflow)
