"""What a policy is to compiled code, and what it may know in advance."""

from dataclasses import dataclass
from typing import Any, Protocol

from nsb_gym.arrays import Floats, Ints
from nsb_gym.dynamics.channels import AnyChannel
from nsb_gym.errors import InputError, one_of
from nsb_gym.network import Interference, Network
from nsb_gym.policies.scheduling import Choose
from nsb_gym.solvers.regions import Matching
from nsb_gym.solvers.schedules import exact_solver, greedy_schedule


class Setting(Protocol):
    """What a policy may know about its environment in advance."""

    @property
    def objective(self) -> str: ...
    @property
    def network(self) -> Network: ...
    @property
    def interference(self) -> Interference: ...
    @property
    def channel(self) -> AnyChannel | None: ...
    @property
    def general(self) -> bool: ...
    @property
    def capacity(self) -> Ints: ...
    @property
    def mean_rate(self) -> Floats: ...
    @property
    def rate(self) -> Floats: ...


def require_default_model(setting: Setting, name: str) -> None:
    if setting.general:
        raise InputError(
            f'the policy "{name}" needs one-hop interference and a fixed channel; use a policy '
            'such as "nsb" or "mwm"'
        )


def solver_for(setting: Setting, solver: str) -> Matching:
    """The kernel that turns the weights of links into a schedule, for the option `solver`."""
    if one_of("solver", solver, ("exact", "greedy")) == "greedy":
        return greedy_schedule
    return exact_solver(setting.interference.one_hop)


def has_wide_links(setting: Setting) -> bool:
    """Whether a link can send several packets in a slot, so that workloads do not tell packets."""
    return bool((setting.capacity > 1).any())


def can_waste_slots(setting: Setting) -> bool:
    """Whether it matters how much a link would send in this slot.

    With a fixed channel and no arrivals it does not: a link's last slot never gets any fuller.
    """
    wide = setting.objective == "throughput" and has_wide_links(setting)
    return wide or setting.channel is not None


@dataclass
class Scheduler:
    """Schedules one environment. Stepping and the compiled loop call the same `choose`.

    Attributes:
        choose: the kernel that picks a slot's schedule.
        memory: whatever `choose` needs besides the state, as a value that numba can type.
        rank: the kernel that ranks the nodes, where a ranking decides the schedule.
        weighs_nodes: whether its weights are for nodes, or groups, rather than links.
        reads_packets: whether the schedule depends on more of a queue than its workload. Then
            features do not determine it, and `rank` does not express it.
        place: the file and line of the user's function that `choose` calls, if it calls one.
    """

    choose: Choose
    memory: Any = ()
    rank: Choose | None = None
    weighs_nodes: bool = False
    reads_packets: bool = False
    place: str | None = None


class AdaptiveScheduler(Scheduler):
    """A scheduler that keeps something from slot to slot, so each environment needs its own."""

    def prepare(self, queues: Ints) -> None:
        """Bring `memory` in line with these queues. Called before each call into compiled code."""
        raise NotImplementedError
