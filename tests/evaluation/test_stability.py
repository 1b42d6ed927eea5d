"""Tables and verdicts say only what is known of the load and of stability."""

import math

import numpy as np
import pytest

import nsb_gym
from nsb_gym import Channel, InputError, bounds, compare, simulate
from nsb_gym.bounds import general_load
from nsb_gym.bounds.stability import _interval
from nsb_gym.evaluation.stability import allowance
from nsb_gym.suite import SUITE
from tests.common import throughput
from tests.sweeps.support import in_threads

SLOW = {
    "channel": {"channel": "markov:0.5,1000"},
    "bursts": {"arrivals": "markov:0.5,4000"},
}
LARGE = {"conflicts": "random:100,150", "channel": "uniform:0,4"}


def ring(period):
    return np.roll(np.eye(period), 1, axis=1)


def statuses(rows):
    return [row["status"] if isinstance(row, dict) else row.status for row in rows]


def spec_of(task, **more):
    task = dict(task)
    axes = {"topologies": "topology", "loads": "load", "channels": "channel"}
    axes |= {"arrivals": "arrivals", "conflicts": "conflicts"}
    spec = {axis: [task.pop(name)] for axis, name in axes.items() if name in task}
    return spec | {"environment": task, "policies": ["mwm"], "warmup": 0} | more


@pytest.fixture
def searches(monkeypatch):
    """The kind of each search for a load, with none remembered."""
    made, search = [], general_load._busiest_part
    monkeypatch.setattr(general_load, "_remembered", {})
    monkeypatch.setattr(
        general_load, "_busiest_part", lambda part: made.append(part.search.name) or search(part)
    )
    return made


def test_the_period_and_the_relaxation_time_of_chains():
    lazy = 0.9 * np.eye(3) + 0.1 / 3
    enters_a_cycle = [[0.999, 0.001, 0], [0, 0, 1], [0, 1, 0]]
    forks = [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]]
    two_and_three = [[0, 1, 0], [0.5, 0, 0.5], [1, 0, 0]]
    chains = Channel([0, 1, 2], transitions=[lazy, ring(3), enters_a_cycle, forks, two_and_three])
    assert chains.period.tolist() == [1, 3, 2, 2, 1]
    assert chains.relaxation_time == pytest.approx([10, 3, 2, 2, 1 / (1 - math.sqrt(0.5))])


@pytest.mark.parametrize(
    "channel",
    [
        "markov:0.5,1",
        Channel([0, 1, 2], transitions=ring(3)),
        Channel([0, 1, 0, 1], transitions=[ring(4), [[0, 0.5, 0, 0.5], [0.5, 0, 0.5, 0]] * 2]),
    ],
)
def test_links_that_keep_their_phases_have_no_load(channel):
    with pytest.raises(InputError, match="periodic channel"):
        throughput(topology="star:2", channel=channel, load=0.9)
    with pytest.raises(InputError, match="periodic channel"):
        bounds.load("star:2", 1, channel=channel)
    result = compare(throughput(topology="star:2", channel=channel, rate=0.1), ["mwm"], 2, 100)
    assert (result.setting["load"], "periodic" in result.notes[0]) == (None, True)


def test_on_a_periodic_channel_each_seed_has_its_own_verdict():
    # In phase, two links carry 0.25 each. Out of phase they carry 0.5, and independent ones 0.375.
    env = throughput(topology="star:2", channel="markov:0.5,1", rate=0.4)
    in_phase = [np.ptp(env.reset(seed=seed)[0]["channel"]) == 0 for seed in range(8)]
    runs = [simulate(env, "mwm", seed, 5000) for seed in range(8)]
    assert [run.status == "unstable" for run in runs] == in_phase
    assert 0 < sum(in_phase) < 8


def test_one_periodic_link_and_periodic_bursts_have_their_true_load():
    channel = Channel([0, 1], transitions=[ring(2), [[0.5, 0.5]] * 2])
    for task in ({"channel": channel}, {"arrivals": "markov:0.5,1"}):
        for load, is_kept_up in ((0.95, True), (1.05, False)):
            env = throughput(topology="star:2", load=load, **task)
            left = [simulate(env, "mwm", seed, 30_000).queues.sum() for seed in range(4)]
            assert [packets < 300 for packets in left] == [is_kept_up] * 4


@pytest.mark.parametrize("slow", SLOW)
def test_slow_swings_are_not_instability_in_any_entry_point(slow, tmp_path):
    task = {"topology": "star:4", "load": 0.95} | SLOW[slow]
    result = compare(env := throughput(**task), ["mwm"], 10, 20_000)
    swept = in_threads(spec_of(task, seeds=10, slots=20_000), tmp_path)
    with pytest.warns(UserWarning, match="too short to tell"):
        alone = [simulate(env, "mwm", seed, 20_000) for seed in range(10)]
    for runs in (alone, result["mwm"].runs, swept.rows, nsb_gym.read_sweep(tmp_path).rows):
        assert statuses(runs) == ["ok"] * 10
    for text in (str(result), result._repr_html_(), result.to_dict()["notes"][0], str(swept)):
        assert "too short to tell" in text


def test_a_recorded_slow_channel_counts_as_slow():
    env = throughput(topology="star:4", load=0.95, **SLOW["channel"])
    rows = simulate(env, "mwm", slots=20_000, record=True).history.channels
    for trace in ({"channel": rows}, {"arrivals": rows}):
        task = throughput(topology="star:4", **trace).unwrapped._task
        # Two standard deviations for each of four links, whose relaxation time is 500 slots.
        expected = 8 * task.rate.mean() * math.sqrt(2 * 500 * 20_000)
        assert 0.4 * expected < allowance(task, 20_000) < 1.2 * expected


def test_growth_beyond_slow_swings_is_unstable():
    env = throughput(topology="net", load=0.9, channel="markov:0.5,100")
    assert simulate(env, lambda state: 0 * state["queues"], slots=5000).status == "unstable"
    assert not compare(env, ["mwm"], 1, 101_000).notes


def test_a_slow_channel_affects_a_flow_on_each_of_its_hops():
    task = {"topology": "grid:1x4", "rate": 0.1, "channel": "markov:0.5,1000"}
    routed, plain = (throughput(**task, **more) for more in ({"flows": [(0, 3)]}, {}))
    allowed = [allowance(env.unwrapped._task, 1000) for env in (routed, plain)]
    assert allowed == pytest.approx([3 * 2 * 0.1 * 1000] * 2)
    assert "too short to tell" in str(compare(routed, ["mwm"], 2, 100))


def test_no_id_has_an_allowance():
    for row in SUITE.values():
        if row.slots:
            task = throughput(**row.arguments).unwrapped._task
            assert allowance(task, 100) == 0


def test_rows_that_slow_fading_once_made_unstable_are_reported(tmp_path):
    spec = spec_of({"topology": "star:4", "load": 0.9} | SLOW["channel"], seeds=2, slots=500)
    in_threads(spec, tmp_path)
    for name, new, old in (("results.csv", ",ok,", ",unstable,"), ("sweep.json", "n 3", "n 2")):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(new, old))
    with pytest.warns(UserWarning, match="2 of its rows would now differ.*slow fading"):
        in_threads(spec, tmp_path)
    with pytest.warns(UserWarning, match="2 of its rows may now differ.*slow fading"):
        nsb_gym.read_sweep(tmp_path)


@pytest.mark.parametrize(
    ("packets", "slots", "status", "is_noted"),
    [(1100, 1000, "unstable", True), (1010, 1000, "ok", True), (1100, 500, "ok", False)],
)
def test_a_trace_that_overloads_the_network_is_marked(packets, slots, status, is_noted, tmp_path):
    trace = np.zeros((1000, 2), int)
    trace[900] = packets // 2  # One late batch is no steady growth.
    task = {"topology": "star:2", "arrivals": trace}
    result = compare(throughput(**task), ["mwm"], 1, slots)
    swept = in_threads(spec_of(task, seeds=1, slots=slots), tmp_path)
    assert statuses([*result["mwm"].runs, *swept.rows]) == [status] * 2
    for table in (result, swept):
        assert (f"a load of at least {packets / 1000}" in str(table)) == is_noted


def test_a_wide_interval_is_in_every_table(searches, monkeypatch, tmp_path):
    monkeypatch.setattr(general_load, "MAX_EXACT_LINKS", 1)
    task = {"conflicts": "cycle:101", "load": 0.995}  # The true load is 101/100 of that.
    monkeypatch.setattr(general_load, "MAX_LINKS", 1)
    with pytest.warns(bounds.BoundWarning):
        result = compare(throughput(**task), ["gmm"], 2, 10)
    with pytest.warns(bounds.BoundWarning):
        swept = in_threads(spec_of(task, seeds=1, slots=10, policies=["gmm"]), tmp_path)
    for text in (str(result), result._repr_html_(), result.to_dict()["notes"][0], str(swept)):
        assert "between 0.995 and 1.49" in text
    assert searches == ["THOROUGH"]
    assert not compare(throughput(topology="cycle:5", load=0.995), ["gmm"], 2, 10).notes


def test_a_large_network_gets_only_a_quick_search_for_a_load_not_asked_for(searches, tmp_path):
    light, heavy = (compare(throughput(rate=x, **LARGE), ["gmm"], 2, 10) for x in (0.3, 3))
    assert (light.setting["load"], light.notes, light["gmm"].unstable) == (None, (), 0)
    assert heavy["gmm"].unstable == 2
    spec = spec_of(LARGE | {"rate": 3}, seeds=1, slots=10, policies=["gmm"])
    assert statuses(in_threads(spec, tmp_path).rows) == ["unstable"]
    assert set(searches) == {"QUICK"}


def test_a_run_on_a_small_network_searches_in_full_only_near_load_1(searches):
    model = {"topology": "grid:3x4", "channel": "uniform:0,2"}
    assert simulate(throughput(rate=0.1, **model), "mwm", slots=10).status == "ok"
    assert set(searches) == {"QUICK"}
    most = 1 / bounds.load("grid:3x4", 1, channel="uniform:0,2")
    for load, status in ((0.997, "ok"), (1.003, "unstable")):
        assert simulate(throughput(rate=load * most, **model), "mwm", slots=10).status == status


@pytest.mark.parametrize("channel", [None, "on-off:0.002", "uniform:0,3"])
def test_the_quick_interval_holds_the_load(channel):
    for seed in range(2):
        rate = np.random.default_rng(seed).uniform(0.5, 1, 34)
        task = throughput(conflicts=f"random:34,45,{seed}", channel=channel, rate=rate)
        quick, full = (
            _interval(task.unwrapped._task, rate, search)
            for search in (general_load.Search.QUICK, general_load.Search.USUAL)
        )
        assert max(quick.low, full.low) <= min(quick.high, full.high) * (1 + 1e-9)
