"""`compare`: its statistics against scipy's, and its table."""

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import nsb_gym
from nsb_gym import InputError, bounds
from tests.common import evacuation, throughput


def test_intervals_and_paired_differences_equal_scipys():
    env, seeds = throughput(), [3, 1, 4, 15, 9]
    result = nsb_gym.compare(env, ["mwm"], seeds, slots=2000, warmup=500)
    mwm, nsb = (
        [nsb_gym.simulate(env, name, seed, 2000, 500).mean_backlog for seed in seeds]
        for name in ("mwm", "nsb")
    )
    (summary,) = result.values()
    assert (summary.mean_backlog.low, summary.mean_backlog.high) == pytest.approx(
        stats.ttest_1samp(mwm, 0).confidence_interval()
    )
    assert (summary.difference.low, summary.difference.high) == pytest.approx(
        stats.ttest_rel(mwm, nsb).confidence_interval()
    )
    assert summary.relative_difference.mean == pytest.approx(np.mean(mwm) / np.mean(nsb) - 1)
    assert result.bound == pytest.approx(bounds.mean_backlog(env))
    assert summary.gap == pytest.approx(np.mean(mwm) / result.bound - 1)


def test_unstable_runs_are_marked_and_left_out():
    result = nsb_gym.compare(throughput(topology="net", load=0.95), ["nsb", "mwm"], 10, 10_000)
    assert (result["nsb"].unstable, result["nsb"].mean_backlog) == (10, None)
    assert (result["mwm"].unstable, result["mwm"].difference) == (0, None)
    assert "10/10 unstable" in str(result)


def test_unfinished_runs_are_left_out_and_each_seed_has_its_own_bound():
    env = evacuation(topology=[(0, 1)], backlog="uniform:1,20", horizon=10)
    packets = np.array([env.reset(seed=seed)[1]["backlog"] for seed in range(10)])
    result = nsb_gym.compare(env, ["nsb"])
    assert 0 < result["nsb"].unfinished == (packets > 10).sum() < 10
    assert result["nsb"].evacuation_time.mean == packets[packets <= 10].mean()
    assert (result.bound, result["nsb"].gap) == (packets.mean(), 0)


def test_names_stay_apart_and_stay_text():
    def idle(state):
        return 0 * state["queues"]

    env = evacuation()
    listed = nsb_gym.compare(env, [idle, idle, nsb_gym.make_policy("nsb", env, alpha=0.5)], 1)
    assert list(listed) == ["idle", "idle (2)", "nsb:alpha=0.5"]
    table = str(nsb_gym.compare(env, {"[bold]x": "mwm", "\x1b[2J\n": "mm"}, 2, tails=True))
    assert "[bold]x" in table
    assert "\x1b" not in table


@pytest.mark.parametrize("arguments", [{"rate": 0}, {"load": 2}, {"arrivals": np.ones((50, 24))}])
def test_the_record_is_strict_json_whatever_is_missing(arguments):
    result = nsb_gym.compare(throughput(**arguments), "nsb", seeds=1, slots=50, tails=True)
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (record["format"], record["policies"][0]["policy"]) == (1, "nsb")
    assert "nan" not in str(result)


def test_an_id_of_the_suite_brings_its_protocol():
    result = nsb_gym.compare(gym.make("NSB/Throughput-Net-v0"), ["nsb"])
    assert (result.seeds[0], len(result.seeds)) == (10**9, 10)
    assert (result.slots, result.warmup) == (50_000, 10_000)


def test_progress_rises_to_one():
    shares = []
    nsb_gym.compare(evacuation(), ["mwm"], 3, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("policies", "seeds", "message"),
    [
        ([], 1, "policies is empty"),
        (["nsb"], 0, "seeds must be at least 1"),
        (["nsb"], [1, 1], "repeats a seed"),
        ([pytest.fail, "mvw"], 1, 'unknown policy "mvw"'),
    ],
)
def test_bad_arguments_are_refused_before_any_run(policies, seeds, message):
    with pytest.raises(InputError, match=message):
        nsb_gym.compare(throughput(), policies, seeds)
