"""Under a user's wrappers, every policy runs on the same terms, or the result says otherwise."""

import copy
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import nsb_gym
from nsb_gym import InputError, bounds, compare, make_policy, simulate
from nsb_gym.agents.layers import layers_of
from nsb_gym.wrappers import DriftReward
from tests.agents import wrapped as own
from tests.common import ACTIONS, OBSERVATIONS, evacuation, throughput

ANY_ACTION = [own.Twice, own.Lighter, own.Configuring, own.Idling, own.Shaped, DriftReward]
ANY_ACTION += [wrappers.RecordEpisodeStatistics, lambda env: wrappers.StickyAction(env, 0.3)]
BY_LINK = [own.ThreeRadios, own.LateOutage]


def longest_first(observation):
    return observation["queues"] > 0


def stepped_by_hand(env, name, seed, slots):
    """The queues that each slot observed, through the wrappers but without `simulate`."""
    inner, seen = env.unwrapped, []
    step = inner.step

    def spying(action):
        observation, *rest, info = step(action)
        if info["slot"] > len(seen):
            seen.append(inner._batch.state().queues.tolist())
        return observation, *rest, info

    inner.step = spying
    observation, _ = env.reset(seed=seed)
    policy = make_policy(name, env, seed=seed)
    while len(seen) < slots:
        observation = env.step(policy(observation))[0]
    return seen[:slots]


@pytest.mark.parametrize("case", range(60))
def test_a_name_its_object_and_a_lambda_agree_with_stepping_by_hand(case):
    rng = np.random.default_rng(case)
    action, observation = ACTIONS[case % 4], OBSERVATIONS[case % 3]
    name = rng.choice(["nsb", "mvm"] + ["mwm", "gmm"] * (action != "node_priority"))
    choices = ANY_ACTION + BY_LINK * 2 * (action in ("matching", "link_weight"))
    stack = [choices[index] for index in rng.choice(len(choices), rng.integers(4), replace=False)]

    def make():
        env = throughput(action=action, observation=observation)
        for wrapper in stack:
            env = wrapper(env)
        return env

    def spellings(env):
        inside = make_policy(name, env, seed=case)
        made = {"factory": lambda env, seed: make_policy(name, env, seed)}
        return [name, make_policy(name, env), lambda seen: inside(seen), made]

    expected = stepped_by_hand(make(), name, case, 80)
    for index in range(4):
        run = simulate(env := make(), spellings(env)[index], case, 80, 10, tails=True, record=True)
        assert [*run.history.queues[1:].tolist(), run.queues.tolist()] == expected
        assert run.mean_backlog == run.history.queues[10:].sum() / 70
    table = compare(env := make(), spellings(env), [case], 80, 10, tails=True)
    assert [summary.runs for summary in table.values()] == [(run,)] * 4


@pytest.mark.parametrize(
    "wrapper",
    [
        own.Shaped,
        DriftReward,
        wrappers.FlattenObservation,
        wrappers.NormalizeReward,
        wrappers.RecordEpisodeStatistics,
        wrappers.TimeAwareObservation,
        lambda env: wrappers.DelayObservation(env, 3),
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda env: wrappers.TransformReward(env, abs),
    ],
)
def test_a_built_in_policy_passes_by_what_only_an_agent_sees_or_is_paid(wrapper, monkeypatch):
    env = wrapper(wrappers.TimeLimit(throughput(), 1000))
    monkeypatch.delattr("nsb_gym.envs.env.SchedulingEnv.step")
    assert simulate(env, "nsb") == simulate(throughput(), "nsb")


def test_a_wrapper_of_resets_alone_leaves_the_compiled_loop(monkeypatch):
    monkeypatch.delattr("nsb_gym.envs.env.SchedulingEnv.step")
    result = compare(own.Lighter(throughput(action="node_priority")), ["mwm"], 2)
    plain = compare(throughput(load=0.7, backlog=2), ["mwm"], 2)
    assert result["mwm"].runs == plain["mwm"].runs
    assert (result.setting, result.bound) == (plain.setting, plain.bound)
    assert "went through Lighter" in str(result)


@pytest.mark.parametrize(
    "body",
    [
        "action[0] = 0\n        return self.env.step(action)",
        "return self.env.step(action * 0)",
        "if self.down:\n            return None\n        return self.env.step(action)",
        "for _ in range(2):\n            out = self.env.step(action)\n        return out",
        "out = self.env.step(action)\n        self.unwrapped._batch.rows.blocks[:] = 0",
        "out = self.env.step(action)\n        meddle(self.env)",
        "out = self.env.step(action)\n        self.more()\n    def more(self):\n"
        "        self.env.step(0)",
    ],
)
@pytest.mark.parametrize("has_source", [True, False])
def test_any_doubt_about_a_step_counts_against_the_wrapper(body, has_source, tmp_path):
    text = f"class Mine(gym.Wrapper):\n    def step(self, action):\n        {body}\n"
    path, names = tmp_path / "mine.py", {"gym": gym}
    if has_source:
        path.write_text(text)
    exec(compile(text, path, "exec"), names)
    assert layers_of(names["Mine"](throughput()))[0].steps


def test_each_policy_meets_a_stateful_wrapper_in_the_same_state():
    env = own.Rising(own.LateOutage(throughput()))
    table = compare(env, {"first": "nsb", "second": "nsb"}, 3, 100)
    assert table["first"].runs == table["second"].runs
    assert (env.load, env.env.steps, table.setting["load"]) == (0.3, 0, None)
    floors = [bounds.mean_backlog(throughput(load=load)) for load in (0.4, 0.5, 0.6)]
    assert table.bound == pytest.approx(np.mean(floors))


def test_state_in_dicts_lists_and_objects_is_put_back_and_a_log_is_kept():
    class Wearing(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.count, self.spare, self.log = {"steps": 0}, [1] * 30, []
            self.battery = SimpleNamespace(charge=60)

        def step(self, action):
            self.count["steps"] += 1
            self.battery.charge -= 1
            self.log.append(action)
            works = self.count["steps"] % 7 and self.battery.charge > 0
            return self.env.step(action * (self.spare.pop() if self.spare else works))

    env = Wearing(throughput())
    table = compare(env, {"first": "nsb", "second": "nsb"}, 2, 40)
    assert table["first"].runs == table["second"].runs
    assert (env.count, len(env.spare), len(env.log)) == ({"steps": 0}, 30, 160)


def test_a_dropped_seed_is_supplied():
    result = compare(own.Seedless(throughput()), ["gmm", longest_first], 2, 100)
    assert result["gmm"].runs == result["longest_first"].runs
    assert result["gmm"].runs == compare(throughput(), ["gmm"], 2, 100)["gmm"].runs


def test_other_rates_or_one_seed_for_all_are_refused():
    loads = [0.5, 0.6]  # Outside the wrapper, where it cannot be put back.

    class Listed(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"load": loads.pop()})

    class Fixed(gym.Wrapper):
        def reset(self, **arguments):
            return self.env.reset(seed=42)

    with pytest.raises(InputError, match='"nsb" and "mwm" met different arrival rates'):
        compare(Listed(throughput()), ["nsb", "mwm"], 1, 10)
    with pytest.raises(InputError, match="several runs the same seed"):
        compare(Fixed(throughput()), ["nsb"], 2, 10)


@pytest.mark.parametrize("make", [throughput, evacuation])
def test_traffic_that_ignores_the_seed_is_reported(make):
    outside = np.random.default_rng(0)
    name = "arrivals" if make is throughput else "backlog"
    env = make(**{name: lambda *_: outside.poisson(1, 24)})
    with pytest.warns(UserWarning, match="met different packets"):
        assert "different packets" in str(compare(env, ["nsb", "mwm"], 2, 50))


@pytest.mark.parametrize(
    ("env", "name"),
    [
        (own.OneLink(throughput()), "OneLink"),
        (own.Twice(throughput(action="node_priority")), "Twice"),
    ],
)
def test_a_wrapper_that_a_policy_cannot_act_through_is_named(env, name):
    message = f'"mwm" cannot give the actions that {name} takes'
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert message in str(compare(env, ["mwm"], 1, 20))
    assert message in str(said[0].message)
    with pytest.warns(UserWarning, match=message):
        simulate(env, "mwm", slots=20)


def test_a_built_in_policy_enters_beneath_a_rescaling_but_above_a_restriction():
    limited = own.ThreeRadios(throughput(action="link_weight"))
    rescaled = wrappers.RescaleAction(limited, np.float32(0), np.float32(1))
    assert simulate(rescaled, "mwm", slots=50) == simulate(limited, "mwm", slots=50)
    assert simulate(limited, "mwm", slots=50).throughput <= 3


def test_a_view_is_named_with_those_who_had_it():
    result = compare(wrappers.DelayObservation(throughput(), 2), ["gmm", longest_first], 1, 50)
    assert result.notes == ('Only "longest_first" saw the network through DelayObservation.',)


def test_a_policy_with_its_own_modes_is_bound_too():
    def by_workload(observation):
        return observation["workload"] / 1000

    mine = {"policy": by_workload, "action": "node_priority", "observation": "state"}
    env = own.ThreeRadios(throughput(observation="features"))
    assert simulate(env, mine, slots=50).throughput <= 3 < simulate(env.env, mine).throughput


def test_a_time_limit_neither_cuts_a_run_short_nor_counts_it():
    env = wrappers.Autoreset(throughput(max_episode_steps=10))
    assert simulate(env, longest_first).slots == 10
    assert simulate(env, longest_first, slots=30) == simulate(throughput(), "gmm", slots=30)


def test_a_policy_may_search_on_copies_of_its_wrapped_environment():
    env = own.Shaped(throughput())

    def looking_ahead(observation):
        copy.deepcopy(env).step(longest_first(observation))
        return longest_first(observation)

    assert simulate(env, looking_ahead, slots=20) == simulate(env, "gmm", slots=20)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_a_vector_environment_brings_its_protocol_and_its_wrappers(mode):
    name = "NSB/Throughput-Net-v0"
    inside = {"wrappers": [own.Seedless, own.LateOutage]} if mode == "sync" else {}
    envs = gym.make_vec(name, 2, mode, **inside)
    single = own.LateOutage(gym.make(name)) if inside else gym.make(name)
    found, expected = (compare(env, ["nsb"], slots=100) for env in (envs, single))
    assert (found.seeds[0], found.warmup) == (10**9, 20)
    assert found["nsb"].runs == expected["nsb"].runs


def test_what_cannot_be_applied_from_a_vector_environment_is_named():
    envs = gym.make_vec("NSB/Throughput-v0", 2)
    with pytest.warns(UserWarning, match="No policy acts through TransformAction"):
        simulate(wrappers.vector.TransformAction(envs, np.zeros_like), "nsb", slots=5)
    envs.reset()
    envs.reset(options={"reset_mask": np.array([False, True]), "load": 0.2})
    with pytest.warns(UserWarning, match="holds different tasks"):
        simulate(envs, "nsb", slots=5)


@pytest.mark.parametrize("policy", ["nsb", longest_first])
def test_configure_holds_after_a_reset(policy):
    env, wanted = throughput(), throughput(load=0.3)
    env.reset(seed=0)
    env.unwrapped.configure(load=0.3)
    assert simulate(env, policy) == simulate(wanted, policy)
    assert (
        compare(env, [policy], 1).bound == bounds.mean_backlog(env) == bounds.mean_backlog(wanted)
    )


def test_threads_share_an_environment_and_a_policy():
    env = throughput(topology="random")
    policy = nsb_gym.make_policy("nsb", env, seed=0)

    def run(seed):
        return simulate(env, longest_first, seed, 500)

    def wasted(seed):
        mine, count = throughput(topology="random"), 0
        observation, _ = mine.reset(seed=seed)
        for _ in range(2000):
            action = policy(observation)
            count += (observation["queues"][action > 0] == 0).sum()
            observation = mine.step(action)[0]
        return count

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(run, range(4))) == list(map(run, range(4)))
        assert list(threads.map(wasted, range(2))) == [0, 0]


@pytest.mark.parametrize("wrapper", [own.ThreeRadios, own.Twice, own.Idling, own.Seedless])
def test_the_spellings_agree_under_interference_fading_and_bursts(wrapper):
    model = {"interference": "two-hop", "channel": "uniform:0,4", "arrivals": "markov:0.5,4"}
    env = wrapper(throughput(rate=0.3, **model))
    inside = make_policy("mwm", env, seed=3)
    modes = {"action": "sequential", "observation": "features"}
    translated = {"factory": lambda env, seed: make_policy("mwm", env, seed), **modes}
    table = compare(env, ["mwm", lambda seen: inside(seen), translated], [3], 60, tails=True)
    named, *others = (summary.runs for summary in table.values())
    assert others[0] == named
    assert wrapper in (own.Twice, own.Idling) or others[1] == named
