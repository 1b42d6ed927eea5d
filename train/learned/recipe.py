"""Train the weights of the `learned` policy, by an evolution strategy.

    python train/learned/recipe.py

rewrites the JSON files in nsb_gym/policies/learned/. The seed fixes the whole run.

Each trial runs one task twice on the same traffic, with the weights nudged one way and then the
opposite way. The difference in cost, which the shared traffic makes precise, says which is better.
"""

import argparse
import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from general_tasks import general_evacuation_lesson, general_throughput_lesson
from tasks import FIRST_SEED, Lesson, draw_seed, evacuation_lesson, throughput_lesson

from nsb_gym.agents.built_in import compiled_loop
from nsb_gym.arrays import Floats, Ints
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.threads import available_cores
from nsb_gym.policies import learned
from nsb_gym.policies.catalogue import Rule
from nsb_gym.policies.learned.weights import MODELS, Weights, format_weights
from nsb_gym.text import write_atomically

SEED = 1


class Recipe(NamedTuple):
    draw_lesson: Callable[[np.random.Generator], Lesson]
    lessons: int
    steps: int
    trials: int  # in each step
    nudge: float  # the standard deviation of a trial's change to each parameter
    pace: float  # a step's typical change to each parameter, until it tapers off
    start: Mapping[tuple[str, int, int], float] = {}  # the output weights that do not start at 0


# A link's bonus starts as about the sum of its prices. Column 0 holds an output's bias.
START = {("link_output", 1, 0): 1, ("link_output", 2, 0): -2, ("link_output", 3, 0): -4}
# A group's whole workload starts to count for less, the more its channels vary.
GENERAL_START = {
    ("group_output", 1, 0): -1.1,
    ("group_output", 1, 12): -3.5,
    ("link_output", 1, 0): -0.3,
    ("link_output", 2, 0): -0.8,
}

RECIPES = {
    "throughput": Recipe(throughput_lesson, 800, 1200, 40, 0.2, 0.025, START),
    "evacuation": Recipe(evacuation_lesson, 3000, 150, 300, 0.5, 0.08),
    "general-throughput": Recipe(
        general_throughput_lesson, 600, 4000, 80, 0.1, 0.022, GENERAL_START
    ),
    "general-evacuation": Recipe(general_evacuation_lesson, 600, 80, 100, 0.5, 0.12),
}


class Model:
    """One model's weights, set from a vector. A scheduler that has them sees `set` at once."""

    def __init__(self, name: str) -> None:
        self.name, self.evacuates = name, name.endswith("evacuation")
        shapes = MODELS[name].SHAPES
        self.weights = {part: np.zeros(shape, order="F") for part, shape in shapes.items()}

    def first_parameters(self, rng: np.random.Generator, recipe: Recipe) -> Floats:
        """Equal weights for evacuation, and random hidden layers for throughput."""
        for name, values in self.weights.items():
            if name.endswith("_hidden"):
                values[:] = rng.normal(0, 0.35, values.shape)
        for (name, row, column), value in recipe.start.items():
            self.weights[name][row, column] = value
        return np.concatenate([values.ravel() for values in self.weights.values()])

    def set(self, parameters: Floats) -> None:
        """Evacuation's weights must be positive, so its parameters are their logarithms."""
        rest = (np.exp(parameters) if self.evacuates else parameters).round(5)
        for values in self.weights.values():
            values.flat, rest = rest[: values.size], rest[values.size :]


class Arena:
    """One lesson, ready to run. A throughput lesson goes on from where its last trial ended."""

    def __init__(self, lesson: Lesson, name: str) -> None:
        model = Model(name)
        self._model, self._batch = model, Batch(lesson.task)
        self._start: Ints | None = None
        self._squares = self._count = 0.0
        self._batch.reset(seeds=[FIRST_SEED])
        rule = Rule(model.name, lambda _: learned.scheduler(lesson.told, model.name, model.weights))
        no_history = np.zeros((lesson.slots, 0), np.int64)
        self._run_slots = partial(compiled_loop(rule, self._batch), no_history)

    def trial(self, parameters: Floats, nudge: Floats, seed: int) -> float:
        """How much worse `+nudge` does than `-nudge`, scaled so that no lesson drowns the rest."""
        plus, minus = self._run(parameters + nudge, seed), self._run(parameters - nudge, seed)
        if not self._model.evacuates:
            self._start = min(plus, minus, key=lambda run: run[0])[1]
        difference = 2 * (plus[0] - minus[0]) / max(plus[0] + minus[0], 1)
        self._squares = 0.9 * self._squares + difference * difference
        self._count = 0.9 * self._count + 1
        return difference / math.sqrt(self._squares / self._count + 1e-5)

    def _run(self, parameters: Floats, seed: int) -> tuple[float, Ints]:
        """The cost of a run, and its final queues."""
        self._model.set(parameters)
        self._batch.reset(seeds=[seed], options={"backlog": self._start})
        self._run_slots()
        state = self._batch.state()
        cost = state.totals["slot" if self._model.evacuates else "backlog_sum"]
        return float(cost), state.queues.copy()


def find_slope(
    parameters: Floats, arenas: list[Arena], recipe: Recipe, rng: np.random.Generator
) -> Floats:
    """Run one step's trials on all cores. Those of a lesson take turns, so the result is fixed."""

    def run(arena: Arena, earlier: Future[Floats] | None, noise: Floats, seed: int) -> Floats:
        if earlier is not None:
            earlier.result()
        return noise * arena.trial(parameters, recipe.nudge * noise, seed)

    trials, latest = [], {}
    with ThreadPoolExecutor(available_cores()) as pool:
        for index in rng.integers(len(arenas), size=recipe.trials):
            noise, seed = rng.normal(size=len(parameters)), draw_seed(rng)
            latest[index] = pool.submit(run, arenas[index], latest.get(index), noise, seed)
            trials.append(latest[index])
    return sum(trial.result() for trial in trials)


def train(name: str, recipe: Recipe, seed: int) -> Weights:
    rng, model = np.random.default_rng(seed), Model(name)
    parameters = model.first_parameters(rng, recipe)
    arenas = [Arena(recipe.draw_lesson(rng), name) for _ in range(recipe.lessons)]
    momentum, squares, count = np.zeros_like(parameters), 0.0, 0.0
    for step in range(recipe.steps):
        slope = find_slope(parameters, arenas, recipe, rng)
        # Adam, with one scale for all the parameters.
        momentum = 0.7 * momentum + 0.3 * slope
        squares, count = 0.95 * squares + np.mean(slope * slope), 0.95 * count + 1
        pace = recipe.pace * min(1, 2 * (1 - step / recipe.steps))
        parameters = parameters - pace * momentum / math.sqrt(squares / count + 1e-12)
    model.set(parameters)
    return model.weights


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the weights of the learned policy.")
    parser.add_argument("--model", "--objective", choices=list(RECIPES), help="default: all")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--steps", type=int, help="default: the recipe's")
    parser.add_argument("--out", type=Path, default=Path(learned.__file__).parent, help="a folder")
    arguments = parser.parse_args()
    for name in [arguments.model] if arguments.model else RECIPES:
        recipe, began = RECIPES[name], time.process_time()
        recipe = recipe._replace(steps=arguments.steps or recipe.steps)
        print(f"training {name}: {recipe.steps:,} steps", flush=True)
        weights = train(name, recipe, arguments.seed)
        record = {"seed": arguments.seed, "steps": recipe.steps, "numpy": np.__version__}
        path = arguments.out / f"{name}.json"
        write_atomically(path, format_weights(weights, record))
        print(f"wrote {path} after {time.process_time() - began:.0f} s of processor time")


if __name__ == "__main__":
    main()
