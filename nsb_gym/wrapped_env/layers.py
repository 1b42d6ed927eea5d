"""What a wrapper may change.

A wrapper is known by the classes that its `step` and `reset` come from. If one of them is not
listed here, it may change anything, which costs time and never a wrong figure.
"""

from types import MethodType
from typing import Any, NamedTuple

import gymnasium as gym

from nsb_gym.wrapped_env.restoring import Hook

_LIBRARIES = ("gymnasium", "nsb_gym", "stable_baselines3")

# These would cut a run short, or write it into the user's records, so a run passes them by.
_MUTED = {"Monitor", "RecordVideo", "TimeLimit"}
# These pass actions and observations on as they are.
_PASSIVE = _MUTED | {
    *("Env", "SchedulingEnv", "Wrapper", "RewardWrapper", "NormalizeReward", "Autoreset"),
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    *("HumanRendering", "RenderCollection"),
    *("VectorEnv", "VectorWrapper", "VectorRewardWrapper", "DictInfoToList"),
    *("VecEnv", "VecEnvWrapper", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}
# These change only observations.
_OBSERVING = {
    *("ObservationWrapper", "DelayObservation", "FrameStackObservation", "TimeAwareObservation"),
    *("VecFrameStack", "VecNormalize"),
}
_KNOWN = _PASSIVE | _OBSERVING
# These write the same actions in another way.
_RECODING = (gym.wrappers.ClipAction, gym.wrappers.RescaleAction)
# The stock subclasses of RewardWrapper, for where only a name can be seen.
_REWARDS = {
    *("BacklogReward", "DriftReward", "EvacuationReward", "ThroughputReward"),
    *("ClipReward", "TransformReward"),
}


class Layer(NamedTuple):
    wrapper: Any
    kinds: frozenset[str]  # the libraries' classes that it derives from
    steps: bool  # Its `step` is unknown.
    resets: bool  # Its `reset` is unknown.
    observes: bool  # It is known to change observations.
    recodes: bool
    masks: bool  # It has `action_masks` of its own.

    @property
    def name(self) -> str:
        return type(self.wrapper).__name__

    @property
    def harmless(self) -> bool:
        """Whether the network is known to do the same without it."""
        return not (self.steps or self.resets or self.masks)

    @property
    def passive(self) -> bool:
        """Whether a policy is, too."""
        return self.harmless and not (self.observes or self.recodes)

    @property
    def is_model_input(self) -> bool:
        """Whether it is a VecNormalize or a VecFrameStack, whose work can be done for a model."""
        return self.harmless and self.observes and "VecEnv" in self.kinds

    def mute(self) -> None:
        """Let `step` and `reset` go straight through, if a run is to pass it by."""
        if self.harmless and self.kinds & _MUTED:
            self.wrapper.step = MethodType(gym.Wrapper.step, self.wrapper)
            self.wrapper.reset = MethodType(gym.Wrapper.reset, self.wrapper)


def layers_of(env: Any) -> list[Layer]:
    """The wrappers, outermost first, and the environment itself if its methods were replaced."""
    layers = []
    while isinstance(env, gym.Wrapper):
        layers.append(layer_of(env))
        env = env.env
    inner = layer_of(env)._replace(masks=False)
    return layers if inner.harmless else [*layers, inner]


def layer_of(wrapper: Any) -> Layer:
    kinds = frozenset(filter(None, map(_library_name, type(wrapper).__mro__)))
    recodes = type(wrapper) in _RECODING and _function(wrapper, "step") is type(wrapper).step
    steps = not (recodes or all(_is_known(wrapper, n) for n in ("step", "step_async", "step_wait")))
    observes = bool(kinds & _OBSERVING) and ("VecNormalize" not in kinds or wrapper.norm_obs)
    masks = _function(wrapper, "action_masks") is not None
    return Layer(wrapper, kinds, steps, not _is_known(wrapper, "reset"), observes, recodes, masks)


def is_passive_name(name: str) -> bool:
    """For a wrapper in another process."""
    return name in _PASSIVE | _REWARDS


def _library_name(kind: type) -> str | None:
    return kind.__name__ if kind.__module__.partition(".")[0] in _LIBRARIES else None


def _function(wrapper: Any, name: str) -> Any:
    """What a method calls, or None. `vars(wrapper)` would slow its attributes for good."""
    try:
        method = object.__getattribute__(wrapper, name)
    except AttributeError:
        return None
    while isinstance(method, Hook):
        method = method.method
    return getattr(method, "__func__", method)


def _is_known(wrapper: Any, name: str) -> bool:
    usual = getattr(type(wrapper), name, None), getattr(gym.Wrapper, name, None)
    owners = (kind for kind in type(wrapper).__mro__ if name in vars(kind))
    is_listed = all(_library_name(kind) in _KNOWN for kind in owners)
    return is_listed and _function(wrapper, name) in usual
