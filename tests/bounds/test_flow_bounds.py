"""The evacuation and hindsight bounds under flows, against searches, full programs and runs."""

import itertools

import numpy as np
import pytest

from nsb_gym import InputError, bounds, compare, simulate
from tests.bounds.flow_oracles import bound, least_backlog, least_evacuation_time, random_case
from tests.common import evacuation, throughput

MODELS = ["none", "one-hop", "two-hop"]
ROUTINGS = ["fixed", "free"]


@pytest.mark.parametrize("routing", ROUTINGS)
def test_the_evacuation_bound_is_exact_on_a_line(routing):
    for hops, reach, packets in itertools.product([1, 2, 3, 7], range(4), [1, 9]):
        line = {"flows": [(0, hops)], "interference": f"hops:{reach}" if reach else "none"}
        found = bounds.evacuation(f"grid:1x{hops + 1}", packets, routing=routing, **line)
        assert found == hops + min(hops, reach + 1) * (packets - 1)


def test_the_sink_decides_a_convergecast():
    found = bounds.bottleneck("grid", flows="to:0", routing="free")
    assert (found.value, found.exact) == (15, True)
    assert bounds.evacuation("grid", 0, flows="to:0", routing="free") == 0


@pytest.mark.parametrize("routing", ROUTINGS)
def test_no_schedule_is_shorter_than_the_evacuation_bound(routing):
    rng, gaps = np.random.default_rng(1), []
    for interference in MODELS * 12:
        case = random_case(rng, routing, interference) | {"capacity": 1}
        packets = rng.multinomial(4, np.ones(len(case["flows"])) / len(case["flows"]))
        found = bound(bounds.evacuation, case, backlog=packets)
        gaps.append(least_evacuation_time(case, packets) - found)
    assert min(gaps) == 0
    assert np.mean(gaps) < 0.3


@pytest.mark.parametrize("routing", ROUTINGS)
def test_no_run_is_shorter_than_the_evacuation_bound(routing):
    rng = np.random.default_rng(2)
    for trial in range(30):
        case = random_case(rng, routing, MODELS[trial % 2 * 2], 8, 10) | {"channel": "uniform:1,2"}
        case["backlog"] = rng.integers(1, 20, len(case["flows"]))
        taken = simulate(evacuation(**case), "mwm", trial).evacuation_time
        assert 1 <= bound(bounds.evacuation, case) <= taken


@pytest.mark.parametrize("routing", ROUTINGS)
def test_unreliable_hops_lengthen_the_mean_time(routing):
    line = {
        "flows": [(0, 3)],
        "routing": routing,
        "interference": "none",
        "success": [0.5, 0.25, 1],
    }
    assert bounds.evacuation("grid:1x4", 1, **line) == pytest.approx(7)
    assert bounds.evacuation("grid:1x4", 100, **line) == pytest.approx(400)


@pytest.mark.parametrize("routing", ROUTINGS)
@pytest.mark.parametrize("interference", MODELS)
def test_hindsight_is_close_below_its_linear_program(routing, interference):
    rng = np.random.default_rng(3)
    for _ in range(5):
        case, warmup = random_case(rng, routing, interference, 5, 5), int(rng.integers(4))
        packets = rng.poisson(0.6, (9, len(case["flows"])))
        channel = rng.integers(3, size=(8, len(case["topology"])))
        channel[-1] = 1
        env = throughput(**case, backlog=packets[0], arrivals=packets[1:], channel=channel)
        least = least_backlog(case, packets, channel * case["capacity"], warmup)
        assert 0.98 * least <= bounds.hindsight(env, 0, 8, warmup) <= least + 1e-9


@pytest.mark.parametrize("routing", ROUTINGS)
def test_no_policy_is_below_hindsight(routing):
    rng = np.random.default_rng(4)
    for seed in range(16):
        case = random_case(rng, routing, MODELS[seed % 2 * 2])
        case |= {
            "channel": ["uniform:1,2", "on-off:0.7"][seed % 4 // 2],
            "success": [1, 0.7][seed // 8],
        }
        env = throughput(**case, rate=rng.random() / 2, backlog=seed % 3, action="move_weight")
        env.action_space.seed(seed)
        policies = ["mwm", "backpressure", lambda _, env=env: env.action_space.sample()]
        held = min(simulate(env, policy, seed, 40, 5).mean_backlog for policy in policies)
        assert held / 3 <= bounds.hindsight(env, seed, 40, 5) <= held


def test_flows_of_one_hop_have_the_bounds_of_links():
    links, rng = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)], np.random.default_rng(5)
    arrivals, packets = rng.poisson(0.3, (50, 5)), rng.integers(9, size=5)
    for more in ({}, {"interference": "two-hop"}, {"channel": "on-off:0.5"}, {"success": 0.5}):
        for function in (bounds.load, bounds.evacuation):
            assert function(links, packets, 2, flows=links, **more) == function(
                links, packets, 2, **more
            )
    plain = throughput(topology=links, arrivals=arrivals)
    routed = throughput(topology=links, arrivals=arrivals[:, ::-1], flows=links[::-1])
    assert bounds.hindsight(routed, 0, 50) == bounds.hindsight(plain, 0, 50)


@pytest.mark.parametrize("routing", ROUTINGS)
def test_what_is_not_bounded_is_refused_by_name(routing):
    task = {"flows": "to:0", "routing": routing, "interference": "none", "channel": "uniform:1,2"}
    env = throughput(topology="grid:1x3", flows="to:0", routing=routing, rate=0.1)
    for function in (bounds.mean_backlog, bounds.optimal_backlog):
        with pytest.raises(InputError, match="does not support flows"):
            function(env)
    with pytest.raises(InputError, match=r"at most [\d,]+ slots .* queues and moves"):
        bounds.hindsight(env, 0, 10**6)
    with pytest.raises(InputError, match="buffer"):
        bounds.hindsight(throughput(**task, buffer=3), 0, 10)
    assert compare(evacuation(**task, buffer=3), ["mwm"], 2).bound is None
    assert compare(evacuation(**task), ["mwm"], 2).bound == bounds.evacuation("grid", **task)


def test_wired_and_directed_links_without_flows():
    assert bounds.load("star:3", [1, 3, 2], 2, interference="none") == 1.5
    assert bounds.load("star:3", 0.2, interference="none", channel="on-off:0.5") == pytest.approx(
        0.4
    )
    assert bounds.evacuation("star:3", [1, 7, 2], 2, interference="none") == 4
    assert bounds.load("cycle:5", 1, directed=True) == pytest.approx(5)
    assert bounds.evacuation("cycle:3", 2, directed=True) == 12
    # Each wired link is a queue of its own, and links that all conflict are one.
    wired = throughput(topology="star:3", interference="none", rate=0.5)
    assert bounds.mean_backlog(wired) == pytest.approx(3 * 0.75)
    assert bounds.mean_backlog(
        throughput(topology="star:2", directed=True, load=0.5)
    ) == pytest.approx(0.75)
    for task in ({"interference": "none"}, {"directed": True}):
        env = throughput(topology="star:2", load=0.8, **task)
        held = simulate(env, "mwm", 0, 100).mean_backlog
        assert 0.98 * held <= bounds.hindsight(env, 0, 100) <= held
        with pytest.raises(InputError, match="does not support"):
            bounds.optimal_backlog(env)
