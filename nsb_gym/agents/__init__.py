"""The one way in which anything that a user calls a policy acts."""

from typing import Any

import cloudpickle

from nsb_gym.envs.env import SchedulingEnv
from nsb_gym.envs.task import Task
from nsb_gym.envs.view import TaskView


def _single(self: Any, task: Task) -> SchedulingEnv:
    """A new single environment with this one's id."""
    env = SchedulingEnv(task)
    env.spec = self.spec
    return env


def _pickled(self: Any) -> bytes | str:
    """For the parent of a worker process. It returns a failure, as raising ends the worker."""
    try:
        return cloudpickle.dumps(self)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


# `wrapped_env` asks these of an environment.
TaskView._single, TaskView._pickled = _single, _pickled  # type: ignore[attr-defined]
