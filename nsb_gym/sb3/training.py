"""A training run: rounds of PPO, each validated and saved, and then the comparison with NSB.

A round starts new episodes and takes all its randomness from the seed and its own number. So a
checkpoint needs no state of the environments, and a resumed run ends exactly as an unbroken one.
"""

import json
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.utils import ConstantSchedule, set_random_seed

from nsb_gym.agents.resolving import make_policy
from nsb_gym.dynamics.arrivals import Trace
from nsb_gym.envs.env import task_of
from nsb_gym.envs.task import Task
from nsb_gym.envs.vector import SchedulingVectorEnv
from nsb_gym.errors import InputError
from nsb_gym.evaluation.comparison import DEFAULT_SLOTS, benchmark_of, compare
from nsb_gym.evaluation.drivers import Progress
from nsb_gym.evaluation.results import Comparison
from nsb_gym.evaluation.simulation import check_length
from nsb_gym.models.folder import CHECKPOINT, FORMAT, MODEL, RESULT, TENSORBOARD
from nsb_gym.models.predictor import Predictor
from nsb_gym.randomness import make_key
from nsb_gym.sb3 import learner
from nsb_gym.sb3.board import Board
from nsb_gym.sb3.claiming import claim, describe_run
from nsb_gym.sb3.imitation import imitate
from nsb_gym.sb3.pairing import paired_seeds
from nsb_gym.sb3.settings import Settings, interpret
from nsb_gym.sb3.validation import metric_of, score_model, score_nsb
from nsb_gym.sb3.vec_env import SchedulingVecEnv
from nsb_gym.text import terminal_text, write_atomically

# Every seed that training or validation gives an environment is at least this.
FIRST_PRIVATE_SEED = 2**62

Point = dict[str, Any]


@dataclass(frozen=True)
class TrainingResult:
    """What `train` leaves behind.

    Attributes:
        folder: the saved model, as `make_policy`, `simulate` and `compare` take it.
        curve: for each round, its `steps`, `cpu_seconds` so far, and the validation scores of the
            `model` and of `nsb`.
        best_steps: the steps of the round whose model was kept.
        comparison: that model, as `"trained"`, and NSB, on seeds that no round used.
        metric: what those scores are: `mean_backlog`, `evacuation_time`, or the `cost` under a
            reward function.
    """

    folder: Path
    curve: tuple[Point, ...]
    best_steps: int
    comparison: Comparison
    metric: str = "mean_backlog"

    def to_dict(self) -> dict[str, Any]:
        """The contents of `result.json`."""
        record = {"format": FORMAT, "best_steps": self.best_steps, "curve": list(self.curve)}
        return record | {"metric": self.metric, "comparison": self.comparison.to_dict()}


def train(
    out: str | os.PathLike[str],
    recipe: str | os.PathLike[str] | None = None,
    *,
    progress: Progress | None = None,
    log: Callable[[str], None] | None = None,
    **arguments: Any,
) -> TrainingResult:
    """Train a scheduler into the folder `out`, or resume the run that it holds.

    Args:
        recipe: a TOML file of `arguments`. Those given here win.
        progress: is called now and then with the share of the steps that is done.
        log: is called with a line of text after each round, as `print` could be.
        arguments: `objective` or an `env` id, the environment's arguments, such as `topology` and
            `load`, and the learner's settings, such as `steps`, `seed` and `warm_start`.
    """
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError("out must name a folder for the run")
    folder, (env, settings) = Path(out).expanduser(), interpret(recipe, arguments)
    task, (slots, warmup) = task_of(env), _comparison_length(env, settings)
    teacher = None
    if settings.warm_start is not None and not (folder / CHECKPOINT).exists():
        teacher = make_policy(settings.warm_start, env, _private_seed("teacher", settings.seed))
    with _tuned_process(), claim(folder, describe_run(task, settings)):
        run = _Run(folder, task, settings, progress or _ignore, log or _ignore)
        run.complete(teacher)
        run.log(f"Comparing the model of step {run.best['steps']:,} with NSB, on new seeds.")
        comparison = compare(env, {"trained": folder, "nsb": "nsb"}, settings.seeds, slots, warmup)
        curve = tuple({k: v for k, v in point.items() if k != "ppo"} for point in run.curve)
        result = TrainingResult(folder, curve, run.best["steps"], comparison, run.metric)
        write_atomically(folder / RESULT, json.dumps(result.to_dict(), indent=2) + "\n")
    return result


class _Run:
    def __init__(
        self,
        folder: Path,
        task: Task,
        settings: Settings,
        progress: Progress,
        log: Callable[[str], None],
    ) -> None:
        self.folder, self.task, self.settings = folder, task, settings
        self.progress, self.log = progress, log
        self.metric = metric_of(task)
        first = _private_seed("validation")
        self.validation_seeds = range(first, first + settings.validation_seeds)
        self.env = SchedulingVecEnv(
            SchedulingVectorEnv(
                settings.n_envs, task, autoreset_mode=AutoresetMode.SAME_STEP, threads=1
            )
        )
        start = _private_seed("weights", settings.seed) % 2**32
        self.model = learner.make_model(task, settings, self.env, start)
        self.curve: list[Point] = []
        self.cut_steps = 0  # Those learned from observations that were cut to integers.
        if (folder / CHECKPOINT).exists():
            self._resume()

    def _resume(self) -> None:
        """A checkpoint without `cut_steps` comes from a version that lacked `store_floats`."""
        notes = learner.restore(self.model, self.folder / CHECKPOINT)
        self.curve, steps, name = notes["curve"], notes["steps"], terminal_text(self.folder)
        self.cut_steps = notes.get("cut_steps", steps if self.task.observation == "state" else 0)
        self.log(f"Resuming {name} at step {steps:,}.")
        if self.cut_steps:
            warnings.warn(
                f"{name} was begun by an earlier nsb-gym, which learned its first "
                f"{self.cut_steps:,} steps from observations cut to integers. Its scores are true, "
                "but expect a better model from training into a new folder",
                stacklevel=4,
            )

    @property
    def best(self) -> Point:
        """The round with the lowest validation score, and of those the last."""
        return min(reversed(self.curve), key=lambda point: point["model"])

    def complete(self, teacher: Any) -> None:
        """Run the rounds that are left. Round 0 has no PPO: it is the warm start, if any."""
        ends = [0, *self.settings.rounds()]
        nsb = self.curve[0]["nsb"] if self.curve else score_nsb(self.task, self.validation_seeds)
        with closing(Board(self.folder / TENSORBOARD, self.metric, self.curve)) as board:
            for number in range(len(self.curve), len(ends)):
                began = time.process_time() - (self.curve[-1]["cpu_seconds"] if number else 0)
                self._reseed(number)
                if number:
                    self._learn(ends[number], ends[-1])
                elif teacher is not None:
                    self.log(f"Imitating {terminal_text(self.settings.warm_start)}.")
                    imitate(self.model, teacher, self.settings.warm_start_steps)
                point = {"steps": ends[number], "model": self._validate(), "nsb": nsb}
                point["cpu_seconds"] = round(time.process_time() - began, 2)
                self.curve.append(point | {"ppo": self._diagnostics()})
                self._save()
                board.add(self.curve[-1])
                self.log(self._summary(point, ends[-1]))

    def _reseed(self, number: int) -> None:
        first = _private_seed("round", self.settings.seed, number)
        set_random_seed(first % 2**32)
        self.env.seed(first)
        if self.settings.paired:
            self.env._seeds = paired_seeds(first, self.env.num_envs)
        self.model._last_obs = None  # So `learn` resets the environments.
        self.model.ep_info_buffer = None

    def _learn(self, end: int, total: int) -> None:
        """The learning rate falls in a line from round to round."""
        model, settings = self.model, self.settings

        def report(*_: Any) -> bool:
            self.progress(model.num_timesteps / total)
            return True

        rate = settings.learning_rate * (1 - model.num_timesteps / total)
        model.lr_schedule = ConstantSchedule(rate)
        steps = end - model.num_timesteps
        model.learn(steps, ConvertCallback(report), log_interval=None, reset_num_timesteps=False)

    def _validate(self) -> float:
        policy, statistics = self.model.policy, learner.normalisation(self.model)
        predictor = Predictor(self.task, policy, statistics)
        return score_model(predictor, self.task, self.validation_seeds)

    def _diagnostics(self) -> dict[str, float]:
        """What PPO recorded of its last update."""
        values = self.model.logger.name_to_value
        return {name: float(value) for name, value in values.items() if math.isfinite(value)}

    def _save(self) -> None:
        """The checkpoint goes last: a kill before it repeats the round, to the same model."""
        if self.best is self.curve[-1]:
            learner.save(self.model, self.folder / MODEL)
        learner.save(
            self.model, self.folder / CHECKPOINT, curve=self.curve, cut_steps=self.cut_steps
        )

    def _summary(self, point: Point, total: int) -> str:
        model, nsb = point["model"], point["nsb"]
        versus = f" ({(model - nsb) / abs(nsb):+.1%} vs NSB)" if nsb else ""
        steps = f"{point['steps']:,}".rjust(len(f"{total:,}"))
        return f"step {steps} of {total:,}: {self.metric.replace('_', ' ')} {model:,.2f}{versus}"


def _private_seed(*labels: int | str) -> int:
    """A seed far from those that `compare` and the suite use, with room to count on from it."""
    return FIRST_PRIVATE_SEED + int(make_key("training", *labels)) // 8


def _comparison_length(env: Any, settings: Settings) -> tuple[int | None, int | None]:
    """The slots and warm-up of the final comparison, checked before training starts."""
    task, slots = task_of(env), settings.slots
    if task.rules.evacuation or benchmark_of(env) or isinstance(task.arrivals, Trace):
        check_length(env, slots, 0)
        return slots, None
    slots = slots or DEFAULT_SLOTS
    return check_length(env, slots, slots // 2)


@contextmanager
def _tuned_process() -> Iterator[None]:
    """One torch thread: the networks are too small for more, and results depend on the count."""
    # Once glibc has freed a block this large, it reuses smaller ones and stops mapping each anew.
    np.empty(30 * 2**20, np.uint8)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _ignore(_: object) -> None:
    pass
