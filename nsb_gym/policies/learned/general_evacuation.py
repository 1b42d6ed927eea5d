"""Link weights that empty a network soon, under any interference and channel.

The busiest group sets the deadline, and each group gets an urgency from its slack. Under fading a
link's score is multiplied by the slots of work that it would do now.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State, can_send, clear, largest, link_workload, list_ready
from nsb_gym.policies.floats import scale_link_weights, to_bits
from nsb_gym.policies.learned.evacuation import urgency
from nsb_gym.policies.learned.survey import Groups, channel_statistics, places, watched_groups
from nsb_gym.solvers.graph import Graph, Work, list_positive

SHAPES = {"group": (4,), "busiest": (4,), "link": (6,)}


class Memory(NamedTuple):
    group: Floats  # (4,) the weights of `urgency`'s terms, for each of a link's groups
    busiest: Floats  # (4,) the same, once more for the busiest of them
    link: Floats  # (6,) the weights of the link's own terms
    watched: Groups
    mean_rate: Floats  # (m,)
    variability: Floats  # (m,)
    workload: Ints  # scratch for each group
    urgency: Floats  # the same


def make_memory(problem: Problem, weights: Mapping[str, Floats]) -> Memory:
    """The weights must be positive."""
    watched = watched_groups(problem)
    channel = np.array(problem.mean_rate), channel_statistics(problem).variability
    scratch = np.zeros(watched.n_groups, np.int64), np.zeros(watched.n_groups)
    layers = weights["group"], weights["busiest"], weights["link"]
    return Memory(*layers, watched, *channel, *scratch)


@kernel
def weigh(graph: Graph, state: State, work: Work, memory: Memory) -> int:
    clear(memory.workload)
    longest = 1
    for index in range(list_positive(state.queues, work.links)):
        link = work.links[index]
        workload = link_workload(graph, link, state.queues[link])
        longest = max(longest, workload)
        for place in places(memory.watched, link):
            group = memory.watched.groups[place]
            memory.workload[group] += workload
    deadline = max(largest(memory.workload), 1)
    for group in range(len(memory.workload)):
        memory.urgency[group] = urgency(memory.group, memory.workload[group], deadline)
    n_links, terms = list_ready(graph, state, work), memory.link
    for index in range(n_links):
        link = work.links[index]
        packets, variability = state.queues[link], memory.variability[link]
        workload, busiest, score = link_workload(graph, link, packets), 0, terms[0]
        for place in places(memory.watched, link):
            group = memory.watched.groups[place]
            score += memory.urgency[group]
            busiest = max(busiest, memory.workload[group])
        score += urgency(memory.busiest, busiest, deadline) + terms[1] * workload / deadline
        if variability:  # A long link may have to wait for its channel, whatever its neighbours do.
            share = workload / longest
            score += variability * workload / deadline * (terms[2] + terms[3] * share * share)
            sent = min(packets, can_send(graph, state, link))
            score *= sent / memory.mean_rate[link] + terms[4] * (sent == packets) + terms[5] / 8
        work.link_weight[link] = to_bits(score)
    scale_link_weights(work, n_links)
    return n_links
