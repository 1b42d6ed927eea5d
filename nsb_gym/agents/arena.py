"""The environment that a user passes, taken apart: its task, its wrappers and what they allow."""

import copy
import operator
import re
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from nsb_gym.agents.agent import Agent, Modes
from nsb_gym.agents.layers import Layer, layers_of
from nsb_gym.envs.env import SchedulingEnv, task_of
from nsb_gym.envs.task import Task
from nsb_gym.envs.view import TaskView

# Wrappers that leave the network and the observations alone, where only their names can be seen.
_HARMLESS = {
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "TimeLimit"),
    *("BacklogReward", "DriftReward", "EvacuationReward", "ThroughputReward"),
    *("ClipReward", "NormalizeReward", "TransformReward", "DictInfoToList", "RecordVideo"),
    *("VecCheckNan", "VecMonitor", "VecNormalize", "VecVideoRecorder"),
}
# Stable-Baselines3's wrappers whose effect on a model's observations can be repeated.
MODEL_VIEWS = ("VecNormalize", "VecFrameStack")

_locks: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


class Arena:
    """Any environment of this package, single or vector, as a place to run single episodes.

    Attributes:
        given: what the user passed.
        env: one environment with its Gymnasium wrappers: `given`, or its first, or a new one.
        layers: those wrappers, outermost first.
        vector_wrappers: the wrappers around a vector environment, outermost first.
        task: what its next episode would be, but for its wrappers.
    """

    def __init__(self, env: Any) -> None:
        self.given, self.vector_wrappers = env, []
        while isinstance(env, gym.vector.VectorWrapper) or hasattr(env, "venv"):
            self.vector_wrappers.append(env)
            env = env.env if isinstance(env, gym.vector.VectorWrapper) else env.venv
        self._base, self.is_single = env, isinstance(env, gym.Env)
        own = env if self.is_single else getattr(env, "envs", [None])[0]
        self._lock = threading.RLock()
        if own is not None:
            self._lock = _locks.setdefault(own.unwrapped, self._lock)
        with self._lock:  # A run in another thread has the environment on loan.
            self.task = task_of(env)
            self.layers = [] if own is None else layers_of(own)
        if options := getattr(env, "_options", [None])[0]:  # A VecEnv's, for its next reset.
            task = self.task.with_traffic(options.get("rate"), options.get("load"))
            self.task = task.with_backlog(options.get("backlog"))
        self._own = own

    @cached_property
    def env(self) -> Any:
        return SchedulingEnv(self.task) if self._own is None else self._own

    @property
    def modes(self) -> Modes:
        return self.task.action, self.task.observation

    @cached_property
    def spec(self) -> Any:
        """What `gym.make` recorded, or None."""
        if self._own is not None:
            return self._own.spec or self._own.unwrapped.spec
        return self._base.spec if isinstance(self._base, TaskView) else self._each("spec")[0]

    @property
    def step_limit(self) -> int | None:
        """The `max_episode_steps` that it was made with."""
        limit = self.spec and (
            self.spec.max_episode_steps or self.spec.kwargs.get("max_episode_steps")
        )
        return limit if limit and limit > 0 else None

    def _each(self, name: str) -> Sequence[Any]:
        return self._base.get_attr(name)

    def shows(self, agent: Agent) -> bool:
        """Whether an agent takes the outermost wrapper's observations, and gives it its actions."""
        if agent.rule is not None or agent.modes not in (None, self.modes):
            return False
        outer, inner = self.env, self.env.unwrapped
        spaces = [(env.action_space, env.observation_space) for env in (outer, inner)]
        return agent.modes is None or spaces[0] == spaces[1]

    def binding(self, agent: Agent) -> list[Layer]:
        """The wrappers that an agent's actions go through, if any of them may change a step.

        An agent that is not shown their observations acts in the environment's own action mode.
        So it enters at the outermost wrapper that takes such actions.
        """
        layers = self.layers
        if not self.shows(agent):
            space = self.env.unwrapped.action_space
            while layers and layers[0].wrapper.action_space != space:
                layers = layers[1:]
            if self.task.action == "node_priority" and not self._ranks(agent):
                return []
        return layers if any(layer.steps for layer in layers) else []

    def _ranks(self, agent: Agent) -> bool:
        if agent.rule is not None:
            return agent.rule.scheduler(self.task).rank is not None
        return agent.modes is not None and agent.modes[0] == "node_priority"

    def doubts(self, agents: Mapping[str, Agent]) -> list[str]:
        """Why these agents' figures may not be what the user takes them for."""
        notes = []
        if names := ", ".join(self.unusable):
            notes.append(
                f"No policy acts through {names}, which cannot be run outside its vector "
                "environment. To apply it, pass a single environment with Gymnasium wrappers."
            )
        if not self.is_single and self._rows_differ():
            notes.append("The vector environment holds different tasks; only its first is run.")
        views = [type(w).__name__ for w in self.vector_wrappers if is_model_view(w)]
        for name, agent in agents.items():
            notes += [f'"{name}" {note}' for note in agent.notes]
            bound = self.binding(agent)
            if free := [layer.name for layer in self.layers if layer.steps and layer not in bound]:
                notes.append(
                    f'"{name}" cannot give the actions that {", ".join(free)} takes, and so is '
                    "not bound by it. If that restricts the schedule, the terms are unequal."
                )
            if views and agent.rule is None and not agent.batched:
                notes.append(
                    f'"{name}" sees observations as they are before {", ".join(views)}, which is '
                    "applied to Stable-Baselines3 models only. For a model, pass the model itself."
                )
        return notes

    @cached_property
    def unusable(self) -> list[str]:
        """The wrappers around a vector environment, or in its other processes, that may matter."""
        names = [type(w).__name__ for w in self.vector_wrappers if not is_model_view(w)]
        if hasattr(self._base, "processes"):
            call = getattr(self._base, "env_method", None) or self._base.call
            names += re.findall(r"<(\w+)", call("__str__")[0].partition("<SchedulingEnv")[0])
        return [name for name in names if name not in _HARMLESS]

    def _rows_differ(self) -> bool:
        native = isinstance(self._base, TaskView)
        tasks = self._base._batch.upcoming if native else self._each("_next_task")
        return len(set(map(_identity, set(tasks)))) > 1

    @contextmanager
    def rewinding(self) -> Iterator[None]:
        """Afterwards the wrappers that matter are in the state that they were in before."""
        wrappers = [layer.wrapper for layer in self.layers if layer.matters]
        with ExitStack() as stack:
            if wrappers:
                stack.enter_context(self._lock)
                envs = [self.env.unwrapped, *(layer.wrapper for layer in self.layers)]
                memo = {id(env): env for env in envs}
            for wrapper in wrappers:
                saved = vars(wrapper)
                stack.callback(setattr, wrapper, "__dict__", saved)
                wrapper.__dict__ = {name: _stand_in(v, memo, stack) for name, v in saved.items()}
            yield

    @contextmanager
    def lent(self, task: Task, seed: int, tap: Any) -> Iterator[list[Any]]:
        """Let `env` run `task`, with the wrapper `tap` beneath all others, and then restore it.

        Yield the wrappers that take part, outermost first. A run sets its own length, so a time
        limit does not, nor a Monitor, which refuses to go on once a wrapper has ended the episode.
        Nor do the records of a vector environment, which may be in training.
        """
        left_out = {"TimeLimit", "Monitor" if any(one.matters for one in self.layers) else None}
        chain = [
            layer.wrapper
            for layer in self.layers
            if layer.matters or (self.is_single and layer.name not in left_out)
        ]
        with self._lock, self.env.unwrapped._lent(task), ExitStack() as stack:
            for wrapper, inner in zip(chain, [*chain[1:], tap], strict=False):
                stack.callback(setattr, wrapper, "env", wrapper.env)
                wrapper.env = inner
            stack.enter_context(self.seeding(self.env, seed))
            yield [*chain, tap]

    @contextmanager
    def seeding(self, env: Any, seed: int) -> Iterator[None]:
        """Make `action_space.sample()` depend on the run's seed, unless the user has seeded it."""
        with ExitStack() as stack:
            for space in (one.action_space for one in (self.given, env, env.unwrapped)):
                if space._np_random is None:
                    stack.callback(setattr, space, "_np_random", None)
                    space.seed(seed)
            yield


def _stand_in(value: Any, memo: dict[int, Any], stack: ExitStack) -> Any:
    """A copy of a wrapper's attribute, or the attribute itself where a copy would not do."""
    if isinstance(value, list):
        stack.callback(_restore_unless_a_log, value, value.copy())
    elif not (callable(value) or isinstance(value, gym.Space | Iterator | EnvSpec)):
        with suppress(Exception):  # Such as an open file.
            return copy.deepcopy(value, memo)
    return value


def _restore_unless_a_log(items: list[Any], before: list[Any]) -> None:
    """A list that has only grown is taken for a log, which the user will want to read."""
    if len(items) < len(before) or not all(map(operator.is_, items, before)):
        items[:] = before


def _identity(task: Task) -> tuple[object, ...]:
    numbers = task.rate.tobytes(), task.mean_rate.tobytes()
    return task.network, task.interference.name, str(task.arrivals), str(task.channel), numbers


def is_model_view(wrapper: Any) -> bool:
    """Whether a vector wrapper is one of MODEL_VIEWS, and changes observations."""
    if type(wrapper).__name__ == "VecNormalize" and not wrapper.norm_obs:
        return False
    return type(wrapper).__name__ in MODEL_VIEWS


def observe(env: SchedulingEnv) -> Any:
    """What an environment would show of its state now."""
    slot = int(env._batch.rows.totals["slot"][0])
    return env._observer.one(env._block.copy(), env._features(), slot)
