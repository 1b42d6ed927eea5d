"""An environment's arguments, checked and resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nsb_gym import bounds
from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.checks import real_number, whole_number
from nsb_gym.dynamics.arrivals import Arrivals, NamedProcess, Trace, as_arrivals
from nsb_gym.dynamics.arrivals.sampling import Traffic, make_traffic
from nsb_gym.dynamics.backlog import Backlog, as_backlog
from nsb_gym.dynamics.rewards import REWARDS
from nsb_gym.dynamics.slot import Rules
from nsb_gym.envs.actions import ACTIONS, ActionMode
from nsb_gym.envs.features import FeatureLayout
from nsb_gym.envs.observations import OBSERVATIONS, Observer
from nsb_gym.errors import InputError, one_of
from nsb_gym.limits import MAX_CAPACITY, MAX_RATE, MAX_SLOTS
from nsb_gym.network import Network, as_network, per_link
from nsb_gym.solvers.graph import Graph, make_graph

OBJECTIVES = ("throughput", "evacuation")
DEFAULT_LOAD = 0.9
DEFAULT_HORIZON = 1000


@dataclass(frozen=True, eq=False)
class Task:
    """All that stays fixed during an episode. Environments share a Task, and never change it."""

    objective: str
    network: Network
    capacity: Ints
    arrivals: Arrivals | None
    rate: Floats
    pattern: Floats  # the rates that `load` scales
    load: float | None  # the load that they were scaled to, if they were
    backlog: Backlog
    horizon: int | None  # None: 2Δ of each episode, enough for any maximal schedule
    action: str
    observation: str
    reward: str
    on_conflict: str
    traffic: Traffic = field(repr=False)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Task":
        return self

    @cached_property
    def graph(self) -> Graph:
        return make_graph(self.network.n_nodes, self.network.links, self.capacity)

    @cached_property
    def rules(self) -> Rules:
        reward = list(REWARDS).index(self.reward)
        return Rules(self.objective == "evacuation", self.on_conflict == "raise", reward)

    @property
    def sequential(self) -> bool:
        return self.action == "sequential"

    @cached_property
    def action_mode(self) -> ActionMode:
        return ACTIONS[self.action](self.network)

    @cached_property
    def feature_layout(self) -> FeatureLayout:
        return FeatureLayout(self.network.n_nodes, self.network.n_links, self.sequential)

    @cached_property
    def constant_features(self) -> Array:
        return self.feature_layout.constants(self.network.links, self.rate / self.capacity)

    @cached_property
    def observer(self) -> Observer:
        return OBSERVATIONS[self.observation](self.graph, self.feature_layout)

    @cached_property
    def known_load(self) -> float | None:
        """The load, where the rates are known to be what arrives."""
        if not isinstance(self.arrivals, NamedProcess):
            return None
        return (
            bounds.load(self.network, self.rate, self.capacity) if self.load is None else self.load
        )

    @cached_property
    def overloaded(self) -> bool:
        """Whether no policy is stable: above load 1, or at it if a bottleneck's arrivals vary."""
        load = self.known_load or 0
        if abs(load - 1) > 1e-9 or not isinstance(self.arrivals, NamedProcess):
            return load > 1
        rates, which = np.unique(self.rate, return_inverse=True)
        varies = np.array([self.arrivals.distribution(rate)[1].max() < 1 - 1e-9 for rate in rates])
        if varies[rates > 0].all():
            return True
        # A link is in a bottleneck if a little more traffic on it raises the load.
        more = self.rate + 1e-6 * self.capacity * varies[which]
        return (replace(self, rate=more, load=None).known_load or 0) > load + 1e-9

    def describe(self) -> dict[str, Any]:
        """The setting, as JSON values."""
        return {
            "objective": self.objective,
            "topology": self.network.name,
            "nodes": self.network.n_nodes,
            "links": self.network.n_links,
            "arrivals": None if self.arrivals is None else str(self.arrivals),
            "load": self.known_load,
        }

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
        if isinstance(self.arrivals, NamedProcess):
            traffic = self.arrivals.traffic(rates)
        return replace(self, rate=rates, pattern=pattern, load=load, traffic=traffic)

    def _scaled(self, pattern: Floats, load: float) -> Floats:
        if not pattern.any():
            raise InputError("load scales the rates, but every rate is 0")
        shares = pattern / pattern.max()
        scale = load / bounds.load(self.network, shares, self.capacity)
        return _rates(self.network, f"at load {load:g}, the rate", shares * min(scale, 1e300))


def _rates(network: Network, name: str, value: object) -> Floats:
    return per_link(network, name, value, whole=False, minimum=0, maximum=MAX_RATE, missing=0)


def make_task(
    objective: str,
    *,
    topology: object = "grid",
    arrivals: object = None,
    rate: object = None,
    load: float | None = None,
    backlog: object = None,
    capacity: object = None,
    horizon: int | None = None,
    action: str = "matching",
    observation: str = "state",
    reward: str | None = None,
    on_conflict: str = "repair",
) -> Task:
    """Check the arguments that `SchedulingEnv` documents, and fill in their defaults."""
    evacuation = one_of("objective", objective, OBJECTIVES) == "evacuation"
    if evacuation and arrivals is not None:
        raise InputError("evacuation has no arrivals, so it takes no arrival process")
    network = as_network(topology)
    process = None if evacuation else as_arrivals(_first(arrivals, "poisson"), network)
    trace = process if isinstance(process, Trace) else None
    if not evacuation:
        horizon = _first(horizon, trace and trace.n_slots, DEFAULT_HORIZON)
    if horizon is not None:
        horizon = whole_number("horizon", horizon, 1, MAX_SLOTS)
        if trace:
            trace.check_length("horizon", horizon)
    task = Task(
        objective=objective,
        network=network,
        capacity=per_link(
            network,
            "capacity",
            _first(capacity, network.capacity, 1),
            whole=True,
            minimum=1,
            maximum=MAX_CAPACITY,
            missing=1,
        ),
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
        reward=one_of("reward", _first(reward, "evacuation" if evacuation else "backlog"), REWARDS),
        on_conflict=one_of("on_conflict", on_conflict, ("repair", "raise")),
        traffic=make_traffic([], np.zeros(0, np.int64)),
    )
    if not (evacuation or trace):
        rate = _first(rate, network.rate)
        load = DEFAULT_LOAD if rate is None and load is None else load
    return task.with_traffic(rate, load)


def as_task(objective: str | Task, arguments: Mapping[str, Any]) -> Task:
    """The task behind an environment's arguments. Inside the package, one can be passed ready."""
    for name in arguments:
        one_of("argument", name, make_task.__kwdefaults__ or ())
    return objective if isinstance(objective, Task) else make_task(objective, **arguments)


def _first(*choices: Any) -> Any:
    """The first choice that is not None."""
    return next((choice for choice in choices if choice is not None), None)
