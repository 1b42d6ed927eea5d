"""Under a user's wrappers, every policy runs on the same terms, or the result says otherwise."""

import copy
import itertools
import random
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import nsb_gym
from nsb_gym import InputError, bounds, compare, make_policy, simulate
from nsb_gym.envs.env import SchedulingEnv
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


def test_a_step_is_followed_wherever_it_comes_from():
    class Mixed(wrappers.RecordEpisodeStatistics, own.ThreeRadios):
        pass

    class Limited(SchedulingEnv):
        def step(self, action):
            return super().step(own.ThreeRadios.action(self, action))

    patched = wrappers.NormalizeReward(inner := throughput())
    patched.step = own.ThreeRadios(inner).step
    expected = simulate(own.ThreeRadios(throughput()), "nsb", slots=50)
    for env in (Mixed(throughput()), Limited(), patched):
        assert simulate(env, "nsb", slots=50) == expected != simulate(inner, "nsb", slots=50)


def test_a_wrapper_shares_its_state_with_a_channel_and_is_put_back():
    class Draining(gym.Wrapper):
        def step(self, action):
            outcome = self.env.step(action)
            self.battery[0] -= outcome[4]["served"]
            return outcome

    battery = np.array([30])
    env = Draining(throughput(rate=0.1, channel=lambda rng, slot: int(battery[0] > 0)))
    env.battery = battery
    assert 30 <= round(simulate(env, "nsb", slots=200).throughput * 200) < 46
    assert battery.tolist() == [30]


@pytest.mark.parametrize("method", ["reset", "step"])
@pytest.mark.parametrize("policy", ["nsb", longest_first])
def test_a_wrapper_that_replaces_its_environment_is_refused(method, policy):
    def replacing(self, *arguments, **keywords):
        (other := throughput(load=0.5)).reset(seed=0)
        self.env = other if self.env is first else self.env
        return getattr(self.env, method)(*arguments, **keywords)

    env = type("Redrawing", (gym.Wrapper,), {method: replacing})(first := throughput())
    with pytest.raises(InputError, match="replaced the environment"):
        simulate(env, policy)
    assert env.env is first


def test_the_bounds_follow_a_wrappers_reset():
    env, plain = own.Lighter(throughput(topology="star:2")), throughput(topology="star:2", load=0.7)
    assert bounds.mean_backlog(env) == bounds.mean_backlog(plain)
    assert bounds.optimal_backlog(env) == bounds.optimal_backlog(plain)
    with pytest.raises(InputError, match="changes the arrival rates"):
        bounds.mean_backlog(own.Rising(plain))


def test_each_policy_meets_a_stateful_wrapper_in_the_same_state():
    env = own.Rising(own.LateOutage(throughput()))
    table = compare(env, {"first": "nsb", "second": "nsb"}, 3, 100)
    assert table["first"].runs == table["second"].runs
    assert (env.load, env.env.steps, table.setting["load"]) == (0.3, 0, None)
    floors = [bounds.mean_backlog(throughput(load=load)) for load in (0.4, 0.5, 0.6)]
    assert table.bound == pytest.approx(np.mean(floors))


def test_state_in_dicts_lists_and_objects_is_put_back():
    class Wearing(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.count, self.spare, self.log = {"steps": 0}, [1] * 30, []
            self.battery, self.rng = SimpleNamespace(charge=60), random.Random(0)

        def step(self, action):
            self.count["steps"] += 1
            self.battery.charge -= 1
            self.log.append(action)
            works = self.count["steps"] % 7 and self.battery.charge > 20 * self.rng.random()
            return self.env.step(action * (self.spare.pop() if self.spare else works))

    env = Wearing(throughput())
    table = compare(env, {"first": "nsb", "second": "nsb"}, 2, 40)
    assert table["first"].runs == table["second"].runs
    assert (env.count, len(env.spare), len(env.log)) == ({"steps": 0}, 30, 0)


def test_what_cannot_be_put_back_is_named():
    env = own.Shaped(throughput())
    env.loads = itertools.count()
    with pytest.warns(UserWarning, match="Shaped holds an iterator"):
        simulate(env, "nsb", slots=5)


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


def test_the_terms_say_what_each_policy_ran_through():
    env = wrappers.DelayObservation(own.ThreeRadios(DriftReward(throughput())), 2)
    weigh = {"policy": lambda seen: seen["queues"] / 99, "action": "link_weight"}
    result = compare(env, {"mine": longest_first, "weigh": weigh}, 1, 20)
    assert result.terms == {
        "mine": "matching actions, state observations; through DelayObservation, ThreeRadios",
        "weigh": "link_weight actions, state observations; read the true state; "
        "through ThreeRadios",
        "nsb": "read the true state; through ThreeRadios",
    }
    assert all(terms in str(result) for terms in result.terms.values())


@pytest.mark.parametrize(("action", "first"), [("sequential", 0), ("matching", 1)])
def test_masks_that_a_built_in_policy_breaks_are_named(action, first):
    class Masking(gym.Wrapper):
        forbids = False

        def action_masks(self):
            masks = self.unwrapped.action_masks()
            masks[first] &= not self.forbids
            return masks

    env = Masking(throughput(action=action))
    assert "not bound by the masks of Masking" in compare(env, ["nsb"], 1, 50).terms["nsb"]
    env.forbids = True
    with pytest.warns(UserWarning, match="not bound by the masks of Masking"):
        simulate(env, "nsb", slots=50)


@pytest.mark.parametrize("wrapper", [gym.Wrapper, own.Shaped])
def test_a_policy_with_its_own_modes_may_read_the_users_environment(wrapper):
    env = wrapper(throughput(action="sequential"))

    def first_that_fits(observation):
        return env.unwrapped.action_masks().argmax()

    other = {"policy": first_that_fits, "observation": "features"}
    assert simulate(env, other, slots=20) == simulate(env, first_that_fits, slots=20)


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
        assert simulate(env, "mwm", 1, 3) == simulate(throughput(), "mwm", 1, 3)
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
