"""The six policies that Sang, Gupta and Ji compare."""

from fractions import Fraction

from nsb_gym.checks import real_number, whole_number
from nsb_gym.compiling import kernel
from nsb_gym.policies.base import Node, Scheduler, Setting, Thresholds, link_based, node_based
from nsb_gym.policies.ties import lots_by_link
from nsb_gym.solvers.greedy_matching import greedy_matching
from nsb_gym.solvers.weighted_matching import weighted_matching

MAX_GROUPS = 1000


@kernel
def nsb_weight(node: Node) -> int:
    """Double the weight of a heavy node that the frame has left behind."""
    return 2 * node.workload if node.heavy and not node.well_served else node.workload


@kernel
def lc_nsb_weight(node: Node) -> int:
    """Five priorities. Further groups lift the heavy nodes, to make room below them."""
    if not node.heavy:
        return node.group
    return (5 if node.critical else 4) - 2 * node.well_served + (node.groups - 1)


@kernel
def mvm_weight(node: Node) -> int:
    return node.workload


@kernel
def workload_weight(workload: int) -> int:
    return workload


@kernel
def equal_weight(workload: int) -> int:
    return 1


def nsb(setting: Setting, *, alpha: float | None = None) -> Scheduler:
    return node_based(nsb_weight, _thresholds(setting, alpha))


def lc_nsb(setting: Setting, *, alpha: float | None = None, groups: int = 1) -> Scheduler:
    return node_based(lc_nsb_weight, _thresholds(setting, alpha, groups), lots_by_link)


def mvm(setting: Setting) -> Scheduler:
    return node_based(mvm_weight, _thresholds(setting))


def mwm(setting: Setting) -> Scheduler:
    return link_based(workload_weight, weighted_matching)


def gmm(setting: Setting) -> Scheduler:
    return link_based(workload_weight, greedy_matching)


def mm(setting: Setting) -> Scheduler:
    return link_based(equal_weight, greedy_matching)


def _thresholds(setting: Setting, alpha: float | None = None, groups: int = 1) -> Thresholds:
    """`alpha` is read as the fraction that was meant: 0.9 is nine tenths, exactly."""
    n = setting.network.n_nodes
    share = Fraction(n - 1, n)
    if alpha is not None:
        share = Fraction(real_number("alpha", alpha, 1e-6, 1)).limit_denominator(10**8)
    groups = whole_number("groups", groups, 1, MAX_GROUPS)
    return Thresholds(share.numerator, share.denominator, groups)
