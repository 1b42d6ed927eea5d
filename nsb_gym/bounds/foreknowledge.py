"""The hindsight bound of an environment, from the very packets and channels that a run meets."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from nsb_gym.bounds.capacity import BoundWarning
from nsb_gym.bounds.timetable import PROMISED_GAP, least_backlog
from nsb_gym.checks import whole_number
from nsb_gym.dynamics.user_inputs import Source
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_HINDSIGHT_ENTRIES

Episode = Any  # that of `envs.batch`, which lies above this layer

# Their wrappers pass a reset on as it came.
_LIBRARIES = ("gymnasium", "nsb_gym", "sb3_contrib", "stable_baselines3")
_OWN_RANDOMNESS = "must take its randomness from the seed or its rng, or hindsight cannot know it"


def hindsight(env: Any, seed: int, slots: int, warmup: int = 0) -> float:
    """Return a lower bound on `simulate(env, policy, seed, slots, warmup).mean_backlog`.

    It holds for every policy, even one that knows the seed's arrivals and channels in advance. It
    is within 2% of the least backlog that such a policy could reach if links could share a slot.
    `env` is left as it was.

    >>> import gymnasium as gym
    >>> env = gym.make("nsb_gym:NSB/Throughput-v0", topology="star:2", arrivals=[[3, 1]] * 4)
    >>> round(hindsight(env, seed=0, slots=4), 1)
    5.2
    """
    return episode_hindsight(_next_episode(env, whole_number("seed", seed)), slots, warmup)


def episode_hindsight(
    episode: Episode, slots: Any, warmup: int, progress: Callable[[], None] | None = None
) -> float:
    """`hindsight` for an episode, whether or not it has run. It calls `progress` now and then."""
    task = episode.task
    slots, warmup = check_hindsight(task, slots, warmup)
    draws = episode.draws(slots)
    is_users = isinstance(task.arrivals, Source) or isinstance(task.channel, Source)
    if is_users and not np.array_equal(draws, episode.draws(slots)):
        raise InputError(f"a function for the arrivals or the channel {_OWN_RANDOMNESS}")
    arrivals, channel = draws
    packets = np.vstack([episode.packets, arrivals[:-1]])
    low, high = least_backlog(task.interference, packets, channel, warmup, progress)
    if low < (1 - PROMISED_GAP) * high - 1e-9:
        warnings.warn(
            f"the search for the hindsight bound was cut short: it is between {low:.6g} and "
            f"{high:.6g}; using the lower end",
            BoundWarning,
            stacklevel=3,
        )
    return low


def check_hindsight(task: Any, slots: object, warmup: object) -> tuple[int, int]:
    """The slots and warm-up of a run of `task`, if it can have the bound."""
    if task.arrivals is None:
        raise InputError("hindsight bounds the backlog of Throughput; use bounds.evacuation")
    length = whole_number("slots", slots, 1)
    size = task.network.n_links + task.interference.n_groups
    if length * size > MAX_HINDSIGHT_ENTRIES:
        raise InputError(
            f"hindsight takes at most {MAX_HINDSIGHT_ENTRIES // size:,} slots of a network with "
            f"{size:,} links and groups, found {length:,}"
        )
    for trace in task.traces:
        trace.check_length("slots", length)
    return length, whole_number("warmup", warmup, 0, length - 1)


def _next_episode(env: Any, seed: int) -> Episode:
    """What `simulate` would run. Of a vector environment, that is its first."""
    while isinstance(env, gym.vector.VectorWrapper) or "venv" in getattr(env, "__dict__", ()):
        env = env.env if isinstance(env, gym.vector.VectorWrapper) else env.venv
    options = getattr(env, "_options", [None])[0]  # A VecEnv's, for its next reset.
    if hasattr(env, "processes"):
        call = getattr(env, "env_method", None) or env.call
        return call("_next_episode", seed, options)[0]
    env = env if isinstance(env, gym.Env) else getattr(env, "envs", [env])[0]
    inner = getattr(env, "unwrapped", env)
    if not hasattr(inner, "_next_episode"):
        raise InputError(f"expected an environment of nsb_gym, found {type(inner).__name__}")
    episode = inner._next_episode(seed, options)
    if not _may_change_reset(env):
        return episode
    one, other = (_through_wrappers(env, episode) for _ in range(2))
    same_rates = np.array_equal(one.task.rate, other.task.rate)
    if not (same_rates and one.seed == other.seed and np.array_equal(one.packets, other.packets)):
        raise InputError(f"a wrapper's reset {_OWN_RANDOMNESS}")
    return one


def _may_change_reset(env: Any) -> bool:
    if not isinstance(env, gym.Wrapper):
        return False
    own = (kind for kind in type(env).__mro__ if kind.__module__.split(".")[0] not in _LIBRARIES)
    return any("reset" in vars(holder) for holder in (env, *own)) or _may_change_reset(env.env)


def _through_wrappers(env: Any, episode: Episode) -> Episode:
    """What the wrappers make of the reset that would start `episode`, tried on a copy of them."""
    try:
        twin = copy.deepcopy(env)
    except Exception as error:
        raise InputError(
            f"hindsight tries the wrappers' reset on a copy, but cannot copy them ({error}); use "
            "compare(..., hindsight=True)"
        ) from None
    twin.unwrapped.render_mode, batch = None, twin.unwrapped._batch
    # If a wrapper drops the seed, the episode after this one is again the seed's first.
    batch.upcoming[0], batch.episodes[0] = episode.task, episode._replace(number=-1)
    twin.reset(seed=episode.seed)
    if batch.episode().number < 0:
        raise InputError("a wrapper's reset does not call self.env.reset")
    return batch.episode()
