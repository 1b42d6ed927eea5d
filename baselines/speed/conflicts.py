"""MaxWeight under two-hop interference: against HiGHS and cliquer, and as networks grow."""

import ctypes
import ctypes.util
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from scale import growth_row
from scipy import optimize, sparse
from timing import Job, Row, duration, medians, speedup

import nsb_gym
from nsb_gym.network import as_interference, as_network

LOAD = 0.9
SLOTS = 50_000
STATES = 100
GROWING_SLOTS = 2_000

# Each family is tried in order, until a slot takes a millisecond.
GROWING = {
    "grid": [f"grid:{side}x{side}" for side in (8, 10, 11, 12, 13)],
    "geometric network": [
        f"geometric:{nodes}" for nodes in (10_000, 20_000, 30_000, 50_000, 70_000)
    ],
}
GREEDY_SIZES = (100, 1_000, 10_000)


class Problem(NamedTuple):
    """The non-empty links of one slot."""

    weights: Any  # (n,)
    conflicting: Any  # (n, n) bool
    groups: Any  # (g, n) bool: the distinct groups that hold two or more of them


def two_hop(topology: str, **arguments: Any) -> gym.Env[Any, Any]:
    return gym.make("NSB/Throughput-v0", topology=topology, interference="two-hop", **arguments)


def simulated(env: gym.Env[Any, Any], policy: str, slots: int) -> Job:
    return lambda: nsb_gym.simulate(env, policy, slots=slots).slots


def slot_seconds(
    runs: dict[str, tuple[gym.Env[Any, Any], int]], policy: str, rounds: int
) -> dict[str, float]:
    """The time of a slot in each `(env, slots)`, less the time that it takes to start a run."""
    jobs = {}
    for name, (env, slots) in runs.items():
        jobs[name] = simulated(env, policy, slots)
        jobs[f"start {name}"] = simulated(env, policy, 1)
    t = medians(jobs, rounds)
    return {name: t[name] - t[f"start {name}"] / slots for name, (_, slots) in runs.items()}


def crowding(topology: str) -> Any:
    """For each link, the size of its largest group."""
    interference = as_interference("two-hop", as_network(topology))
    start, groups = interference.link_groups
    return np.maximum.reduceat(np.diff(interference.group_links.start)[groups], start[:-1])


def problems(topology: str, queues: Any) -> list[Problem]:
    """Evenly spaced rows of `queues`."""
    interference = as_interference("two-hop", as_network(topology))
    groups = np.zeros((interference.n_groups, interference.network.n_links), bool)
    for group, links in zip(groups, interference.group_links.split(), strict=True):
        group[links] = True
    found = []
    for row in queues[len(queues) // STATES - 1 :: len(queues) // STATES]:
        own = groups[:, row > 0]
        found.append(Problem(row[row > 0], own.T @ own, np.unique(own[own.sum(1) > 1], axis=0)))
    return found


def highs_job(problems: list[Problem], optima: list[int]) -> Job:
    """With a constraint for each group, which is no slower than one for each conflict."""
    limits = [optimize.LinearConstraint(sparse.csc_matrix(p.groups * 1.0), ub=1) for p in problems]

    def job() -> int:
        optima[:] = [
            round(-optimize.milp(-p.weights, integrality=1, bounds=(0, 1), constraints=limit).fun)
            for p, limit in zip(problems, limits, strict=True)
        ]
        return len(optima)

    return job


class CliquerGraph(ctypes.Structure):
    _fields_ = (
        ("n", ctypes.c_int),
        ("edges", ctypes.POINTER(ctypes.POINTER(ctypes.c_ulong))),
        ("weights", ctypes.POINTER(ctypes.c_int)),
    )


def cliquer_job(problems: list[Problem], optima: list[int]) -> Job | None:
    """The heaviest clique of each complement graph, or None if the library is absent."""
    if (name := ctypes.util.find_library("cliquer")) is None:
        return None
    library, bits = ctypes.CDLL(name), 8 * ctypes.sizeof(ctypes.c_ulong)
    library.graph_new.restype = ctypes.POINTER(CliquerGraph)
    graphs = [library.graph_new(len(problem.weights)) for problem in problems]
    for graph, problem in zip(graphs, problems, strict=True):
        for link, weight in enumerate(problem.weights.tolist()):
            graph.contents.weights[link] = weight
        for link, other in np.argwhere(~problem.conflicting).tolist():
            graph.contents.edges[link][other // bits] |= 1 << other % bits
    # The first option is its default order of vertices. Zeros after it turn off progress reports.
    order = ctypes.cast(library.reorder_by_greedy_coloring, ctypes.c_void_p)
    options = (ctypes.c_void_p * 8)(order)

    def job() -> int:
        optima[:] = [library.clique_max_weight(graph, options) for graph in graphs]
        return len(optima)

    return job


def peer_rows(rounds: int) -> Iterator[Row]:
    env = two_hop("mesh", load=LOAD)
    run = nsb_gym.simulate(env, "mwm", slots=SLOTS, record=True)
    states = problems("mesh", run.history.queues)
    by_highs: list[int] = []
    by_cliquer: list[int] = []
    jobs = {"ours": simulated(env, "mwm", SLOTS), "highs": highs_job(states, by_highs)}
    if cliquer := cliquer_job(states, by_cliquer):
        jobs["cliquer"] = cliquer
    t, ours = medians(jobs, rounds), "exact MWM slot on two-hop `mesh`"
    yield speedup(f"{ours} : `milp`'s call", t["ours"], t["highs"], 1000)
    if cliquer:
        assert by_cliquer == by_highs, "the peers were not given the same problems"
        yield speedup(f"{ours} : cliquer's call", t["ours"], t["cliquer"], 5)


def largest_row(family: str, rounds: int) -> Row:
    """Equal rates that fill the largest group to LOAD, so the load is at least that."""
    largest, times = "none", ""
    for topology in GROWING[family]:
        env = two_hop(topology, rate=LOAD / crowding(topology).max())
        seconds = slot_seconds({topology: (env, GROWING_SLOTS)}, "mwm", min(rounds, 3))[topology]
        if seconds >= 1e-3:
            break
        largest, times = f"`{topology}`", duration(seconds)
    measure = f"largest two-hop {family} with an exact MWM slot under 1 ms"
    if family == "grid":
        return Row(measure, times, largest, f"≥ `{GROWING[family][0]}`", largest != "none")
    return Row(measure, times, largest)


def greedy_rows(rounds: int) -> Iterator[Row]:
    """Each link gets LOAD over its largest group's size, so traffic is alike at every size."""
    runs, links = {}, {}
    for nodes in GREEDY_SIZES:
        name = f"geometric:{nodes}"
        rate = LOAD / crowding(name)
        runs[name] = two_hop(name, rate=rate, solver="greedy"), 20_000_000 // nodes
        links[name] = len(rate)
    t = slot_seconds(runs, "mwm", rounds)
    for small, large in itertools.pairwise(runs):
        measure = f"greedy MWM slot, two-hop `{large}` : `{small}`"
        yield growth_row(measure, t[large], t[small], links[large] / links[small])


def rows(rounds: int) -> Iterator[Row]:
    yield from peer_rows(rounds)
    yield from (largest_row(family, rounds) for family in GROWING)
    yield from greedy_rows(rounds)
