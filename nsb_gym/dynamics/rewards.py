"""The rewards, as functions of a step's totals. `reward=` and the wrappers both call these."""

from nsb_gym.compiling import kernel
from nsb_gym.dynamics.state import Totals

# A reward's number is its place here.
REWARDS = {
    "backlog": "minus the packets left after service",
    "evacuation": "−1 a slot",
    "throughput": "packets served",
    "drift": "minus the change in the sum of squared queues",
    "shaped_evacuation": "−1 for each slot in which Δ does not fall",
}


@kernel
def backlog_reward(totals: Totals) -> float:
    return float((totals.arrived - totals.backlog) * totals.elapsed)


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
    return evacuation_reward(totals, 1.0, 1.0)
