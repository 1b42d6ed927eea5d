"""`compare`: its statistics against scipy's, and its table, frame and record."""

import json
import sys
from dataclasses import make_dataclass, replace
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import nsb_gym
from nsb_gym import InputError, bounds
from nsb_gym.evaluation.results import gap_closed, lower_bounds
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


def test_the_hindsight_bound_and_the_share_of_the_gap_in_every_form():
    env, seeds, shares = throughput(topology="grid:3x3"), [3, 1, 4, 15], []
    result = nsb_gym.compare(
        env, ["nsb", "mwm"], seeds, 300, 50, hindsight=True, progress=shares.append
    )
    least = np.array([bounds.hindsight(env, seed, 300, 50) for seed in seeds])
    nsb, mwm = (np.array([run.mean_backlog for run in one.runs]) for one in result.values())
    closed = result["mwm"].gap_closed
    assert result.hindsight.values == tuple(least)
    assert closed.mean == pytest.approx((nsb - mwm).sum() / (nsb - least).sum())
    assert closed.low < closed.mean < closed.high
    assert result["nsb"].gap_closed.mean == 0
    assert (shares == sorted(shares), shares[-1]) == (True, 1)
    for text in (str(result), result._repr_html_()):
        assert all(part in text for part in ("gap closed", "(hindsight)", f"{closed.mean:.1%}"))
    row = result.to_frame().loc["mwm"]
    assert (row.gap_closed_low, row.hindsight) == (closed.low, least.mean())
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["hindsight"]["values"] == least.tolist()
    assert record["policies"][1]["gap_closed"]["high"] == closed.high


def test_the_interval_of_the_share_covers_the_truth():
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        least = rng.gamma(20, 1, 10)
        nsb = least + rng.gamma(8, 0.25, 10)
        own = nsb - rng.normal(0.6, 0.4, 10)
        found = gap_closed(*(dict(enumerate(values)) for values in (own, nsb, least)))
        covered.append(found.low <= 0.3 <= found.high)
    assert 0.925 < np.mean(covered) < 0.975


def test_no_share_is_given_of_a_gap_that_may_be_nothing():
    result = nsb_gym.compare(throughput(topology="star:3"), ["mwm"], 3, 200, hindsight=True)
    assert result["mwm"].gap_closed is None
    assert "too close to the hindsight bound" in str(result)
    assert gap_closed({0: 9, 1: 9}, {0: 10, 1: 20}, {0: 9, 1: 9}) is None
    with pytest.raises(InputError, match=r"use bounds\.evacuation"):
        nsb_gym.compare(evacuation(), [pytest.fail], hindsight=True)


def test_the_default_table_gives_no_distance_to_the_loose_bound():
    table = str(nsb_gym.compare(throughput(), ["nsb"], 2, 100))
    assert "over bound" not in table
    assert "hindsight=True" in table
    assert "over bound" in str(nsb_gym.compare(evacuation(), ["nsb"], 1))


def test_the_bound_is_that_of_the_tasks_own_model():
    def bound(env):
        return lower_bounds([env.unwrapped._next_episode(0)])

    assert bound(throughput(conflicts="complete:3")) == pytest.approx([4.95])
    assert bound(throughput(topology="star:3", channel="uniform:0,4")) is None
    assert bound(throughput(arrivals="markov:0.5,10")) is None
    assert bound(evacuation(backlog=6, interference="two-hop", channel="uniform:0,4")) == [16]
    assert bound(evacuation(topology="net", channel=lambda rng, slot: 2)) is None


def test_names_stay_apart_and_stay_text():
    def idle(state):
        return 0 * state["queues"]

    env = evacuation()
    listed = nsb_gym.compare(env, [idle, idle, nsb_gym.make_policy("nsb", env, alpha=0.5)], 1)
    assert list(listed) == ["idle", "idle (2)", "nsb:alpha=0.5"]
    table = str(nsb_gym.compare(env, {"[bold]x": "mwm", "\x1b[2J\n": "mm"}, 2, tails=True))
    assert "[bold]x" in table
    assert "\x1b" not in table


def test_wide_and_accented_names_line_up():
    policies = dict.fromkeys(["調度", "cafe\u0301", "abcd"], "mwm")
    rows = str(nsb_gym.compare(evacuation(), policies, 2)).splitlines()[5:8]
    assert rows[0][2:] == rows[1][5:] == rows[2][4:]


def test_the_html_has_the_texts_cells_and_every_form_has_the_notes():
    name, note = "<script>alert('&')</script>", "<b>Unequal</b> terms."
    result = nsb_gym.compare(throughput(), {name: "mwm"}, 2, 100, tails=True)
    setting = result.setting | {"interference": "two-hop", "channel": "<on-off>", "load": None}
    result = replace(result, setting=setting, notes=(note,))
    page = ElementTree.fromstring(result._repr_html_().replace("<br>", "\n"))
    cells = [cell.text for cell in page.iter("td")]
    assert cells.count(name) == 2
    assert all(cell in str(result) for cell in cells)
    for text in (str(result), "".join(page.itertext())):
        assert "interference: two-hop, channel: <on-off>, arrivals: poisson\n" in text
        assert note in text
    assert result.to_dict()["notes"] == list(result.to_frame().attrs["notes"]) == [note]


def test_the_frame_has_a_row_of_numbers_for_each_policy():
    result = nsb_gym.compare(throughput(), ["mwm", "nsb"], 3, 500, tails=True)
    frame, mwm = result.to_frame(), result["mwm"]
    assert list(frame.index) == ["mwm", "nsb"]
    assert {dtype.kind for dtype in frame.dtypes} == {"f", "i"}
    assert frame.evacuation_time.isna().all()
    row = frame.loc["mwm"]
    assert (row.mean_backlog, row.gap) == (mwm.mean_backlog.mean, mwm.gap)
    assert row.relative_difference_low == mwm.relative_difference.low
    assert row.delay_p99_high == mwm.tails["delay_p99"].high


def test_only_the_frame_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    result = nsb_gym.compare(evacuation(), ["nsb"], 1)
    assert "<table>" in result._repr_html_()
    with pytest.raises(InputError, match="pip install pandas"):
        result.to_frame()


def test_the_record_neither_holds_nor_copies_a_history():
    result = nsb_gym.compare(evacuation(), ["nsb"], 1)
    history = make_dataclass("History", ["queues"])(cannot_be_copied for cannot_be_copied in ())
    vars(result["nsb"].runs[0])["history"] = history
    assert "history" not in json.dumps(result.to_dict())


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


@pytest.mark.parametrize(
    ("policies", "reference", "name"),
    [
        (["gmm", "mwm"], "mwm", "mwm"),
        (["gmm"], "mwm", "mwm"),
        ({"gmm": "gmm", "MaxWeight": "mwm"}, "MaxWeight", "MaxWeight"),
        ({"gmm": "gmm", "MaxWeight": "mwm"}, "mwm", "MaxWeight"),
        (["gmm"], {"policy": "mwm", "name": "theirs"}, "theirs"),
    ],
)
def test_the_reference_need_not_be_nsb_or_be_listed(policies, reference, name):
    env = throughput()
    result = nsb_gym.compare(env, policies, 3, 100, reference=reference)
    own, theirs = (
        np.mean([nsb_gym.simulate(env, policy, seed, 100).mean_backlog for seed in range(3)])
        for policy in ("gmm", "mwm")
    )
    assert (result.reference, list(result)) == (name, list(policies))
    assert set(result.terms) == {*policies, name}
    assert result["gmm"].difference.mean == pytest.approx(own - theirs)


def test_an_unknown_reference_is_refused():
    with pytest.raises(InputError, match='reference is none of gmm, and unknown policy "mvw"'):
        nsb_gym.compare(throughput(), ["gmm"], reference="mvw")


def test_the_first_policy_is_the_reference_where_exact_nsb_gives_up():
    with pytest.warns(UserWarning, match="run out of its budget"):
        env = throughput(
            conflicts="random:400,1000", arrivals=np.ones((3, 400), int), backlog="uniform:1,50"
        )
    result = nsb_gym.compare(env, ["gmm", "nsb:solver=greedy"], 1, 3)
    assert (result.reference, result["gmm"].difference.mean) == ("gmm", 0)
    assert "exact NSB cannot run" in result.notes[0]
    with pytest.raises(InputError, match="no exact schedule"):
        nsb_gym.compare(env, ["gmm"], 1, 3, reference="nsb")
