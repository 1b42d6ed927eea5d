"""What the general models work out in advance: groups, neighbours, and the channel's statistics."""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.channels import Channel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.policies.learned.triangles import find_triangles
from nsb_gym.solvers.graph import INDEX, Index


class Groups(NamedTuple):
    """Link `k` is in the groups `groups[start[k]:start[k + 1]]`."""

    start: Array  # (m + 1,)
    groups: Array
    n_groups: int

    def links(self) -> Array:
        """The link that each entry of `groups` belongs to."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def sums(self, values: Floats) -> Array:
        """For each group, the sum of its links' `(m,)` values."""
        return np.bincount(self.groups, values[self.links()], self.n_groups)


@kernel
def places(watched: Groups, link: Index) -> range:
    """Where a link's groups are in `watched.groups`."""
    return range(watched.start[link], watched.start[link + 1])


def watched_groups(problem: Problem) -> Groups:
    """The environment's groups. Where those are the nodes, the triangles follow them."""
    wiring = problem.interference
    start, groups = wiring.link_groups
    watched = Groups(start.astype(INDEX), groups.astype(INDEX), wiring.n_groups)
    if not wiring.one_hop:
        return watched
    triangles = find_triangles(problem.network)
    links = np.concatenate([watched.links(), triangles.ravel()])
    groups = np.concatenate([watched.groups, wiring.n_groups + np.arange(triangles.size) // 3])
    order = np.argsort(links, kind="stable")
    start = np.searchsorted(links[order], np.arange(len(watched.start)))
    return Groups(
        start.astype(INDEX), groups[order].astype(INDEX), wiring.n_groups + len(triangles)
    )


def sums_around(problem: Problem, values: Floats) -> Floats:
    """For each link, the sum of its own and its neighbours' `(m,)` values."""
    if problem.interference.one_hop:  # A dense network has too many pairs to list.
        ends = problem.network.links
        return np.bincount(ends.ravel(), values.repeat(2))[ends].sum(axis=1) - values
    pairs = problem.interference.conflicts
    return values + np.bincount(pairs.ravel(), values[pairs[:, ::-1].ravel()], len(values))


class ChannelStatistics(NamedTuple):
    """How each link's channel varies. All are 0 for a fixed one, and at most 1."""

    variability: Floats  # its variance, as a share of its mean square
    persistence: Floats  # the correlation of one slot's value with the next, if it is positive
    outage: Floats  # the share of slots in which it is off


def channel_statistics(problem: Problem) -> ChannelStatistics:
    channel, zeros = problem.channel, np.zeros(problem.network.n_links)
    if channel is None:
        return ChannelStatistics(zeros, zeros, zeros)
    if isinstance(channel, Channel):
        odds = channel.probabilities
        change = np.atleast_2d(channel.values) / channel.mean[:, None] - 1
        variance, outage = (odds * change * change).sum(-1), (odds * (change == -1)).sum(-1)
        moves = np.zeros(1) if channel.transitions is None else channel.transitions
        covariance = (odds * change * (moves * change[:, None]).sum(-1)).sum(-1)
    else:
        change = channel.samples / channel.mean - 1
        variance, outage = (change * change).mean(0), (change == -1).mean(0)
        covariance = (change[1:] * change[:-1]).sum(0) / len(change)
    persistence = (covariance / np.maximum(variance, 1e-9)).clip(0, 1)
    return ChannelStatistics(zeros + variance / (1 + variance), zeros + persistence, zeros + outage)
