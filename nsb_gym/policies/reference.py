"""The six policies that Sang, Gupta and Ji compare."""

from fractions import Fraction

from nsb_gym.checks import real_number, whole_number
from nsb_gym.compiling import kernel
from nsb_gym.policies.base import Scheduler, Setting, can_waste_slots, solver_for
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
    return _power(link.packets, alpha) * link.can_send


@kernel
def workload_weight(link: Link, alpha: float) -> float:
    return _power(link.workload, alpha)


@kernel
def equal_weight(link: Link, alpha: float) -> float:
    return 1


@kernel
def _power(count: int, alpha: float) -> float:
    return float(count) if alpha == 1 else float(count) ** alpha


def nsb(setting: Setting, *, alpha: float | None = None, solver: str = "exact") -> Scheduler:
    return node_based(setting, nsb_weight, thresholds(setting, alpha), solver=solver)


def lc_nsb(
    setting: Setting, *, alpha: float | None = None, groups: int = 1, solver: str = "exact"
) -> Scheduler:
    limits = thresholds(setting, alpha, groups)
    return node_based(setting, lc_nsb_weight, limits, break_ties_by_link, solver=solver)


def mvm(setting: Setting, *, solver: str = "exact") -> Scheduler:
    return node_based(setting, mvm_weight, thresholds(setting), solver=solver)


def mwm(setting: Setting, *, alpha: float = 1, solver: str = "exact") -> Scheduler:
    """At capacity 1 with a fixed channel, the two weights are the same."""
    alpha, solve = real_number("alpha", alpha, 0, MAX_EXPONENT), solver_for(setting, solver)
    if can_waste_slots(setting):
        return link_based(setting, max_weight, solve, alpha, reads_packets=True)
    return link_based(setting, workload_weight, solve, alpha, whole=alpha == 1)


def gmm(setting: Setting, *, alpha: float = 1) -> Scheduler:
    return mwm(setting, alpha=alpha, solver="greedy")


def mm(setting: Setting) -> Scheduler:
    return link_based(setting, equal_weight, solver_for(setting, "greedy"), whole=True)


def thresholds(setting: Setting, alpha: float | None = None, groups: int = 1) -> Thresholds:
    """`alpha` is read as the fraction that was meant: 0.9 is nine tenths, exactly."""
    n = setting.interference.n_groups
    share = Fraction(n - 1, n)
    if alpha is not None:
        share = Fraction(real_number("alpha", alpha, 1e-6, 1)).limit_denominator(10**8)
    bands = whole_number("groups", groups, 1, MAX_BANDS)
    return Thresholds(share.numerator, share.denominator, bands)
