"""Small networks, and what makes their features.

The arithmetic is +, −, ×, ÷ and square roots, which round the same way on every machine.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.compiling import kernel

HIDDEN = 6


class Layers(NamedTuple):
    """A network with one layer of rectified units. The outputs also see the features."""

    hidden: Floats  # (HIDDEN, features)
    output: Floats  # (outputs, features + HIDDEN)
    units: Floats  # (HIDDEN,) scratch


def make_layers(weights: Mapping[str, Floats], name: str) -> Layers:
    return Layers(weights[f"{name}_hidden"], weights[f"{name}_output"], np.zeros(HIDDEN))


def record(*fields: str) -> np.dtype[np.void]:
    return np.dtype([(field, np.float64) for field in fields], align=True)


def tightness(load: Floats) -> Floats:
    """It rises steeply to 1, as the load nears that of the busiest."""
    return 0.1 / (1.1 - load)


@kernel
def centred(share: float) -> float:
    return 2.0 * share - 1.0


@kernel
def balance(value: float, reference: float) -> float:
    """−1 where `value` is far below `reference`, 0 where they are equal, and 1 far above."""
    return (value - reference) / (value + reference)


@kernel
def positive(value: float) -> float:
    """Like exp near 0, but it grows and decays only as a power."""
    return 1.0 + value if value > 0 else 1.0 / (1.0 - value)


@kernel
def activate(layers: Layers, features: tuple[float, ...]) -> None:
    for unit in range(HIDDEN):
        total = 0.0
        for index in range(len(features)):
            total += layers.hidden[unit, index] * features[index]
        layers.units[unit] = max(total, 0.0)


@kernel
def output(layers: Layers, row: int, features: tuple[float, ...]) -> float:
    total = 0.0
    for index in range(len(features)):
        total += layers.output[row, index] * features[index]
    for unit in range(HIDDEN):
        total += layers.output[row, len(features) + unit] * layers.units[unit]
    return total
