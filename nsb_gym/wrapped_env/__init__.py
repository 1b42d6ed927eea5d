"""The environment that a user passes, taken apart and borrowed. The bounds and all scoring use it.

It lies below `envs`, so it knows an environment, a task and an episode only by their attributes.
"""

import functools
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from io import IOBase
from typing import Any

import cloudpickle
import gymnasium as gym

from nsb_gym.errors import InputError
from nsb_gym.wrapped_env.layers import Layer, is_passive_name, layer_of, layers_of
from nsb_gym.wrapped_env.restoring import hooked, restored


class WrappedEnv:
    """Any environment of this package, single or vector, as a place to run single episodes.

    Attributes:
        given: what the user passed.
        env: one environment with its wrappers: `given`, or its first. Where that is a row of a
            batch or in another process, a new one with its task and no wrappers.
        layers: the wrappers of `env`, outermost first.
        vector_layers: the wrappers around a vector environment, outermost first.
        out_of_reach: the names of the wrappers that may matter, but cannot be run on `env`.
        task: what its next episode would be, but for its wrappers.
        step_limit: the `max_episode_steps` that it was made with.
    """

    def __init__(self, given: Any) -> None:
        self.given, self.vector_layers, base = given, *take_off_vector_wrappers(given)
        self.out_of_reach = [
            one.name for one in self.vector_layers if not (one.passive or one.is_model_input)
        ]
        self.is_single, limit = isinstance(base, gym.Env), None
        native: Any = getattr(base, "_native", base)
        if hasattr(base, "processes"):
            envs, names, limit = _from_workers(base)
            self.out_of_reach += [name for name in names if not is_passive_name(name)]
        elif not self.is_single and hasattr(native, "_single"):
            envs = [native._single(task) for task in dict.fromkeys(native._batch.upcoming)]
            limit = native.spec and native.spec.kwargs.get("max_episode_steps")
        else:
            envs = getattr(base, "envs", [base]) if not self.is_single else [base]
        self.env, self.inner, self._others = envs[0], _inner(envs[0]), envs[1:]
        with self.inner._lending:  # A run in another thread may have borrowed it.
            self.task, self.layers = self.inner._next_task, layers_of(self.env)
        if options := getattr(base, "_options", [None])[0]:  # A VecEnv's, for its next reset.
            task = self.task.with_traffic(options.get("rate"), options.get("load"))
            self.task = task.with_backlog(options.get("backlog"))
        if self.env.has_wrapper_attr("_max_episode_steps"):
            limit = self.env.get_wrapper_attr("_max_episode_steps")
        self.step_limit: int | None = limit if limit and limit > 0 else None

    @property
    def modes(self) -> tuple[str, str]:
        return self.task.action, self.task.observation

    def notes(self) -> list[str]:
        """How an episode of `env` may differ from one of what the user passed."""
        notes = []
        if names := ", ".join(self.out_of_reach):
            notes.append(
                f"No policy acts through {names}, which cannot be run outside its vector "
                "environment. To apply it, pass a single environment with Gymnasium wrappers."
            )
        for layer in self.layers:
            states = vars(layer.wrapper).values()
            if any(isinstance(one, Iterator) and not isinstance(one, IOBase) for one in states):
                notes.append(
                    f"{layer.name} holds an iterator, which cannot be put back after a run."
                )
        first = _contents(self.env) if self._others else None
        if any(_contents(env) != first for env in self._others):
            notes.append("The vector environment holds different tasks; only its first is run.")
        return notes

    @contextmanager
    def borrowed(self, task: Any) -> Iterator[None]:
        """Inside, `env` runs `task`. Afterwards it and all its wrappers are as they were."""
        with self.inner._lent(task), restored(one.wrapper for one in self.layers):
            if (task.action, task.observation) != self.modes:
                self.inner.action_space = task.action_mode.space()
                self.inner.observation_space = task.observer.space()
            for layer in self.layers:
                layer.mute()
            yield

    @contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        """`seed` stands in for one that a wrapper's reset drops, and seeds unseeded spaces."""
        with ExitStack() as stack:
            stack.enter_context(hooked(self.inner, "reset", functools.partial(_reset, [seed])))
            for space in (env.action_space for env in (self.given, self.env, self.inner)):
                if space._np_random is None:
                    stack.callback(setattr, space, "_np_random", None)
                    space.seed(seed)
            yield

    def check_intact(self, batch: Any, was_reset: bool = True) -> None:
        """Raise unless the wrappers still lead to the borrowed environment, which holds `batch`."""
        if self.env.unwrapped is not self.inner or self.inner._batch is not batch:
            raise InputError(
                "a wrapper replaced the environment beneath it, so its runs cannot be followed; "
                "pass each of those environments by itself"
            )
        if not was_reset:
            raise InputError("a wrapper's reset does not call self.env.reset")

    def episodes(self, seeds: Iterable[int]) -> list[Any]:
        """The episodes that resets with these seeds would start, one after the other."""
        if not any(layer.resets for layer in self.layers):
            with self.inner._lent(self.task):
                return [self.inner._next_episode(seed) for seed in seeds]
        episodes = []
        with self.borrowed(self.task):
            self.inner.render_mode, batch = None, self.inner._batch
            for seed in seeds:
                with self.seeded(seed):
                    self.env.reset(seed=seed)
                self.check_intact(batch, batch.episodes[0] is not None)
                episodes.append(batch.episode())
        return episodes


def as_wrapped(env: Any) -> WrappedEnv:
    return env if isinstance(env, WrappedEnv) else WrappedEnv(env)


def take_off_vector_wrappers(env: Any) -> tuple[list[Layer], Any]:
    """Gymnasium's or Stable-Baselines3's, outermost first, and what is beneath them."""
    layers = []
    while isinstance(env, gym.vector.VectorWrapper) or hasattr(env, "venv"):
        layers.append(layer_of(env))
        env = env.env if isinstance(env, gym.vector.VectorWrapper) else env.venv
    return layers, env


def _inner(env: Any) -> Any:
    inner = getattr(env, "unwrapped", env)
    if not hasattr(inner, "_lent"):
        raise InputError(f"expected an environment of nsb_gym, found {type(inner).__name__}")
    return inner


def _contents(env: Any) -> object:
    names = [layer.name for layer in layers_of(env) if not layer.passive]
    return names, _inner(env)._next_task.identity()


def _reset(unused: list[int], reset: Any, *, seed: Any = None, options: Any = None) -> Any:
    default = unused.pop() if unused else None
    return reset(seed=default if seed is None else seed, options=options)


def _from_workers(base: Any) -> tuple[list[Any], list[str], int | None]:
    """Copies of the workers' bare environments, and the first one's wrappers and step limit.

    An exception in a worker ends it, and so does an answer that pickle refuses. So it is asked
    only for what it has, and answers in bytes, text and numbers.
    """
    if base.closed or not all(process.is_alive() for process in base.processes):
        raise InputError("the vector environment is closed; pass one that is open")
    if getattr(base, "waiting", False):
        raise InputError("the vector environment is in the middle of a step; call step_wait first")
    call = getattr(base, "env_method", None) or base.call
    if not all(call("has_wrapper_attr", "_pickled")):
        raise InputError(f"expected an environment of nsb_gym in each worker of {base}")
    answers = call("_pickled")
    if failures := [answer for answer in answers if isinstance(answer, str)]:
        raise InputError(
            f"a worker's environment cannot be copied out of its process ({failures[0]}); pass a "
            "single environment"
        )
    envs = [cloudpickle.loads(answer) for answer in answers]
    outside = call("__str__")[0].partition(f"<{type(envs[0]).__name__}")[0]
    has_limit = all(call("has_wrapper_attr", "_max_episode_steps"))
    limit = call("get_wrapper_attr", "_max_episode_steps")[0] if has_limit else None
    return envs, re.findall(r"<(\w+)", outside), limit
