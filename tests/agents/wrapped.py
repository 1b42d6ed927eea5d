"""Wrappers as users write them."""

import gymnasium as gym
import numpy as np


class ThreeRadios(gym.ActionWrapper):
    def action(self, action):
        return action * (np.cumsum(action > 0) <= 3)


class LateOutage(gym.Wrapper):
    """From its 50th step ever, one link in four is down."""

    steps = 0

    def step(self, action):
        self.steps += 1
        if self.steps >= 50:
            action = action * (np.arange(len(action)) % 4 > 0)
        return self.env.step(action)


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Lighter(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"load": 0.7, "backlog": 2})


class Configuring(gym.Wrapper):
    def reset(self, **arguments):
        self.unwrapped.configure(load=0.7, backlog=2)
        return super().reset(**arguments)


class Rising(gym.Wrapper):
    load = 0.3

    def reset(self, *, seed=None, options=None):
        self.load += 0.1
        return self.env.reset(seed=seed, options={"load": self.load})


class Seedless(gym.Wrapper):
    def reset(self, **arguments):
        return self.env.reset()


class Idling(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        self.env.reset(seed=seed, options=options)
        for _ in range(5):
            observation, *_, info = self.env.step(0 * self.action_space.sample())
        return observation, info


class Shaped(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rewards = []

    def reset(self, *, seed=None, options=None):
        self.rewards.append(None)
        return self.env.reset(seed=seed, options=options)

    def step(self, action):
        observation, reward, terminated, truncated, info = super().step(action)
        self.rewards.append(reward)
        return observation, self._shape(reward, info), terminated, truncated, info

    def _shape(self, reward, info):
        return reward - info["rejected"] * self.unwrapped.network.n_links


class OneLink(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(env.action_space.n)

    def action(self, action):
        return np.arange(self.action_space.n) == action


class Tenth(gym.Wrapper):
    """Scales flat observations, without being an ObservationWrapper."""

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return observation / 10, info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation / 10, *rest


class Noisy(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rng = np.random.default_rng(1)

    def observation(self, observation):
        return observation * self.rng.integers(2, size=len(observation)).astype(np.float32)


class Beneath(gym.Wrapper):
    """Every third step, it first idles the bare environment for a step."""

    def __init__(self, env):
        super().__init__(env)
        self.count = {"steps": 0}

    def step(self, action):
        self.count["steps"] += 1
        if self.count["steps"] % 3 == 0:
            space = self.unwrapped.action_space
            self.unwrapped.step(np.zeros(space.shape, space.dtype))
        return self.env.step(action)
