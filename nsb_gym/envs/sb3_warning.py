"""Noticing a learner that is about to go wrong in silence. It imports no learning library."""

import sys
import warnings
from types import FrameType
from typing import Any


def warn_of_cut_observations() -> None:
    """Warn if this reset begins a `learn` that needs `nsb_gym.sb3.store_floats`.

    Stable-Baselines3 tells an environment nothing of its model, so it is found among the callers.
    """
    frame: FrameType | None = sys._getframe() if "stable_baselines3" in sys.modules else None
    while frame is not None and frame.f_code.co_name != "_setup_learn":
        frame = frame.f_back
    if frame is not None and _cuts(frame.f_locals.get("self")):
        warnings.warn(
            'VecNormalize makes fractions of observation="state", which this model would store '
            "and learn from as integers; call nsb_gym.sb3.store_floats(model) before learn, or "
            'use observation="features"',
            stacklevel=2,
        )


def _cuts(model: Any) -> bool:
    buffer = getattr(model, "rollout_buffer", None)
    normaliser = None if buffer is None else model.get_vec_normalize_env()
    if buffer is None or normaliser is None or not normaliser.norm_obs:
        return False
    keys = normaliser.norm_obs_keys or ()
    stored = getattr(buffer.observation_space, "spaces", {})
    return any(stored[key].dtype.kind == "i" for key in keys if key in stored)
