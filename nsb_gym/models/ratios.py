"""The distribution of a general network's weights, of links or of moves."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

# The logarithm of the lightest weight of a ready link, which is still a float32.
LIGHTEST = -80.0


class Ratios(Distribution):
    """Log-normal weights of the ready links, scaled so that the largest is 1. The others are 0.

    Weights span a wide range, so noise must be a share of each, and none may be clipped. Only their
    ratios decide a schedule, so the density is that of the logarithms less their mean.
    """

    has_rsample = True

    def __init__(self, logs: Tensor, ready: Tensor, log_std: Tensor) -> None:
        super().__init__(logs.shape[:1], logs.shape[1:], validate_args=False)
        self._logs, self._ready, self._log_std = logs, ready, log_std
        self._count = ready.sum(1).clamp_min(1)

    @property
    def mode(self) -> Tensor:
        return self._weights(self._logs)

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        noise = torch.randn_like(self._logs.expand(*sample_shape, -1, -1))
        return self._weights(self._logs + self._log_std.exp() * noise)

    def log_prob(self, actions: Tensor) -> Tensor:
        noise = (actions.clamp_min(math.exp(LIGHTEST)).log() - self._logs) * self._ready
        noise = (noise - (noise.sum(-1) / self._count)[..., None]) * self._ready
        squares = (noise / self._log_std.exp()).square().sum(-1)
        return (self._count - 1 - squares) / 2 - self.entropy()

    def entropy(self) -> Tensor:
        return (self._count - 1) * (self._log_std + math.log(2 * math.pi * math.e) / 2)

    def _weights(self, logs: Tensor) -> Tensor:
        logs = logs.masked_fill(~self._ready, torch.finfo(logs.dtype).min)
        return (logs - logs.amax(-1, keepdim=True)).clamp_min(LIGHTEST).exp() * self._ready
