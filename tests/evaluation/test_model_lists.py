"""A list under one name is one method, trained several times, in `compare` and in sweeps."""

import collections
import json

import numpy as np
import pytest
from scipy import stats

import nsb_gym
from nsb_gym.evaluation.report import interval_text, percentage_text
from nsb_gym.evaluation.statistics import estimate, relative_difference
from nsb_gym.sweeps.results import summaries
from nsb_gym.sweeps.tables import as_markdown
from tests.common import evacuation, throughput
from tests.sweeps.support import in_threads, table

MODELS = ["mwm", "gmm", "lc-nsb"]
SPEC = {"topologies": "grid:3x3", "loads": [0.5, 0.7], "seeds": 4, "slots": 200}
# The standard deviations of the training's effect, the traffic's, and the residual.
SPREADS = [(0.3, 1, 0.3), (1, 1, 1), (1, 0.1, 0.3), (0.3, 0.3, 1)]


def by_seed(values):
    return dict(enumerate(values))


def idle(observation):
    return np.zeros_like(observation["queues"])


@pytest.fixture(scope="module")
def env():
    return throughput(topology="grid:3x3", load=0.7)


@pytest.fixture(scope="module")
def compared(env):
    return nsb_gym.compare(env, {"ppo": MODELS, "nsb": "nsb"}, 4, 200, 100, hindsight=True)


@pytest.mark.parametrize("spreads", SPREADS)
@pytest.mark.parametrize("models", [3, 5, 10])
def test_intervals_cover_93_to_97_percent(models, spreads):
    rng, trials, seeds = np.random.default_rng(0), 3000, 10
    shapes = [(trials, 1, models), (trials, seeds, 1), (trials, seeds, models)]
    excess = 10 + sum(rng.normal(0, s, shape) for s, shape in zip(spreads, shapes, strict=True))
    reference = rng.normal(20, 0.5, (trials, seeds))
    covered = []
    for own, other in zip(excess + reference[..., None], reference, strict=True):
        own, other = by_seed(own), by_seed(other)
        found = estimate(own), relative_difference(own, other)
        covered.append([e.low <= x <= e.high for e, x in zip(found, (30, 0.5), strict=True)])
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 2, abs=0.02)


def test_with_one_source_of_spread_the_interval_is_students():
    figures = np.array([5, 7, 11, 15.5])
    interval = np.array(stats.ttest_1samp(figures, 0).confidence_interval())
    for values in (np.tile(figures, (6, 1)), np.tile(figures, (6, 1)).T):
        own = by_seed(values)
        mean, share = estimate(own), relative_difference(own, dict.fromkeys(own, 4))
        assert (mean.low, mean.high) == pytest.approx(interval)
        assert (share.low, share.high) == pytest.approx(interval / 4 - 1)
    assert estimate(by_seed(np.eye(3))).high > 0.4  # All of its spread is residual.
    assert vars(estimate(by_seed(np.full((3, 2), 7)))) == {"mean": 7, "low": 7, "high": 7}


def test_a_list_is_one_row_of_all_its_models_runs(env, compared):
    apart, row = nsb_gym.compare(env, MODELS, 4, 200, 100), compared["ppo"]
    assert list(compared) == list(compared.terms) == ["ppo", "nsb"]
    assert [member.policy for member in row.members] == ["ppo #1", "ppo #2", "ppo #3"]
    assert [member.difference for member in row.members] == [s.difference for s in apart.values()]
    assert row.runs == sum((summary.runs for summary in apart.values()), ())
    backlogs = np.reshape([run.mean_backlog for run in row.runs], (3, 4))
    assert row.mean_backlog == estimate(by_seed(backlogs.T))
    theirs = [run.mean_backlog for run in compared["nsb"].runs]
    assert row.difference == estimate(by_seed((backlogs - theirs).T))
    assert row.gap_closed.mean == pytest.approx(np.mean([m.gap_closed.mean for m in row.members]))
    assert '"ppo" is the mean of 3 models' in str(compared)
    assert list(compared.to_frame().models) == [3, 1]
    saved = json.loads(json.dumps(compared.to_dict()))
    assert (saved["format"], apart.to_dict()["format"]) == (2, 1)
    assert [len(row.get("members", "")) for row in saved["policies"]] == [3, 0]
    assert "members" not in json.dumps(apart.to_dict())


def test_a_model_that_goes_wrong_stays_in_its_row(env):
    result = nsb_gym.compare(env, {"ppo": ["nsb", idle]}, 3, 400, tails=True)
    assert result["ppo"].mean_backlog.mean > 100
    assert "3/6 unstable" in str(result)
    assert " or " in result.terms["ppo"]
    row = nsb_gym.compare(evacuation(topology="spider:3"), {"ppo": ["nsb", idle]}, 2, 20)["ppo"]
    assert (row.evacuation_time, row.difference, row.unfinished) == (None, None, 2)


def test_other_spellings(env):
    def ones(env, seed):
        return lambda observation: np.ones(env.action_space.shape) * 0.5

    class Named(collections.namedtuple("Named", "a b")):
        def __call__(self, observation):
            return observation["queues"] > 0

    listed = {"name": "ppo", "factory": (ones, {"policy": "mwm"}), "action": "link_weight"}
    assert "link_weight" in nsb_gym.compare(env, [listed], 2, 20).terms["ppo"]
    result = nsb_gym.compare(env, {"one": ["mwm"], "tuple": Named(1, 2), "nsb": MODELS}, 2, 20)
    assert [len(summary.members) for summary in result.values()] == [0, 0, 3]
    assert result.reference == "nsb (built in)"


def test_where_nsb_cannot_run_the_reference_is_the_first_that_is_no_list(tmp_path):
    flows, policies = {"flows": "to:0", "routing": "free"}, {"ppo": ["mwm", "gmm"], "other": "mwm"}
    env, spec = throughput(**flows), {"environment": flows, "seeds": 1, "slots": 9}
    assert nsb_gym.compare(env, policies, 1, 9).reference == "other"
    assert "Difference from other" in str(in_threads(spec | {"policies": policies}, tmp_path))
    del policies["other"]
    with pytest.raises(nsb_gym.InputError, match="must be one policy"):
        nsb_gym.compare(env, policies, 1, 9)
    with pytest.raises(nsb_gym.InputError, match="must be one policy"):
        in_threads(spec | {"policies": policies}, tmp_path / "lists")


@pytest.mark.parametrize(
    ("policies", "reference", "message"),
    [
        ({"ppo": []}, "nsb", "is empty"),
        ({"ppo": ["mwm", "mwm"]}, "nsb", "repeats a model"),
        ({"ppo": ["mwm", ["gmm", "mm"]]}, "nsb", "a policy is a name"),
        ([MODELS, "nsb"], "nsb", "needs a name"),
        ({"ppo": MODELS, "ppo #2": "mm"}, "nsb", '"ppo #2"'),
        ({"ppo": MODELS}, "ppo", "must be one policy"),
    ],
)
def test_bad_lists_are_refused(env, tmp_path, policies, reference, message):
    with pytest.raises(nsb_gym.InputError, match=message):
        nsb_gym.compare(env, policies, 1, 9, reference=reference)
    with pytest.raises(nsb_gym.InputError, match=message):
        in_threads({"policies": policies, "reference": reference}, tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_sweep_stores_each_model_and_shows_the_row_of_compare(compared, tmp_path):
    spec = SPEC | {"policies": {"ppo": MODELS, "nsb": "nsb"}, "hindsight": True}
    in_threads(spec, tmp_path)
    results, row = nsb_gym.read_sweep(tmp_path), compared["ppo"]
    assert {run["policy"] for run in results.rows} == {"ppo #1", "ppo #2", "ppo #3", "nsb"}
    assert json.loads((tmp_path / "sweep.json").read_text())["format"] == 3
    shares = map(percentage_text, (row.relative_difference, row.gap_closed))
    for text in (interval_text(row.mean_backlog), *shares, "mean of 3 models"):
        assert text in str(results)
    (summary,) = summaries(results)
    assert "Difference" not in as_markdown(summary.only(["ppo"]))
    apart = {f"ppo #{number}": model for number, model in enumerate(MODELS, 1)} | {"nsb": "nsb"}
    with pytest.raises(nsb_gym.InputError, match="other lists of models"):
        in_threads(spec | {"policies": apart}, tmp_path)

    figure = pytest.importorskip("nsb_gym.sweeps.plots").draw(summary)
    assert [text.get_text() for text in figure.legends[0].get_texts()][:-1] == ["ppo", "NSB"]
    bar = figure.axes[0].containers[0].lines[2][0].get_segments()[1][:, 1]
    assert bar == pytest.approx([row.mean_backlog.low, row.mean_backlog.high])


def test_a_list_in_toml_has_no_mean_until_every_model_has_run(tmp_path):
    text = 'seeds = 2\nslots = 50\npolicies = ["nsb", { name = "ppo", policy = ["mwm", "gmm"] }]'
    (spec := tmp_path / "spec.toml").write_text(text)
    whole = str(in_threads(spec, out := tmp_path / "out"))
    (out / "results.csv").write_bytes(table(out)[:-1])
    assert str(nsb_gym.read_sweep(out)).count("- (1/4 missing)") == 2
    assert str(in_threads(spec, out)) == whole
