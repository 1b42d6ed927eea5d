"""What a policy is to compiled code, and what it may know in advance."""

from dataclasses import dataclass
from typing import Any, Protocol

from nsb_gym.arrays import Floats, Ints
from nsb_gym.network import Network
from nsb_gym.policies.scheduling import Choose


class Setting(Protocol):
    """What a policy may know about its environment in advance."""

    @property
    def objective(self) -> str: ...
    @property
    def network(self) -> Network: ...
    @property
    def capacity(self) -> Ints: ...
    @property
    def rate(self) -> Floats: ...


def has_wide_links(setting: Setting) -> bool:
    """Whether a link can send several packets in a slot, so that workloads do not tell packets."""
    return bool((setting.capacity > 1).any())


def can_waste_slots(setting: Setting) -> bool:
    """Whether serving a link that is not full loses anything.

    Without arrivals it does not: the link's last slot would never get any fuller.
    """
    return setting.objective == "throughput" and has_wide_links(setting)


@dataclass
class Scheduler:
    """Schedules one environment. Stepping and the compiled loop call the same `choose`.

    Attributes:
        choose: the kernel that picks a slot's matching.
        memory: whatever `choose` needs besides the state, as a value that numba can type.
        rank: for a node-based policy, the kernel that ranks the nodes.
        reads_packets: whether the schedule depends on more of a queue than its workload. Then
            features do not determine it, and `rank` does not express it.
        place: the file and line of the user's function that `choose` calls, if it calls one.
    """

    choose: Choose
    memory: Any = ()
    rank: Choose | None = None
    reads_packets: bool = False
    place: str | None = None


class AdaptiveScheduler(Scheduler):
    """A scheduler that keeps something from slot to slot, so each environment needs its own."""

    def prepare(self, queues: Ints) -> None:
        """Bring `memory` in line with these queues. Called before each call into compiled code."""
        raise NotImplementedError
