"""The rewards, as functions of a step's totals. `reward=` and the wrappers both call these."""

import math
from dataclasses import dataclass

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.checks import real_number
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import QueueingNetwork
from nsb_gym.dynamics.state import State, Totals
from nsb_gym.dynamics.user_inputs import UserFunction
from nsb_gym.errors import InputError, one_of
from nsb_gym.network.flows import OUT

# A reward's number is its place here.
REWARDS = {
    "backlog": "minus the packets left after service",
    "evacuation": "−1 a slot",
    "throughput": "packets served",
    "drift": "minus the change in the sum of squared queues",
    "shaped_evacuation": "−1 for each slot in which Δ does not fall",
    "loss": "minus the packets dropped",
}


@kernel
def backlog_reward(totals: Totals) -> float:
    return float(-totals.left * totals.elapsed)


@kernel
def evacuation_reward(totals: Totals, shaping: float, gamma: float) -> float:
    """−1 a slot, shaped by the potential `−shaping · Δ` for a learner that discounts by `gamma`."""
    return shaping * (totals.peak_before - gamma * totals.peak) - totals.elapsed


@kernel
def throughput_reward(totals: Totals) -> float:
    return float(totals.served)


@kernel
def drift_reward(totals: Totals) -> float:
    return 0.0 - totals.drift


@kernel
def numbered_reward(number: int, totals: Totals) -> float:
    if number == 0:
        return backlog_reward(totals)
    if number == 1:
        return evacuation_reward(totals, 0.0, 1.0)
    if number == 2:
        return throughput_reward(totals)
    if number == 3:
        return drift_reward(totals)
    if number == 4:
        return evacuation_reward(totals, 1.0, 1.0)
    return float(-totals.dropped)


@dataclass(frozen=True, slots=True)
class Slot:
    """What a user's reward function is told. The arrays are the function's to keep.

    Each has an entry for each link. Under flows, `queues` and `dropped` have one for each queue,
    `arrived` for each flow, and `sent` for each move.
    """

    number: int
    schedule: Ints  # 1 for the links that were active
    served: Ints  # the packets that each link delivered to their destination
    queues: Ints  # the packets left after service
    arrived: Ints  # the packets that came after that, whether or not they found room
    failed: Ints  # 1 for the active links whose transmission failed
    dropped: Ints  # the packets that found each queue full
    sent: Ints  # the packets that crossed

    @classmethod
    def of(cls, queueing: QueueingNetwork, state: State) -> "Slot":
        """The slot that has just left this state, which is itemised."""
        served = state.sent.copy()
        if queueing.flows is not None:
            link, _, _, target = queueing.flows.moves.T
            served = np.zeros_like(state.schedule)
            np.add.at(served, link[target == OUT], state.sent[target == OUT])
        # A queue that dropped forwarded packets was full, and admitted no arrival.
        admitted = np.maximum(queueing.at_entries(state.arrived) - state.dropped, 0)
        report = (part.copy() for part in (state.arrived, state.failed, state.dropped, state.sent))
        number = int(state.totals["slot"]) - 1
        return cls(number, state.schedule.copy(), served, state.queues - admitted, *report)


class UserReward(UserFunction):
    """A callable `reward(slot)` that returns a number."""

    usage, n_parameters = "a reward function is called as reward(slot)", 1

    def __call__(self, slot: Slot) -> float:
        name = f'the reward function "{self}" in slot {slot.number}'
        try:
            value = self.call(slot)
        except Exception as error:
            raise InputError(f"{name} raised {type(error).__name__}: {error}") from error
        return real_number(f"the value of {name}", value, -math.inf)


def as_reward(reward: object) -> str | UserReward:
    """Interpret the `reward` argument of an environment."""
    return UserReward(reward) if callable(reward) else one_of("reward", reward, REWARDS)
