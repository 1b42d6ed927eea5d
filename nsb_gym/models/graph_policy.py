"""An actor-critic policy that fits every graph."""

import warnings
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from nsb_gym.checks import whole_number
from nsb_gym.dynamics.support import GENERAL_MODEL, PAPER_MODEL, Feature, Support
from nsb_gym.envs.features import LINK_WORKLOAD, LONGEST_LINK, FeatureLayout
from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError, one_of
from nsb_gym.models.graph_inputs import OFFER, Wiring
from nsb_gym.models.graph_kernel import Scorer
from nsb_gym.models.graph_network import Actor, Critic, default_inputs, general_inputs
from nsb_gym.models.ratios import Ratios
from nsb_gym.wrapped_env import WrappedEnv

GRAPH_ACTIONS = ("node_priority", "link_weight")
GENERAL_NETWORK = Support(
    "the graph policy", GENERAL_MODEL | Feature.SUCCESS | Feature.BUFFER, 'use policy="mlp"'
)
PLAIN_NETWORK = Support(
    "a model that was trained under one-hop interference with a fixed channel",
    PAPER_MODEL | Feature.BUFFER,
    "train one on this task",
)
MAX_WIDTH, MAX_DEPTH = 4096, 64
# Steps of training between checks of the wiring. A prime, so that they fall on all slots.
CHECK_EVERY = 13


class GraphPolicy(ActorCriticPolicy):
    """Scores each node or link with one small network that passes messages along the graph.

    No parameter's shape depends on the graph, so `load_state_dict` carries a policy over to any
    other. It needs `observation="features"` as the environment gives them, not normalised.

        PPO(GraphPolicy, env, policy_kwargs=GraphPolicy.kwargs_for(env))

    Made for a task with other interference or a channel, it is a general network: its messages pass
    between links and groups, and it fits every task. One for the default model fits only that.

    Args:
        graph: the nodes, links and action mode, as `kwargs_for` gives them.
        width: the numbers that each node and link holds.
        depth: how many hops a node sees.
    """

    _until_check = 0.0

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        graph: dict[str, Any] | None = None,
        width: int = 16,
        depth: int = 1,
        log_std_init: float = -1.5,
        **options: Any,
    ) -> None:
        if graph is None:
            raise InputError("GraphPolicy needs policy_kwargs=GraphPolicy.kwargs_for(env)")
        if options.get("use_sde"):
            raise InputError("GraphPolicy has no state-dependent noise; leave use_sde off")
        layout = FeatureLayout(graph["n_nodes"], len(graph["links"]), False, "mean_rate" in graph)
        scores_links = one_of("action", graph["action"], GRAPH_ACTIONS) == "link_weight"
        shapes = (layout.size,), (layout.n_links if scores_links else layout.n_nodes,)
        if (observation_space.shape, action_space.shape) != shapes:
            raise InputError(
                "policy_kwargs is for another environment; call kwargs_for on this one"
            )
        self.graph, self.layout, self.scores_links = graph, layout, scores_links
        self.wiring, self.general = Wiring.of(graph), graph.get("general", False)
        self.links = graph["links"]
        self.width = whole_number("width", width, 1, MAX_WIDTH)
        self.depth = whole_number("depth", depth, 0, MAX_DEPTH)
        super().__init__(
            observation_space, action_space, lr_schedule, log_std_init=log_std_init, **options
        )

    @staticmethod
    def kwargs_for(env: Any, **options: Any) -> dict[str, Any]:
        """The `policy_kwargs` for an environment, with any further `options`."""
        return {"graph": describe_graph(WrappedEnv(env).task), **options}

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor = Actor(self.wiring, self.general, self.scores_links, self.width, self.depth)
        self.value_net = Critic(self.general)  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"graph": self.graph, "width": self.width, "depth": self.depth}
        return super()._get_constructor_parameters() | own

    def moved_to(self, task: Task) -> "GraphPolicy":
        """This policy if it is wired for the network of `task`, or else a copy that is."""
        if (graph := describe_graph(task, self.general)) == self.graph:
            return self
        wiring: dict[str, Any] = {"graph": graph}
        wiring["observation_space"] = _resized(self.observation_space, task.observer.space())
        wiring["action_space"] = _resized(self.action_space, task.action_mode.space())
        with torch.random.fork_rng(devices=[]):
            moved = type(self)(**self._get_constructor_parameters() | wiring)
        moved.load_state_dict(self.state_dict())
        return moved

    def compiled(self) -> Scorer:
        """A copy of the actor as it is now, in compiled code, from arrays to arrays."""
        return Scorer(self.actor.weights(), self.wiring)

    def _inputs(self, features: Any) -> tuple[Tensor, Tensor]:
        if self.general:
            return general_inputs(self.wiring, features)
        return default_inputs(self.layout, features.float())

    def _distribution(self, nodes: Tensor, links: Tensor) -> Distribution:
        scores = self.actor(nodes, links)
        if self.general and self.scores_links:
            return Ratios(scores, links[..., OFFER].T > 0, self.log_std)
        return self.action_dist.proba_distribution(scores, self.log_std)

    def _judge(self, features: Any) -> tuple[Distribution, Tensor]:
        """The distribution of actions, and the values."""
        inputs = self._inputs(features)
        return self._distribution(*inputs), self.value_net(*inputs)

    def _check_wiring(self, features: Any) -> None:
        """Warn, once, unless each node's longest link is the longest of those wired to it."""
        nodes, links, _ = self.layout.split(features)
        longest = np.zeros(nodes.shape[1::-1], features.dtype)
        sizes = np.repeat(links[..., LINK_WORKLOAD].T, np.diff(self.wiring.start), axis=0)
        np.maximum.at(longest, self.wiring.nodes, sizes)
        self._until_check = CHECK_EVERY - 1
        if not np.allclose(longest.T, nodes[..., LONGEST_LINK]):
            self._until_check = np.inf
            warnings.warn(
                "these are not the features of the graph that GraphPolicy is wired for: the "
                "environment has another network than in policy_kwargs, or a wrapper alters them",
                stacklevel=2,
            )

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        self._until_check -= 1
        if self._until_check < 0:
            self._check_wiring(obs.numpy(force=True))
        distribution, values = self._judge(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self._judge(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> Distribution:
        return self._distribution(*self._inputs(obs))

    def predict_values(self, obs: Any) -> Tensor:
        return self.value_net(*self._inputs(obs))


def _resized(old: Any, plain: Any) -> Any:
    """`plain`, but with the bounds of `old` if a wrapper gave it others."""
    bounds = old.low.min(), old.high.max()
    if bounds == (plain.low.min(), plain.high.max()):
        return plain
    return spaces.Box(*bounds, plain.shape, old.dtype)


def fits_graph_policy(task: Task) -> bool:
    modes_fit = task.action in GRAPH_ACTIONS and task.observation == "features"
    return modes_fit and GENERAL_NETWORK.covers(task.features)


def describe_graph(task: Task, general: bool | None = None) -> dict[str, Any]:
    """What the policy must know of a task, as JSON values. `links` lists each link's groups.

    Args:
        general: whether it is a general network. The default is only if the task needs one.
    """
    GENERAL_NETWORK.check(task.features)
    if not fits_graph_policy(task):
        raise InputError(
            'the graph policy needs action="node_priority" or "link_weight" with '
            f'observation="features", found "{task.action}" with "{task.observation}"'
        )
    interference, general = task.interference, task.general if general is None else general
    if not general:
        PLAIN_NETWORK.check(task.features)
    groups = task.network.links if interference.one_hop else interference.link_groups.split()
    links = [own.tolist() for own in groups]
    graph = {"n_nodes": interference.n_groups, "links": links, "action": task.action}
    if task.feature_layout.fading:
        graph["mean_rate"] = task.mean_rate.tolist()
    return graph | {"general": True} if general else graph
