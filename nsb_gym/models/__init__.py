"""Trained networks, and the files that hold them. All but `folder` need the train extra."""

from importlib.util import find_spec

from nsb_gym.errors import InputError


class MissingExtraError(ImportError, InputError):
    """An ImportError for programs, which the command prints as it does any bad input."""


def require_torch() -> None:
    for module in ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"):
        if find_spec(module) is None:
            raise MissingExtraError(
                f"training and saved models need the train extra, and {module} is not installed; "
                'run pip install ".[train]" in a clone of nsb-gym',
                name=module,
            )
