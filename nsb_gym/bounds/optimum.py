"""The optimal mean backlog of a tiny network, by relative value iteration.

A state is the observed queues, and a table over states has one axis for each link with traffic.
"""

import functools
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
    Feature.THROUGHPUT | Feature.CAPACITY,
    "bounds.hindsight takes any arrivals and channel, and bounds.evacuation an evacuation",
)

MAX_LINKS = 8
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


class Model(NamedTuple):
    backlog: Floats  # (states,)
    served: Ints  # (matchings, states) the state that each maximal matching leaves
    arrive: list[Array]  # for each link: the odds of going from one length to another
    overflow: Floats  # (states,) the mean packets that arrivals to this state lose


def optimal_backlog(env: Any, max_queue: int | None = None) -> Optimum:
    """Solve a network of up to 8 links with traffic, truncated to `max_queue` packets a link.

    The default truncation keeps to about 100,000 states. Check `Optimum.dropped`, and raise
    `max_queue` until the value stops moving.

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
    if (needed := load_of(problem, problem.rate)) > 1 - ROUNDING:
        raise InputError(f"value iteration needs a load below 1, found {needed:g}")
    if max_queue is None:
        max_queue = min(DEFAULT_QUEUE, int(DEFAULT_STATES ** (1 / len(links))) - 1)
    largest = min(MAX_QUEUE, int(MAX_STATES ** (1 / len(links))) - 1)
    max_queue = whole_number(f"max_queue for {len(links)} links", max_queue, 1, largest)
    model = _model(problem, links, max_queue)
    low, high, policy = _iterate(model)
    return Optimum(low, high - low, max_queue, _overflow(model, policy) / float(problem.rate.sum()))


def _model(problem: Problem, links: Ints, max_queue: int) -> Model:
    shape = (max_queue + 1,) * len(links)
    queues = np.indices(shape).reshape(len(links), -1)
    served = [
        np.ravel_multi_index(tuple(np.maximum(queues - sent[:, None], 0)), shape)
        for sent in _maximal_matchings(problem.network.links[links]) * problem.capacity[links]
    ]
    arrive, overflow = [], np.zeros(queues.shape[1])
    for axis, rate in enumerate(problem.rate[links]):
        packets, odds = arrival_distribution(problem, rate)
        lengths = range(max_queue + 1)
        reached = (np.minimum(length + packets, max_queue) for length in lengths)
        arrive.append(np.array([np.bincount(row, odds, max_queue + 1) for row in reached]))
        lost = [odds @ np.maximum(length + packets - max_queue, 0) for length in lengths]
        overflow += np.array(lost)[queues[axis]]
    return Model(queues.sum(axis=0, dtype=float), np.array(served), arrive, overflow)


def _maximal_matchings(links: Ints) -> Ints:
    """As 0/1 rows. Shorter queues are never worse, so no other schedule need be tried."""
    conflict = (links[:, None, :, None] == links[None, :, None, :]).any(axis=(2, 3))
    subsets = np.arange(2 ** len(links))[:, None] >> np.arange(len(links)) & 1
    blockers = subsets @ conflict
    return subsets[np.where(subsets, blockers == 1, blockers > 0).all(axis=1)]


def _along_each_axis(table: Array, matrices: list[Floats]) -> Floats:
    """Multiply each axis by its matrix. Each product moves the first axis to the end."""
    return functools.reduce(lambda t, m: t.reshape(len(m), -1).T @ m, matrices, table).ravel()


def _iterate(model: Model) -> tuple[float, float, Ints]:
    """Return bounds on the optimal mean, and the state that the best schedule leaves.

    For any table of values, the optimum lies between the least and the most that a sweep adds.
    """
    expect = [matrix.T for matrix in model.arrive]
    values = np.zeros_like(model.backlog)
    for _ in range(MAX_SWEEPS):
        choices = _along_each_axis(values, expect)[model.served]
        added = model.backlog + choices.min(axis=0) - values
        low, high = float(added.min()), float(added.max())
        if high - low <= TOLERANCE * max(high, 1e-3):
            break
        values += _STEP * (added - added[0])
    return low, high, np.take_along_axis(model.served, choices.argmin(axis=0)[None], 0)[0]


def _overflow(model: Model, policy: Ints) -> float:
    """The packets that a policy loses in a slot, in the long run from an empty network."""
    odds = np.zeros_like(model.backlog)
    odds[0] = 1
    for _ in range(MAX_SWEEPS):
        left = np.bincount(policy, odds, len(odds))
        change = _along_each_axis(left, model.arrive) - odds
        odds += _STEP * change
        if np.abs(change).sum() < TOLERANCE**2:
            break
    return float(left @ model.overflow)
