"""Training with Stable-Baselines3. This is the only part of the package that imports torch."""

from importlib.util import find_spec as _find_spec

from nsb_gym.errors import InputError as _InputError


class _MissingExtraError(ImportError, _InputError):
    """An ImportError for programs, which the command prints as it does any bad input."""


for _module in ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"):
    if _find_spec(_module) is None:
        raise _MissingExtraError(
            f"training and saved models need the train extra, and {_module} is not installed; "
            'run pip install ".[train]" in a clone of nsb-gym',
            name=_module,
        )

from nsb_gym.sb3.graph_policy import GraphPolicy  # noqa: E402
from nsb_gym.sb3.imitation import imitate  # noqa: E402
from nsb_gym.sb3.training import TrainingResult, train  # noqa: E402
from nsb_gym.sb3.vec_env import make_vec_env  # noqa: E402

__all__ = ["GraphPolicy", "TrainingResult", "imitate", "make_vec_env", "train"]
