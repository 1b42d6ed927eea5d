"""The rewards as wrappers. Each gives what the environment's `reward=` of that name gives."""

from typing import Any, NamedTuple, SupportsFloat

import gymnasium as gym

from nsb_gym.checks import real_number
from nsb_gym.dynamics import rewards
from nsb_gym.dynamics.state import TOTALS, Totals
from nsb_gym.envs.env import SchedulingEnv
from nsb_gym.errors import InputError

__all__ = ["BacklogReward", "DriftReward", "EvacuationReward", "ThroughputReward"]

_Totals = NamedTuple("_Totals", [(name, float) for name in TOTALS.names or ()])  # type: ignore[misc]


class _Reward(gym.RewardWrapper[Any, Any], gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env[Any, Any], **arguments: Any) -> None:
        if not isinstance(getattr(env, "unwrapped", None), SchedulingEnv):
            raise InputError(
                f"{type(self).__name__} wraps a single environment of nsb_gym, found "
                f"{type(getattr(env, 'unwrapped', env)).__name__}; a vector one takes reward="
            )
        gym.utils.RecordConstructorArgs.__init__(self, **arguments)
        gym.RewardWrapper.__init__(self, env)

    def _totals(self) -> Totals:
        inner: Any = self.unwrapped
        return _Totals._make(inner._batch.rows.totals.item(0))


class BacklogReward(_Reward):
    """Minus the packets left after service, before the next slot's arrivals."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)

    def reward(self, reward: SupportsFloat) -> float:
        return rewards.backlog_reward(self._totals())


class ThroughputReward(_Reward):
    """The packets served."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)

    def reward(self, reward: SupportsFloat) -> float:
        return rewards.throughput_reward(self._totals())


class DriftReward(_Reward):
    """Minus the change in the sum of squared queues, from one observation to the next."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)

    def reward(self, reward: SupportsFloat) -> float:
        return rewards.drift_reward(self._totals())


class EvacuationReward(_Reward):
    """−1 a slot, plus `shaping · (Δ before − gamma · Δ after)`.

    The shaping is potential-based: with the learner's discount as `gamma`, it leaves the optimal
    policy unchanged. `shaping=True` means 1.
    """

    def __init__(self, env: gym.Env[Any, Any], shaping: float = 0.0, gamma: float = 1.0) -> None:
        self.shaping = real_number(
            "shaping", int(shaping) if isinstance(shaping, bool) else shaping
        )
        self.gamma = real_number("gamma", gamma, 0, 1)
        super().__init__(env, shaping=self.shaping, gamma=self.gamma)

    def reward(self, reward: SupportsFloat) -> float:
        return rewards.evacuation_reward(self._totals(), self.shaping, self.gamma)
