"""A training run: rounds of PPO, each validated and saved, and then a comparison.

A round starts new episodes and takes all its randomness from the seed and its own number. So a
checkpoint needs no state of the environments, and a resumed run ends exactly as an unbroken one.
Several topologies take turns, a rollout each.
"""

import json
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.utils import ConstantSchedule, set_random_seed

from nsb_gym.agents.resolving import make_policy
from nsb_gym.envs.env import task_of
from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError
from nsb_gym.evaluation.comparison import benchmark_of, compare, study_length
from nsb_gym.evaluation.drivers import Progress
from nsb_gym.evaluation.results import Comparison
from nsb_gym.models.folder import CHECKPOINT, MODEL, RESULT, TENSORBOARD
from nsb_gym.models.predictor import Predictor
from nsb_gym.randomness import make_key
from nsb_gym.sb3 import learner
from nsb_gym.sb3.board import Board
from nsb_gym.sb3.imitation import imitate
from nsb_gym.sb3.pairing import paired_seeds
from nsb_gym.sb3.run_folder import claim, describe_run
from nsb_gym.sb3.settings import Settings, interpret
from nsb_gym.sb3.validation import metric_of, reference_of, score_model, score_rule
from nsb_gym.text import terminal_text, write_atomically

# Every seed that training or validation gives an environment is at least this.
FIRST_PRIVATE_SEED = 2**62
RESULT_FORMAT = 1
ON_SUITE_SEEDS = (
    "This result is on the suite's seeds, so choosing settings by it would be tuning on them. "
    "While you try settings, add --seeds 10 (or seeds=10), which compares on seeds 0 to 9. Then "
    "repeat the chosen run without it: that trains no further, and gives the suite's result."
)

Point = dict[str, Any]


@dataclass(frozen=True)
class TrainingResult:
    """What `train` leaves behind.

    Attributes:
        folder: the saved model, as `make_policy`, `simulate` and `compare` take it.
        curve: for each round, its `steps`, `cpu_seconds` so far, and the validation scores of the
            `model` and of the reference, `nsb` or `node-pressure`, as means over the topologies.
        best_steps: the steps of the round whose model was kept.
        comparison: that model, as `"trained"`, and the reference, on seeds that no round used.
        metric: what those scores are: `mean_backlog`, `evacuation_time`, or the `cost` under a
            reward function.
        comparisons: one for each topology, of which `comparison` is the first.
    """

    folder: Path
    curve: tuple[Point, ...]
    best_steps: int
    comparison: Comparison
    metric: str = "mean_backlog"
    comparisons: tuple[Comparison, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The contents of `result.json`."""
        record = {"format": RESULT_FORMAT, "best_steps": self.best_steps, "curve": list(self.curve)}
        record |= {"metric": self.metric, "comparison": self.comparison.to_dict()}
        if len(self.comparisons) > 1:
            record["comparisons"] = [comparison.to_dict() for comparison in self.comparisons]
        return record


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
            `load`, and the learner's settings, such as `steps`, `seed` and `warm_start`. With a
            list of names, paths or graphs as `topology`, one model is fitted to them all.
    """
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError("out must name a folder for the run")
    folder, (envs, settings) = Path(out).expanduser(), interpret(recipe, arguments)
    tasks = [task_of(env) for env in envs]
    lengths = [study_length(env, benchmark_of(env), settings.slots) for env in envs]
    teachers = []
    if settings.warm_start is not None and not (folder / CHECKPOINT).exists():
        seed = _private_seed("teacher", settings.seed)
        teachers = [make_policy(settings.warm_start, env, seed) for env in envs]
    with _tuned_process(), claim(folder, describe_run(tasks, settings)):
        run = _Run(folder, tasks, settings, progress or _ignore, log or _ignore)
        run.complete(teachers)
        on_suite = settings.seeds is None and any(map(benchmark_of, envs))
        seeds = "the suite's seeds" if on_suite else "new seeds"
        policies = {"trained": folder, run.reference: run.reference}
        run.log(f"Comparing the model of step {run.best['steps']:,} with {run.label}, on {seeds}.")
        compared = tuple(
            compare(env, policies, settings.seeds, *length, reference=run.reference)
            for env, length in zip(envs, lengths, strict=True)
        )
        curve = tuple({k: v for k, v in point.items() if k != "ppo"} for point in run.curve)
        result = TrainingResult(folder, curve, run.best["steps"], compared[0], run.metric, compared)
        write_atomically(folder / RESULT, json.dumps(result.to_dict(), indent=2) + "\n")
    if on_suite:
        run.log(ON_SUITE_SEEDS)
    return result


class _Run:
    def __init__(
        self,
        folder: Path,
        tasks: Sequence[Task],
        settings: Settings,
        progress: Progress,
        log: Callable[[str], None],
    ) -> None:
        self.folder, self.tasks, self.settings = folder, tasks, settings
        self.progress, self.log = progress, log
        self.metric, self.reference = metric_of(tasks[0]), reference_of(tasks[0])
        self.label = "NSB" if self.reference == "nsb" else self.reference
        first = _private_seed("validation")
        self.validation_seeds = range(first, first + settings.validation_seeds)
        start = _private_seed("weights", settings.seed) % 2**32
        self.models = learner.make_models(tasks, settings, start)
        self.curve: list[Point] = []
        self.cut_steps = 0  # Those learned from observations that were cut to integers.
        if (folder / CHECKPOINT).exists():
            self._resume()

    def _resume(self) -> None:
        """A checkpoint without `cut_steps` comes from a version that lacked `store_floats`."""
        notes = learner.restore(self.models, self.folder / CHECKPOINT)
        self.curve, steps, name = notes["curve"], notes["steps"], terminal_text(self.folder)
        was_cut = self.tasks[0].observation == "state"
        self.cut_steps = notes.get("cut_steps", steps if was_cut else 0)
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

    def complete(self, teachers: Sequence[Any]) -> None:
        """Run the rounds that are left. Round 0 has no PPO: it is the warm start, if any."""
        ends = [0, *self.settings.rounds()]
        level = self.curve[0][self.reference] if self.curve else self._validate_reference()
        board = Board(self.folder / TENSORBOARD, self.metric, self.reference, self.curve)
        with closing(board):
            for number in range(len(self.curve), len(ends)):
                began = time.process_time() - (self.curve[-1]["cpu_seconds"] if number else 0)
                self._reseed(number)
                if number:
                    self._learn(ends[number], ends[-1])
                elif teachers:
                    self._imitate(teachers)
                point = {"steps": ends[number], "model": self._validate(), self.reference: level}
                point["cpu_seconds"] = round(time.process_time() - began, 2)
                self.curve.append(point | {"ppo": self._diagnostics()})
                self._save()
                board.add(self.curve[-1])
                self.log(self._summary(point, ends[-1]))

    def _reseed(self, number: int) -> None:
        first = _private_seed("round", self.settings.seed, number)
        set_random_seed(first % 2**32)
        for model in self.models:
            env = model.get_env().venv
            env.seed(first)
            if self.settings.paired:
                env._seeds = paired_seeds(first, env.num_envs)
            model._last_obs = None  # So `learn` resets the environments.
            model.ep_info_buffer = None
            first += env.num_envs

    def _imitate(self, teachers: Sequence[Any]) -> None:
        self.log(f"Imitating {terminal_text(self.settings.warm_start)}.")
        steps = -(-self.settings.warm_start_steps // len(teachers))
        for model, teacher in zip(self.models, teachers, strict=True):
            imitate(model, teacher, steps)

    def _learn(self, end: int, total: int) -> None:
        """The learning rate falls in a line from round to round. The first model counts steps."""
        first, rollout = self.models[0], self.settings.rollout

        def report(names: dict[str, Any], _: Any) -> bool:
            self.progress(names["self"].num_timesteps / total)
            return True

        rate = ConstantSchedule(self.settings.learning_rate * (1 - first.num_timesteps / total))
        for steps in range(first.num_timesteps, end, rollout):
            model = self.models[steps // rollout % len(self.models)]
            model.lr_schedule, model.num_timesteps = rate, steps
            model.learn(rollout, ConvertCallback(report), None, reset_num_timesteps=False)
        first.num_timesteps = end

    def _validate(self) -> float:
        statistics, scores = learner.normalisation(self.models), []
        for task, model in zip(self.tasks, self.models, strict=True):
            predictor = Predictor(task, model.policy, statistics)
            scores.append(score_model(predictor, task, self.validation_seeds))
        return float(np.mean(scores))

    def _validate_reference(self) -> float:
        scores = [score_rule(self.reference, task, self.validation_seeds) for task in self.tasks]
        return float(np.mean(scores))

    def _diagnostics(self) -> dict[str, float]:
        """What PPO recorded of its last update on the first topology."""
        values = self.models[0].logger.name_to_value
        return {name: float(value) for name, value in values.items() if math.isfinite(value)}

    def _save(self) -> None:
        """The checkpoint goes last: a kill before it repeats the round, to the same model."""
        if self.best is self.curve[-1]:
            learner.save(self.models, self.folder / MODEL)
        learner.save(
            self.models, self.folder / CHECKPOINT, curve=self.curve, cut_steps=self.cut_steps
        )

    def _summary(self, point: Point, total: int) -> str:
        model, level = point["model"], point[self.reference]
        versus = f" ({(model - level) / abs(level):+.1%} vs {self.label})" if level else ""
        steps = f"{point['steps']:,}".rjust(len(f"{total:,}"))
        return f"step {steps} of {total:,}: {self.metric.replace('_', ' ')} {model:,.2f}{versus}"


def _private_seed(*labels: int | str) -> int:
    """A seed far from those that `compare` and the suite use, with room to count on from it."""
    return FIRST_PRIVATE_SEED + int(make_key("training", *labels)) // 8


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
