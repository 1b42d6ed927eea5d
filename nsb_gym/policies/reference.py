"""The six policies that Sang, Gupta and Ji compare."""

from fractions import Fraction

from nsb_gym.checks import real_number, whole_number
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.policies.base import Scheduler, can_waste_slots, solver_for
from nsb_gym.policies.links import Link, link_based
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
def workload_weight(link: Link, alpha: float) -> float:
    return _power(link.workload, alpha)


@kernel
def equal_weight(link: Link, alpha: float) -> float:
    return 1


@kernel
def _power(count: int, alpha: float) -> float:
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


def mwm(problem: Problem, *, alpha: float = 1, solver: str = "exact") -> Scheduler:
    """At capacity 1 on ideal links, the two weights are the same."""
    alpha, solve = real_number("alpha", alpha, 0, MAX_EXPONENT), solver_for(problem, solver)
    if can_waste_slots(problem):
        return link_based(problem, max_weight, solve, alpha, reads_packets=True)
    return link_based(problem, workload_weight, solve, alpha, whole=alpha == 1)


def gmm(problem: Problem, *, alpha: float = 1) -> Scheduler:
    return mwm(problem, alpha=alpha, solver="greedy")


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
