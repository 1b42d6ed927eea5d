"""An environment's arguments, checked and resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nsb_gym import bounds
from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.checks import real_number, whole_number
from nsb_gym.dynamics.arrivals import Arrivals, Bursts, NamedProcess, Trace, as_arrivals
from nsb_gym.dynamics.arrivals.sampling import Traffic, make_traffic
from nsb_gym.dynamics.backlog import Backlog, as_backlog
from nsb_gym.dynamics.channels import AnyChannel, ChannelTrace, as_channel, mean_rate
from nsb_gym.dynamics.model import lay_out
from nsb_gym.dynamics.rewards import REWARDS, UserReward, as_reward
from nsb_gym.dynamics.slot import Rules
from nsb_gym.envs.actions import ACTIONS, ActionMode
from nsb_gym.envs.features import FeatureLayout
from nsb_gym.envs.observations import OBSERVATIONS, Observer, make_observer
from nsb_gym.errors import InputError, check_keywords, one_of
from nsb_gym.limits import MAX_CAPACITY, MAX_RATE, MAX_SLOTS
from nsb_gym.network import Interference, Network, as_wiring, per_link
from nsb_gym.solvers.graph import Graph

OBJECTIVES = ("throughput", "evacuation")
DEFAULT_LOAD = 0.9
DEFAULT_HORIZON = 1000


@dataclass(frozen=True, eq=False)
class Task:
    """All that stays fixed during an episode. Environments share a Task, and never change it."""

    objective: str
    network: Network
    interference: Interference
    capacity: Ints
    channel: AnyChannel | None  # None: fixed
    arrivals: Arrivals | None
    rate: Floats
    pattern: Floats  # the rates that `load` scales
    load: float | None  # the load that they were scaled to, if they were
    backlog: Backlog
    horizon: int | None  # None: `enough_slots` for each episode
    action: str
    observation: str
    reward: str | UserReward
    on_conflict: str
    traffic: Traffic = field(repr=False)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Task":
        return self

    @property
    def general(self) -> bool:
        """Whether it leaves the default model: one-hop interference and a fixed channel."""
        return not self.interference.one_hop or self.channel is not None

    @cached_property
    def mean_rate(self) -> Floats:
        return mean_rate(self.channel, self.capacity)

    @property
    def traces(self) -> list[Trace | ChannelTrace]:
        """Those of the arrivals and the channel that are recorded. No run may outlast them."""
        return _traces(self.arrivals, self.channel)

    @cached_property
    def graph(self) -> Graph:
        bursts = self.traffic.chain is not None
        return lay_out(self.interference, self.capacity, self.channel, bursts)

    @cached_property
    def rules(self) -> Rules:
        reward = list(REWARDS).index(self.reward) if isinstance(self.reward, str) else 0
        return Rules(self.objective == "evacuation", self.on_conflict == "raise", reward)

    @property
    def sequential(self) -> bool:
        return self.action == "sequential"

    @cached_property
    def action_mode(self) -> ActionMode:
        return ACTIONS[self.action](self.interference)

    @cached_property
    def feature_layout(self) -> FeatureLayout:
        sizes = self.interference.n_groups, self.network.n_links
        return FeatureLayout(*sizes, self.sequential, self.channel is not None)

    @cached_property
    def constant_features(self) -> Array:
        return self.feature_layout.constants(
            self.interference.link_groups, self.rate / self.mean_rate
        )

    @cached_property
    def observer(self) -> Observer:
        return make_observer(self.observation, self.graph, self.feature_layout)

    @cached_property
    def known_load(self) -> float | None:
        """The load, where the rates are known to be what arrives."""
        if not isinstance(self.arrivals, NamedProcess | Bursts):
            return None
        return self._load_of(self.rate) if self.load is None else self.load

    def _load_of(self, rate: Floats) -> float:
        model = {"interference": self.interference, "channel": self.channel}
        return bounds.load(self.network, rate, self.capacity, **model)

    @cached_property
    def overloaded(self) -> bool:
        """Whether no policy is stable: above load 1, or at it if a bottleneck's traffic varies."""
        load = self.known_load or 0
        if abs(load - 1) > 1e-9:
            return load > 1
        if not isinstance(self.arrivals, NamedProcess) or self.channel is not None:
            return True
        rates, which = np.unique(self.rate, return_inverse=True)
        varies = np.array([self.arrivals.distribution(rate)[1].max() < 1 - 1e-9 for rate in rates])
        if varies[rates > 0].all():
            return True
        # A link is in a bottleneck if a little more traffic on it raises the load.
        more = self.rate + 1e-6 * self.capacity * varies[which]
        return (replace(self, rate=more, load=None).known_load or 0) > load + 1e-9

    def describe(self) -> dict[str, Any]:
        """The setting, as JSON values."""
        described = {
            "objective": self.objective,
            "topology": self.network.name,
            "nodes": self.network.n_nodes,
            "links": self.network.n_links,
            "arrivals": None if self.arrivals is None else str(self.arrivals),
            "load": self.known_load,
        }
        if not self.interference.one_hop:
            described["interference"] = self.interference.name
        return described if self.channel is None else described | {"channel": str(self.channel)}

    def with_modes(self, action: str, observation: str) -> "Task":
        action = one_of("action", action, ACTIONS)
        return replace(
            self, action=action, observation=one_of("observation", observation, OBSERVATIONS)
        )

    def with_backlog(self, backlog: object) -> "Task":
        if backlog is None:
            return self
        return replace(self, backlog=as_backlog(backlog, self.network))

    def with_traffic(self, rate: object, load: object) -> "Task":
        """Set the rates, or scale them to a load, or both. None leaves that part as it is."""
        if rate is None and load is None:
            return self
        given = "rate" if load is None else "load"
        if self.arrivals is None:
            raise InputError(f"evacuation has no arrivals, so it takes no {given}")
        if isinstance(self.arrivals, Trace):
            raise InputError(f"a trace fixes its own arrivals, so it takes no {given}")
        pattern = self.pattern if rate is None else _rates(self.network, "rate", rate)
        load = None if load is None else real_number("load", load)
        rates = pattern if load is None else self._scaled(pattern, load)
        traffic = self.traffic
        if isinstance(self.arrivals, NamedProcess | Bursts):
            traffic = self.arrivals.traffic(rates)
        return replace(self, rate=rates, pattern=pattern, load=load, traffic=traffic)

    def _scaled(self, pattern: Floats, load: float) -> Floats:
        if not pattern.any():
            raise InputError("load scales the rates, but every rate is 0")
        shares = pattern / pattern.max()
        scale = load / self._load_of(shares)
        return _rates(self.network, f"at load {load:g}, the rate", shares * min(scale, 1e300))


def _rates(network: Network, name: str, value: object) -> Floats:
    return per_link(network, name, value, whole=False, minimum=0, maximum=MAX_RATE, missing=0)


def _traces(*sources: object) -> list[Trace | ChannelTrace]:
    return [source for source in sources if isinstance(source, Trace | ChannelTrace)]


def make_task(
    objective: str,
    *,
    topology: object = None,
    conflicts: object = None,
    interference: object = None,
    channel: object = None,
    arrivals: object = None,
    rate: object = None,
    load: float | None = None,
    backlog: object = None,
    capacity: object = None,
    horizon: int | None = None,
    action: str = "matching",
    observation: str = "state",
    reward: object = None,
    on_conflict: str = "repair",
) -> Task:
    """Check the arguments that `SchedulingEnv` documents, and fill in their defaults."""
    evacuation = one_of("objective", objective, OBJECTIVES) == "evacuation"
    if evacuation and arrivals is not None:
        raise InputError("evacuation has no arrivals, so it takes no arrival process")
    topology = _first(topology, "grid" if conflicts is None else None)
    wiring = as_wiring(topology, interference, conflicts)
    network = wiring.network
    fading = as_channel(channel, network)
    process = None if evacuation else as_arrivals(_first(arrivals, "poisson"), network)
    trace = process if isinstance(process, Trace) else None
    traces = _traces(process, fading)
    if not evacuation:
        horizon = _first(horizon, min((t.n_slots for t in traces), default=DEFAULT_HORIZON))
    if horizon is not None:
        horizon = whole_number("horizon", horizon, 1, MAX_SLOTS)
        for recorded in traces:
            recorded.check_length("horizon", horizon)
    task = Task(
        objective=objective,
        network=network,
        interference=wiring,
        capacity=per_link(
            network,
            "capacity",
            _first(capacity, network.capacity, 1),
            whole=True,
            minimum=1,
            maximum=MAX_CAPACITY,
            missing=1,
        ),
        channel=fading,
        arrivals=process,
        rate=trace.rate if trace else np.zeros(network.n_links),
        pattern=np.ones(network.n_links),
        load=None,
        backlog=as_backlog(
            _first(backlog, _first(network.packets, 1) if evacuation else 0), network
        ),
        horizon=horizon,
        action=one_of("action", action, ACTIONS),
        observation=one_of("observation", observation, OBSERVATIONS),
        reward=as_reward(_first(reward, "evacuation" if evacuation else "backlog")),
        on_conflict=one_of("on_conflict", on_conflict, ("repair", "raise")),
        traffic=make_traffic([], np.zeros(0, np.int64)),
    )
    if not (evacuation or trace):
        rate = _first(rate, network.rate)
        load = DEFAULT_LOAD if rate is None and load is None else load
    return task.with_traffic(rate, load)


ARGUMENTS = tuple(make_task.__kwdefaults__ or ())


def as_task(objective: str | Task, arguments: Mapping[str, Any]) -> Task:
    """The task behind an environment's arguments. Inside the package, one can be passed ready."""
    check_keywords(arguments, ARGUMENTS)
    return objective if isinstance(objective, Task) else make_task(objective, **arguments)


def _first(*choices: Any) -> Any:
    """The first choice that is not None."""
    return next((choice for choice in choices if choice is not None), None)
