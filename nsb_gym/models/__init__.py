"""Trained networks, and the files that hold them. `GraphNetwork` needs only torch."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from nsb_gym.errors import InputError

__all__ = ["GraphNetwork"]

if TYPE_CHECKING:
    from nsb_gym.models.graph_network import GraphNetwork
else:

    def __getattr__(name):
        """Import torch on first use, as reading a training folder needs none."""
        if name != "GraphNetwork":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        require_torch(libraries=())
        from nsb_gym.models.graph_network import GraphNetwork

        return GraphNetwork


class MissingExtraError(ImportError, InputError):
    """An ImportError for programs, which the command prints as it does any bad input."""


def require_torch(
    libraries: tuple[str, ...] = ("stable_baselines3", "sb3_contrib", "tensorboard"),
) -> None:
    for module in ("torch", *libraries):
        if find_spec(module) is None:
            raise MissingExtraError(
                f"training and saved models need the train extra, and {module} is not installed; "
                'run pip install ".[train]" in a clone of nsb-gym',
                name=module,
            )
