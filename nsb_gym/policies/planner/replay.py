"""The `planner` policy: plan once, then replay for as long as the queues are as expected."""

import functools
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.bounds.capacity import link_workloads
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State
from nsb_gym.network import Network
from nsb_gym.policies.base import AdaptiveScheduler, Scheduler
from nsb_gym.policies.planner.planning import plan
from nsb_gym.randomness import Key
from nsb_gym.solvers.graph import Graph, Work


class Replay(NamedTuple):
    """A schedule, and how far it has got."""

    runs: Ints  # (k, 3) as in `Schedule`
    position: Ints  # (2,) the slot, and the number of runs that have started
    busy_until: Ints  # (m,) the slot after each link's latest run
    expected: Ints  # (m,) the queues that the next slot should see


@kernel
def replay(graph: Graph, state: State, work: Work, memory: Replay, key: Key) -> int:
    runs, position, busy_until, expected = memory
    slot, started = position[0], position[1]
    while started < len(runs) and runs[started, 1] == slot:
        busy_until[runs[started, 0]] = slot + runs[started, 2]
        started += 1
    position[0], position[1] = slot + 1, started
    count = 0
    for link in range(graph.n_links):
        if busy_until[link] > slot:
            expected[link] -= min(expected[link], graph.capacity[link])
            work.links[count] = link
            count += 1
    return count


class Planner(AdaptiveScheduler):
    """Its plan depends on the queues alone, not on the policy's seed."""

    def __init__(self, network: Network, capacity: Ints) -> None:
        super().__init__(replay)
        self.network, self.capacity = network, capacity
        self._start(np.empty((0, 3), np.int64), np.zeros(network.n_links, np.int64))

    def prepare(self, queues: Ints) -> None:
        if not np.array_equal(queues, self.memory.expected):
            workload = link_workloads(self.network, queues, self.capacity)
            self._start(_planned_runs(self.network, workload.tobytes()), queues)

    def _start(self, runs: Ints, queues: Ints) -> None:
        expected = np.array(queues, np.int64)
        self.memory = Replay(runs.copy(), np.zeros(2, np.int64), np.zeros_like(expected), expected)


@functools.lru_cache(maxsize=1)
def _planned_runs(network: Network, workload: bytes) -> Ints:
    """Remember the last plan: the episodes of a task often all start alike."""
    return plan(network, np.frombuffer(workload, np.int64), capacity=1).runs


def planner(problem: Problem) -> Scheduler:
    return Planner(problem.network, problem.capacity)
