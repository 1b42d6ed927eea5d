"""The environment's share of the CPU time of `nsb-gym train` with its defaults.

Run it as `python baselines/training_share.py [STEPS]`. The target is under 15%.
"""

import sys
import tempfile
import time
from unittest import mock

from nsb_gym import sb3
from nsb_gym.sb3.training import _Run
from nsb_gym.sb3.vec_env import SchedulingVecEnv

BRIEF_CHECKS = {"validation_seeds": 1, "seeds": 1, "slots": 10}


def training_share(steps: int = 131_072) -> dict[str, float]:
    """CPU microseconds for each step, in the `VecEnv` and in all of PPO, and their ratio."""
    seconds = {}

    def timing(owner: type, name: str):
        method = getattr(owner, name)

        def timed(*arguments):
            began = time.process_time()
            result = method(*arguments)
            seconds[name] = seconds.get(name, 0) + time.process_time() - began
            return result

        return mock.patch.object(owner, name, timed)

    with tempfile.TemporaryDirectory() as folder:
        sb3.train(f"{folder}/loading", steps=1, **BRIEF_CHECKS)  # Compiles or loads the kernels.
        with timing(SchedulingVecEnv, "step_wait"), timing(_Run, "_learn"):
            steps = sb3.train(f"{folder}/timed", steps=steps, **BRIEF_CHECKS).curve[-1]["steps"]
    return {
        "environment_us": 1e6 * seconds["step_wait"] / steps,
        "training_us": 1e6 * seconds["_learn"] / steps,
        "share": seconds["step_wait"] / seconds["_learn"],
    }


if __name__ == "__main__":
    found = training_share(*map(int, sys.argv[1:]))
    print(
        f"The environment takes {found['environment_us']:.1f} of {found['training_us']:.1f} "
        f"CPU microseconds a step: {found['share']:.1%} of the training time."
    )
