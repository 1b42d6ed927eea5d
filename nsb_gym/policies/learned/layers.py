"""Small networks, and what makes their features.

The arithmetic is +, −, ×, ÷ and square roots, which round the same way on every machine.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.compiling import kernel
from nsb_gym.compiling.intrinsics import product_above

HIDDEN = 6
UNIT_FLOORS = (0.0,) * HIDDEN


class Layers(NamedTuple):
    """A network with one layer of rectified units. The outputs also see the features."""

    hidden: Floats  # (features, HIDDEN)
    output: Floats  # (features + HIDDEN, outputs)
    floors: tuple[float, ...]  # −∞ for each output


def make_layers(weights: Mapping[str, Floats], name: str) -> Layers:
    """It shares the arrays of `weights` if they are in Fortran's order."""
    hidden, output = (weights[f"{name}_{part}"].T for part in ("hidden", "output"))
    floors = (-np.inf,) * output.shape[1]
    return Layers(np.ascontiguousarray(hidden), np.ascontiguousarray(output), floors)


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
def outputs(layers: Layers, features: tuple[float, ...]) -> tuple[float, ...]:
    units = product_above(features, layers.hidden, UNIT_FLOORS)
    return product_above(features + units, layers.output, layers.floors)
