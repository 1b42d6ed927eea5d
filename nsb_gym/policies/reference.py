"""The six policies that Sang, Gupta and Ji compare, and backpressure."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from nsb_gym.checks import real_number, whole_number
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.routes import default_bias
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_PACKETS
from nsb_gym.policies.base import Scheduler, can_waste_slots, solver_for
from nsb_gym.policies.links import Link, link_based
from nsb_gym.policies.moves import Move, move_based
from nsb_gym.policies.nodes import Node, Thresholds, node_based
from nsb_gym.policies.ties import break_ties_by_link

MAX_BANDS = 1000
MAX_EXPONENT = 16  # The longest queue to this power is still a finite float.


@kernel
def nsb_weight(node: Node) -> int:
    """Double the weight of a heavy node that was not served lately."""
    return 2 * node.workload if node.heavy and not node.well_served else node.workload


@kernel
def lc_nsb_weight(node: Node) -> int:
    """Five priorities. Further bands lift the heavy nodes, to make room below them."""
    if not node.heavy:
        return node.band
    return (5 if node.critical else 4) - 2 * node.well_served + (node.bands - 1)


@kernel
def mvm_weight(node: Node) -> int:
    return node.workload


@kernel
def max_weight(link: Link, alpha: float) -> float:
    return _power(link.packets, alpha) * link.can_send * link.success


@kernel
def backpressure_weight(move: Move, parameters: tuple[float, float]) -> float:
    alpha, bias = parameters
    pressure = move.packets - move.ahead + bias * move.gain
    return _power(pressure, alpha) * move.can_send * move.success if pressure > 0 else 0.0


@kernel
def workload_weight(link: Link, alpha: float) -> float:
    return _power(link.workload, alpha)


@kernel
def equal_weight(link: Link, alpha: float) -> float:
    return 1


@kernel
def _power(count: float, alpha: float) -> float:
    return float(count) if alpha == 1 else float(count) ** alpha


def nsb(problem: Problem, *, alpha: float | None = None, solver: str = "exact") -> Scheduler:
    return node_based(problem, nsb_weight, thresholds(problem, alpha), solver=solver)


def lc_nsb(
    problem: Problem, *, alpha: float | None = None, groups: int = 1, solver: str = "exact"
) -> Scheduler:
    limits = thresholds(problem, alpha, groups)
    return node_based(problem, lc_nsb_weight, limits, break_ties_by_link, solver=solver)


def mvm(problem: Problem, *, solver: str = "exact") -> Scheduler:
    return node_based(problem, mvm_weight, thresholds(problem), solver=solver)


def mwm(
    problem: Problem, *, alpha: float = 1, bias: float | None = None, solver: str = "exact"
) -> Scheduler:
    """The three weights are the same for flows of one hop, at capacity 1 on ideal links."""
    alpha, solve = real_number("alpha", alpha, 0, MAX_EXPONENT), solver_for(problem, solver)
    if problem.flows is not None:
        usual = default_bias(problem.flows, problem.capacity)
        bias = float(usual) if bias is None else real_number("bias", bias, 0, MAX_PACKETS)
        # Without a bias most matchings tie, and the way that one is chosen shows in the backlog.
        by_move, parameters = bias == 0 < usual and problem.interference.one_hop, (alpha, bias)
        scheduler = move_based(problem, backpressure_weight, solve, parameters, None, by_move)
        is_pressure = bias == usual and alpha > 0 and _links_order_moves_alike(problem)
        return replace(scheduler, needs_moves=not is_pressure)
    if bias:
        raise InputError("the option bias is for flows of several hops; give the environment flows")
    if can_waste_slots(problem):
        return link_based(problem, max_weight, solve, alpha, reads_packets=True)
    return link_based(problem, workload_weight, solve, alpha, whole=alpha == 1)


def _links_order_moves_alike(problem: Problem) -> bool:
    """Whether what a link can send never decides which of two links gets a queue's packets."""
    alike = problem.channel is None and not np.ptp(problem.mean_rate)
    return alike or not problem.interference.is_wired


def gmm(problem: Problem, *, alpha: float = 1, bias: float | None = None) -> Scheduler:
    return mwm(problem, alpha=alpha, bias=bias, solver="greedy")


def backpressure(problem: Problem, *, solver: str = "exact") -> Scheduler:
    """Tassiulas and Ephremides' original."""
    return mwm(problem, bias=0, solver=solver)


def mm(problem: Problem) -> Scheduler:
    return link_based(problem, equal_weight, solver_for(problem, "greedy"), whole=True)


def thresholds(problem: Problem, alpha: float | None = None, groups: int = 1) -> Thresholds:
    """`alpha` is read as the fraction that was meant: 0.9 is nine tenths, exactly."""
    n = problem.interference.n_groups
    share = Fraction(n - 1, n)
    if alpha is not None:
        share = Fraction(real_number("alpha", alpha, 1e-6, 1)).limit_denominator(10**8)
    bands = whole_number("groups", groups, 1, MAX_BANDS)
    return Thresholds(share.numerator, share.denominator, bands)
