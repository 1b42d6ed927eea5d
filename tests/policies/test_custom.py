"""Users' weight functions. Each new one costs a compilation, so a few do many jobs."""

import copy
import math
import pickle
import random
import subprocess
import sys
import types
from typing import NamedTuple

import numpy as np
import pytest

import nsb_gym
from nsb_gym import InputError
from nsb_gym.agents.built_in import compiled_loop
from nsb_gym.compiling.user_functions import compile_function
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import task_of
from nsb_gym.policies.agreement import checked_weight
from nsb_gym.policies.links import Link
from tests.common import PATH, all_matchings, evacuation, throughput

FACTOR = np.array([1.5, -1.0, 0.0, 1e-3, 2.25, 0.7])
TABLE = {1: 2}
SINGLES, BYTES = np.full(6, 0.1, np.float32), np.arange(6, dtype=np.uint8)
RNG = np.random.default_rng(0)
LINK = Link(**dict.fromkeys(Link._fields, 0.5))._replace(
    index=2, packets=70, workload=7, can_send=10, end_workloads=(30, 40)
)


def blend(link):
    one, other = link.end_workloads
    return math.sqrt(link.packets) * link.can_send + link.rate + link.workload / (one + other)


@nsb_gym.link_policy
def mixed(link):
    """The lengths 1001 to 1004 go wrong."""
    if link.packets == 1001:
        return math.nan
    if link.packets == 1002:
        return -math.inf
    return (
        FACTOR[link.index + 10**9 * (link.packets == 1003)] * blend(link) / (link.packets != 1004)
    )


@nsb_gym.node_policy
def like_nsb(node):
    """NSB's ranking, in floats. The workloads 1001 and 1002 go wrong."""
    if node.workload in (1001, 1002):
        return math.inf if node.workload == 1001 else -node.rate - node.index
    return math.log(node.workload * (2 if node.heavy and not node.well_served else 1)) / 3


def same_run(env, one, other):
    runs = [nsb_gym.simulate(env, policy, seed=1, slots=2000) for policy in (one, other)]
    return runs[0].mean_backlog == runs[1].mean_backlog and (runs[0].queues == runs[1].queues).all()


def test_a_link_policy_of_the_workload_is_mwm():
    assert same_run(throughput(topology="mesh"), nsb_gym.link_policy(lambda k: k.workload), "mwm")


def test_only_the_ranking_of_nodes_matters():
    assert same_run(throughput(topology="mesh"), like_nsb, "nsb")


def test_float_weights_give_the_heaviest_schedule_of_the_positive_links():
    rng = np.random.default_rng(0)
    capacity, rate = rng.integers(1, 4, 6), rng.random(6)
    env = throughput(topology="net", capacity=capacity, rate=rate)
    links, policy = env.unwrapped.network.links, nsb_gym.make_policy(mixed, env, seed=0)
    for _ in range(200):
        state = env.reset(options={"backlog": rng.integers(0, 9, 6)})[0]
        queues, ends = state["queues"], state["workload"][links].sum(axis=1).clip(1)
        weights = np.sqrt(queues) * capacity + rate + np.ceil(queues / capacity) / ends
        weights *= FACTOR * (queues > 0)
        schedule = policy(state)
        assert (weights[schedule == 1] > 0).all()
        best = max(weights[chosen].sum() for chosen in all_matchings(links.tolist()))
        assert weights @ schedule == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize(
    ("rule", "packets", "message"),
    [
        (mixed, 1001, r'"mixed" \(.*test_custom.py, line \d+\) must give link 2 c-d.*gave NaN'),
        (mixed, 1002, "link 2 .*infinite"),
        (mixed, 1003, "link 2 .*IndexError"),
        (mixed, 1004, "link 2 .*ZeroDivisionError"),
        (like_nsb, 1001, r'node 2 \("c"\).*infinite'),
        (like_nsb, 1002, r'node 2 \("c"\) a negative weight'),
    ],
)
def test_a_bad_weight_is_named_and_changes_nothing(rule, packets, message):
    env = evacuation(topology=PATH, backlog=[1, 0, packets])
    batch = Batch(task_of(env))
    batch.reset(seeds=[0])
    before = copy.deepcopy(batch.rows)
    with pytest.raises(InputError, match=message):
        compiled_loop(rule, batch)(np.zeros((5, 0), np.int64))
    assert all((now == then).all() for now, then in zip(batch.rows, before, strict=True))

    policy, twin = (nsb_gym.make_policy(rule, env, seed=0) for _ in range(2))
    bad, tied = env.reset()[0], env.reset(options={"backlog": [1, 1, 0]})[0]
    assert policy(tied).tolist() == twin(tied).tolist()
    for observation in (bad, {key: np.array([tied[key], bad[key]]) for key in bad}):
        with pytest.raises(InputError, match=message):
            policy(observation)
    assert [policy(tied).tolist() for _ in range(20)] == [twin(tied).tolist() for _ in range(20)]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copied_policy_continues_identically(duplicate):
    env = evacuation(topology="complete:9")
    policy, state = nsb_gym.make_policy(like_nsb, env), env.reset()[0]
    policy(state)
    twin = duplicate(policy)
    assert [twin(state).tolist() for _ in range(5)] == [policy(state).tolist() for _ in range(5)]


def test_a_rule_runs_in_another_process():
    code = (
        "import pickle, sys, gymnasium as gym, nsb_gym; rule = pickle.load(sys.stdin.buffer);"
        "print(nsb_gym.simulate(gym.make('NSB/Throughput-v0'), rule, slots=500).mean_backlog)"
    )
    here = nsb_gym.simulate(throughput(), like_nsb, slots=500).mean_backlog
    there = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(like_nsb))
    assert float(there) == here


def test_features_do_not_tell_a_link_policy_the_packets_on_wide_links():
    with pytest.warns(UserWarning, match='use observation="state"'):
        nsb_gym.make_policy(mixed, evacuation(topology="net", capacity=2, observation="features"))


def test_a_function_follows_the_values_that_it_reads():
    prices, module = np.ones(3), types.ModuleType("lab")
    module.scale, module.double, power = 1, lambda x: 2 * x, 1

    def weight(link, prices=prices):
        return module.double(prices[link.index]) * module.scale * link.workload**power

    first = compile_function(weight, LINK)
    assert compile_function(weight, LINK) is first
    prices[2] = 3
    second = compile_function(weight, LINK)
    module.scale, power = 5, 2
    assert [f.compiled(LINK) for f in (first, second, compile_function(weight, LINK))] == [
        14,
        42,
        1470,
    ]
    assert first.python(LINK) == 14


def test_whole_numbers_do_not_wrap_around():
    assert (
        compile_function(lambda k: 2**k.packets * k.workload**-1, LINK).compiled(LINK)
        == 2**70 * 7**-1
    )
    with pytest.raises(OverflowError, match="compute it with floats"):
        compile_function(lambda k: k.packets * 10**18, LINK).compiled(LINK)


def prepared(function, maker=nsb_gym.link_policy, **settings):
    return maker(function).scheduler(task_of(throughput(topology="net", **settings)))


def rounded_away(flag, two=2):
    """`flag` in Python, and 0 where the power is a float."""
    return (two**53 + flag) % 2


def test_a_copied_rule_goes_on_reading_its_globals():
    assert copy.deepcopy(mixed).factory.args[0].__globals__["FACTOR"] is FACTOR


@pytest.mark.parametrize(
    ("function", "settings", "message"),
    [
        (lambda k: 3**k.packets % 7, {}, r"gives \d.0 when compiled, but gives \d in Python"),
        (lambda k: max(0, math.log(k.packets - 1)), {}, "raises ValueError in Python.*packets=1,"),
        (lambda k: rounded_away(k.packets == 777), {}, "packets=777,"),
        (lambda k: rounded_away(k.index == 5), {}, "index=5,"),
        (lambda k: rounded_away(k.success == 0.25), {"success": 0.25}, "success=0.25"),
        (lambda k: (k.can_send**3 + 1) % 2, {"capacity": 10**6}, "can_send=1000000,"),
    ],
)
def test_a_rule_that_differs_from_its_python_function_is_refused(function, settings, message):
    with pytest.raises(InputError, match=f'test_custom.py, line .*"<lambda>" .*{message}'):
        prepared(function, **settings)


def test_a_rule_that_differs_only_on_huge_queues_runs_until_it_meets_one():
    drift = nsb_gym.link_policy(lambda k: (k.packets**2 - (k.packets - 1) ** 2 + 1) / 2)
    assert same_run(throughput(), drift, nsb_gym.link_policy(lambda k: k.workload))
    with pytest.raises(InputError, match=r"beyond [\d,]{10,} packets its compiled code differs"):
        nsb_gym.simulate(throughput(backlog=10**12), drift, slots=5)


def counts(link):
    print("counting")
    total = 0
    for packet in range(link.packets):
        total += packet % 3
    return total


@pytest.mark.parametrize(
    "function",
    [
        lambda k: 1 / (1 + math.exp(k.packets)),
        lambda k: math.sqrt(k.packets - k.workload) + math.log(min(k.end_workloads)),
        lambda k: SINGLES[k.index] * k.packets - 3 + BYTES[k.index] * k.packets,
        counts,
    ],
)
def test_sound_rules_pass_the_check_in_silence(function, capsys):
    assert prepared(function, capacity=3).place
    assert capsys.readouterr() == ("", "")


def test_any_named_tuple_is_sampled_by_its_annotations():
    class Move(NamedTuple):
        share: float
        index: int
        last: bool
        hops: int

    def weight(move):
        return rounded_away(move.last and move.hops > 50 and move.share < 0.5)

    with pytest.raises(InputError, match=r"Move\(share=0.[0-4].*last=True"):
        checked_weight(weight, Move, lambda move: move.hops, {"cost": np.ones(3)})


def depth(n):
    return 0 if n == 0 else 1 + depth(n - 1)


def test_recursion_runs_and_cannot_overflow_the_stack():
    rule = nsb_gym.link_policy(lambda k: depth(k.workload))
    assert same_run(throughput(), rule, nsb_gym.link_policy(lambda k: k.workload))
    with pytest.raises(InputError, match="RecursionError"):
        nsb_gym.simulate(throughput(backlog=10**9), rule, slots=5)


def test_an_index_into_a_flat_array_is_checked():
    with pytest.raises(IndexError):
        compile_function(lambda k: FACTOR.flat[k.index * 10**12], LINK).compiled(LINK)


def test_a_users_module_may_have_the_name_of_a_standard_one():
    module = types.ModuleType("queue")
    module.__file__ = "/lab/queue.py"
    exec("def twice(x): return 2 * x", vars(module))
    assert compile_function(lambda k: module.twice(k.packets), LINK).compiled(LINK) == 140


def inner_keyword(link):
    def scaled(x, by=1):
        return x * by

    return scaled(link.packets, by=2) if link.packets % 997 == 500 else 1


def overwrites(link):
    FACTOR[0] = 1
    return 1


def looks_up(link):
    index = link.index + 1
    return TABLE[index]


def forgets(link):
    return 1.0 if link.packets > 3 else None


@pytest.mark.parametrize(
    ("function", "line", "message"),
    [
        (looks_up, looks_up.__code__.co_firstlineno + 2, "TABLE"),
        (lambda link: looks_up(link) + 1, looks_up.__code__.co_firstlineno + 2, "TABLE"),
        (lambda link: link.queue, r"\d+", 'a link has no "queue", only index, packets'),
        (forgets, forgets.__code__.co_firstlineno, "must return a number, but can return None"),
        (lambda: 1, r"\d+", "must take one argument"),
        (lambda k: np.random.random(), r"\d+", 'draws random numbers from "np.random"'),  # noqa: NPY002
        (lambda k: random.random(), r"\d+", 'draws random numbers from "random"'),
        (lambda k: RNG.random(), r"\d+", 'draws random numbers from "RNG"'),
        (inner_keyword, r"\d+", 'passes the keyword "by" to an inner function'),
        (overwrites, r"\d+", "changes an array from outside"),
        (lambda k: math.comb(k.packets, 2), r"\d+", "it uses math.comb"),
        (lambda k: k + 1, r"\d+", r"applies add to \(link, int\)"),
    ],
)
def test_code_that_cannot_be_compiled_gets_a_short_message(function, line, message):
    with pytest.raises(InputError, match=f"test_custom.py, line {line}: .*{message}") as caught:
        nsb_gym.simulate(throughput(), nsb_gym.link_policy(function))
    assert len(str(caught.value).partition(": ")[2]) < 250


def test_only_a_function_is_taken():
    with pytest.raises(InputError, match="node_policy takes a function or a lambda"):
        nsb_gym.node_policy("nsb")
