"""Random wrappers, policies, vector environments and entry points, against a loop by hand.

Set NSB_GYM_CASES to run more cases than the quick sample.
"""

from tests.sb3.runs import THROUGHPUT, sb3

# isort: split
import copy
import functools
import multiprocessing
import os
import warnings
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from nsb_gym import InputError, compare, make_policy, simulate
from nsb_gym.wrappers import DriftReward
from tests.agents import wrapped as own
from tests.common import ACTIONS

CASES, SLOTS, SEEDS = int(os.environ.get("NSB_GYM_CASES", "100")), 20, (3, 4)
TASK = {"topology": "grid:2x3", "load": 0.8, "backlog": "uniform:0,4", "observation": "features"}
BOXES = ("node_priority", "link_weight")


def forbid_first(env):
    masks = env.unwrapped.action_masks().copy()
    masks[0 if isinstance(env.action_space, spaces.Discrete) else 1] = False
    return masks


# Each wrapper, and the action modes that it suits.
WRAPPERS = {
    "monitor": (Monitor, ACTIONS),
    "statistics": (wrappers.RecordEpisodeStatistics, ACTIONS),
    "limit": (lambda env: wrappers.TimeLimit(env, 500), ACTIONS),
    "scaled reward": (wrappers.NormalizeReward, ACTIONS),
    "drift": (DriftReward, ACTIONS),
    "shaped": (own.Shaped, ACTIONS),
    "normalise": (wrappers.NormalizeObservation, ACTIONS),
    "delay": (lambda env: wrappers.DelayObservation(env, 2), ACTIONS),
    "noisy": (own.Noisy, ACTIONS),
    "tenth": (own.Tenth, ACTIONS),
    "lighter": (own.Lighter, ACTIONS),
    "configuring": (own.Configuring, ACTIONS),
    "idling": (own.Idling, ("matching", *BOXES)),
    "twice": (own.Twice, ACTIONS),
    "beneath": (own.Beneath, ("matching", *BOXES)),
    "sticky": (lambda env: wrappers.StickyAction(env, 0.3), ACTIONS),
    "radios": (own.ThreeRadios, ("matching", "link_weight")),
    "outage": (own.LateOutage, ("matching", "link_weight")),
    "rescale": (lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)), BOXES),
    "own masks": (
        lambda env: ActionMasker(env, lambda env: env.unwrapped.action_masks()),
        ("matching", "sequential"),
    ),
    "masks": (lambda env: ActionMasker(env, forbid_first), ("matching", "sequential")),
}
RESETTING = {"lighter", "configuring", "idling"}
STEPPING = {"shaped", "tenth", "twice", "beneath", "sticky", "radios", "outage"}
ALGORITHMS = {
    "matching": (PPO, A2C, MaskablePPO),
    "sequential": (PPO, DQN, MaskablePPO, RecurrentPPO),
    "node_priority": (PPO, SAC, RecurrentPPO, sb3.GraphPolicy),
    "link_weight": (A2C, SAC, TD3, sb3.GraphPolicy),
}


class Meter(gym.Wrapper):
    """Notes the true observation and each slot's backlog, whoever steps the environment."""

    def __init__(self, env):
        super().__init__(env)
        for name in ("reset", "step"):
            setattr(env, name, functools.partial(self.noting, name, getattr(env, name)))

    def noting(self, name, method, *arguments, **keywords):
        self.truth, *_, info = outcome = method(*arguments, **keywords)
        self.backlogs = {} if name == "reset" else self.backlogs
        self.backlogs.setdefault(info["slot"], info["backlog"])
        return outcome


def by_hand(env, start, entry=None):
    """The mean backlog on each seed. `start(seed, meter)` gives the function that acts."""
    meter, means = Meter(env.unwrapped), []
    for seed in SEEDS:
        observation, _ = env.reset(seed=seed)
        act = start(seed, meter)
        while len(meter.backlogs) <= SLOTS:
            observation = (entry or env).step(act(observation))[0]
        means.append(np.mean([meter.backlogs[slot] for slot in range(SLOTS)]))
    return means


def build(action, stack):
    env = gym.make(f"nsb_gym:{THROUGHPUT}", action=action, reward=lambda slot: -1.0, **TASK)
    for name in stack:
        env = WRAPPERS[name][0](env)
    return env


def wander(env, seed=None):
    """What a few steps show, after a reset if there is a seed."""
    seen, space = [] if seed is None else [env.reset(seed=seed)[0].tolist()], env.action_space
    for _ in range(4):
        seen += [np.asarray(part).tolist() for part in env.step(np.ones(space.shape, int))[:4]]
    return seen


def used(action, stack):
    """An environment in the middle of an episode."""
    wander(env := build(action, stack), seed=9)
    return env


@pytest.fixture(scope="module")
def workers():
    """Vector environments in other processes, each made once."""
    made, method = {}, multiprocessing.get_all_start_methods()[0]

    def get(kind, stack):
        if (key := (kind, *stack)) not in made:
            makers = [functools.partial(build, "link_weight", stack)]
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of fork
                made[key] = (
                    SubprocVecEnv(makers, method)
                    if kind == "subproc"
                    else gym.vector.AsyncVectorEnv(makers, context=method)
                )
            made[key].reset()
        return made[key]

    yield get
    for env in made.values():
        env.close()


def draw(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    holder = pick(*["single"] * 5, "dummy", "dummy", "sync", "native", "sb3", "subproc", "async")
    action = "link_weight" if holder in ("subproc", "async") else pick(*ACTIONS)
    suitable = [name for name, (_, modes) in WRAPPERS.items() if action in modes]
    stack = [str(name) for name in rng.choice(suitable, rng.integers(4), replace=False)]
    if holder in ("subproc", "async"):
        stack = pick(["monitor"], ["monitor"], ["radios"])
    return SimpleNamespace(
        action=action,
        stack=[] if holder in ("native", "sb3") else stack,
        holder=holder,
        kind=pick("name", "name", "function", "modes", "module", "live", "live", "loaded", "zip"),
        name=pick("nsb", "mvm", "mwm", "gmm"),
        algorithm=pick(*ALGORITHMS[action]),
        trained_inputs=pick((), (), ("normalise",), ("normalise",), ("normalise", "frames")),
        passes_inputs=holder in ("dummy", "sb3", "subproc") and pick(True, True, False),
        trained_behind=pick([], [], [], [], ["tenth"], ["delay"]),
        entry=pick("simulate", "compare", "compare", "make_policy"),
    )


def hold(case, workers):
    """What the user passes, and the environment in it that is run, if that is in reach."""
    if case.holder in ("subproc", "async"):
        return workers(case.holder, case.stack), None
    if case.holder in ("native", "sb3"):
        make = gym.make_vec if case.holder == "native" else sb3.make_vec_env
        return make(THROUGHPUT, 2, action=case.action, **TASK), None
    envs = [used(case.action, case.stack) for _ in range(1 + (case.holder != "single"))]
    vector = {"dummy": DummyVecEnv, "sync": gym.vector.SyncVectorEnv}.get(case.holder)
    return vector([lambda env=env: env for env in envs]) if vector else envs[0], envs[0]


def train(case, number):
    env = home = DummyVecEnv([lambda: build(case.action, case.stack + case.trained_behind)])
    if case.algorithm is sb3.GraphPolicy:
        case.trained_inputs = ()
    if case.algorithm in (DQN, SAC, TD3):  # Their buffers cannot stack frames over a normaliser.
        case.trained_inputs = case.trained_inputs[:1]
    normaliser = VecNormalize(home) if case.trained_inputs else None
    env = VecFrameStack(normaliser, 2) if "frames" in case.trained_inputs else normaliser or home
    algorithm, policy, options = case.algorithm, "MlpPolicy", {"net_arch": [8]}
    if algorithm is sb3.GraphPolicy:
        algorithm, policy, options = PPO, algorithm, algorithm.kwargs_for(env)
    elif algorithm is RecurrentPPO:
        policy, options = "MlpLstmPolicy", options | {"lstm_hidden_size": 4}
    sizes = {"n_steps": 6} | ({} if algorithm is A2C else {"batch_size": 6, "n_epochs": 1})
    sizes = {"buffer_size": 8} if algorithm in (DQN, SAC, TD3) else sizes
    with warnings.catch_warnings(action="ignore"):  # Some wrappers do not suit a GraphPolicy.
        model = algorithm(policy, env, policy_kwargs=options, seed=number, **sizes).learn(6)
    return model, normaliser


def linear(env, number):
    """A module from the environment's observations to its actions, or to scores for them."""
    torch.manual_seed(number)
    space = env.action_space
    layer = torch.nn.Linear(
        env.observation_space.shape[0], getattr(space, "n", 0) or len(space.low)
    )

    class Net(torch.nn.Sequential):
        def forward(self, features):
            scores = super().forward(features)
            if isinstance(space, spaces.Box):
                return scores.sigmoid()
            return scores.argmax() if isinstance(space, spaces.Discrete) else scores > 0

    return Net(layer, torch.nn.Dropout(0.5))


def predicting(model, twin, normaliser, frames):
    def start(seed, meter):
        memory = {"state": None, "before": np.zeros(twin.observation_space.shape, np.float32)}

        def act(seen):
            seen = normaliser.normalize_obs(seen) if normaliser else seen
            given, memory["before"] = np.append(memory["before"], seen) if frames else seen, seen
            masks = {}
            if isinstance(model, MaskablePPO):
                masks["action_masks"] = twin.get_wrapper_attr("action_masks")()
            action, memory["state"] = model.predict(given, memory["state"], None, True, **masks)
            return action

        return act

    return start


def prepare(case, number, given, twin, folder):
    """What to pass, the policy, its figures by hand, and whether a note is due."""
    stack, said = set(case.stack), "never"
    if case.holder in ("subproc", "async") and "radios" in stack:
        said = "must"
    may = "may" if said == "never" else said
    if case.kind in ("name", "modes"):
        entry = twin
        while entry.action_space != twin.unwrapped.action_space:
            entry = entry.env
        passed_by = set(case.stack[case.stack.index("rescale") :]) if "rescale" in stack else set()
        ranks = case.action != "node_priority" or case.name in ("nsb", "mvm")
        if not ranks:
            plain = not stack & (STEPPING | RESETTING)
            twin = entry = build("matching", []) if plain else None
        if STEPPING & (passed_by if ranks else stack):
            said = "must"
        elif "masks" in stack:
            said = may

        def start(seed, meter):
            policy = make_policy(case.name, twin.unwrapped, seed)
            return lambda _: policy(meter.truth)

        policy = case.name
        if case.kind == "modes":  # A function that does the same, in other modes.
            policy = {"factory": functools.partial(make_policy, case.name), "observation": "state"}
            policy["action"] = case.action if ranks else "matching"
            said = may if not ranks and "idling" in stack else said
        return given, policy, twin and by_hand(twin, start, entry), said
    if case.kind in ("function", "module"):
        module = linear(twin, number)
        frozen = copy.deepcopy(module).eval()

        def act(seen):
            return frozen(torch.tensor(seen, dtype=torch.float32)).detach().numpy()

        if case.passes_inputs and number % 2:
            given, said = VecNormalize(given), "must"
        return (
            given,
            act if case.kind == "function" else module,
            by_hand(twin, lambda *_: act),
            said,
        )

    model, normaliser = train(case, number)
    policy, frames = model, "frames" in case.trained_inputs
    if case.kind == "live":
        given = VecNormalize(given) if case.passes_inputs else given  # It is not the model's.
        said = "must" if case.trained_behind else said
    else:
        model.save(policy := folder / "saved.zip")
        policy = type(model).load(policy) if case.kind == "loaded" else policy
        if case.passes_inputs and normaliser:
            given = VecNormalize(given)
            given.obs_rms = copy.deepcopy(normaliser.obs_rms)
            given = VecFrameStack(given, 2) if frames else given
        elif normaliser:  # An off-policy model's file cannot show a second normaliser.
            hidden = "normalise" in stack and case.algorithm in (DQN, SAC, TD3)
            said, normaliser = (may, None) if hidden else ("must", normaliser)
    training = model.policy.training
    figures = by_hand(twin, predicting(model, twin, normaliser, frames))
    model.policy.set_training_mode(training)
    return given, policy, figures, said


def score(case, given, policy):
    if case.entry == "compare":
        result = compare(given, {"it": policy}, SEEDS, SLOTS, reference="it")
        return [run.mean_backlog for run in result["it"].runs]
    if (
        case.entry == "make_policy"
        and case.holder == "single"
        and case.kind not in ("name", "modes")
    ):
        env = used(case.action, case.stack)
        return by_hand(env, lambda seed, meter: make_policy(policy, env, seed))
    return [simulate(given, policy, SEEDS[0], SLOTS).mean_backlog]


def state_of(given, policy):
    network = getattr(policy, "policy", policy)
    is_module = isinstance(network, torch.nn.Module)
    normalisers = [given, getattr(given, "venv", None), getattr(policy, "_vec_normalize_env", None)]
    return (
        [part.training for part in network.modules()] if is_module else None,
        [weights.tolist() for weights in network.state_dict().values()] if is_module else None,
        [(one.obs_rms.count, one.training) for one in normalisers if type(one) is VecNormalize],
        torch.get_rng_state().tolist(),
        np.random.get_state()[1].tolist(),  # noqa: NPY002
    )


@pytest.mark.parametrize("number", range(CASES))
def test_a_figure_is_the_plain_loops_or_comes_with_a_note(number, workers, tmp_path):
    case = draw(np.random.default_rng(number))
    given, first = hold(case, workers)
    twin = used(case.action, case.stack)
    given, policy, expected, said = prepare(case, number, given, twin, tmp_path)
    before = state_of(given, policy)
    with warnings.catch_warnings(record=True, action="always") as notes:
        try:
            found = score(case, given, policy)
        except InputError as error:
            notes.append(error)
    assert said == "may" or bool(notes) == (said == "must"), (case, list(map(str, notes)))
    if not notes and expected:
        assert found == pytest.approx(expected[: len(found)], rel=1e-12), case

    if case.entry != "make_policy":
        assert state_of(given, policy) == before, case
    if first is not None:
        untouched = used(case.action, case.stack)
        assert wander(first) + wander(first, 1) == wander(untouched) + wander(untouched, 1), case
    else:
        given.reset()
