"""A sweep's hindsight bound and shares of the gap are those of `compare`."""

import json

import gymnasium as gym
import pytest

import nsb_gym
from nsb_gym.evaluation.report import percentage_text
from nsb_gym.sweeps import jobs
from nsb_gym.sweeps.results import summaries
from nsb_gym.sweeps.tables import as_latex, as_markdown, number_text
from tests.sweeps.support import in_threads, table

SPEC = {"topologies": "grid:3x3", "policies": ["gmm", "mwm"], "seeds": 4, "slots": 200}
SPEC |= {"hindsight": True}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return in_threads(SPEC, tmp_path_factory.mktemp("hindsight"))


@pytest.fixture(scope="module")
def compared():
    env = gym.make("NSB/Throughput-v0", topology="grid:3x3")
    return nsb_gym.compare(env, ["nsb", "gmm", "mwm"], 4, 200, 100, hindsight=True)


def test_the_rows_have_the_figures_of_compare(results, compared):
    frame = nsb_gym.read_sweep(results.folder).to_frame()
    assert list(frame.policy.unique()) == list(compared)
    for policy, rows in frame.groupby("policy"):
        assert tuple(rows.hindsight) == compared.hindsight.values
        assert list(rows.gap_closed) == [compared[policy].gap_closed.mean] * 4
    assert json.loads((results.folder / "sweep.json").read_text())["format"] == 2


def test_every_table_has_them_even_without_nsb(results, compared):
    summary = summaries(results)[0].only(["gmm"])
    latex = as_latex(summary).replace(r"$\pm$", "±").replace(r"\%", "%").replace("$", "")
    for text in (str(results), results._repr_html_(), as_markdown(summary), latex):
        assert number_text(compared.hindsight.mean_backlog.mean) in text
        assert percentage_text(compared["gmm"].gap_closed).lstrip("-") in text
        assert "long-run" not in text
    assert "indsight" not in as_markdown(summaries(results, "mean_delay")[0])


def test_every_table_has_the_paired_differences_of_compare(results, compared):
    (summary,) = summaries(results)
    latex = as_latex(summary).replace(r"$\pm$", "±").replace(r"\%", "%")
    for text in (str(results), results._repr_html_(), as_markdown(summary), latex):
        differences = text.partition("Difference from NSB")[2].partition("Gap closed")[0]
        for policy in ("gmm", "mwm"):
            assert percentage_text(compared[policy].relative_difference) in differences
    assert "Difference from gmm" in as_markdown(summary.only(["gmm", "mwm"]))
    assert "Difference" not in as_markdown(summary.only(["gmm"]))


def test_the_figure_has_the_hindsight_bound(results, compared):
    figure = pytest.importorskip("nsb_gym.sweeps.plots").draw(summaries(results)[0])
    assert figure.legends[0].get_texts()[-1].get_text() == "hindsight bound"
    ratio = compared["nsb"].mean_backlog.mean / compared.hindsight.mean_backlog.mean
    assert figure.axes[0].containers[0].lines[0].get_xdata()[0] == pytest.approx(ratio)


@pytest.mark.parametrize(("lost", "searches"), [(b",nsb,1,", 1), (b",gmm,", 0), (b"grid", 4)])
def test_resuming_gives_the_same_table_and_repeats_no_search(
    results, tmp_path, monkeypatch, lost, searches
):
    kept = [line for line in table(results.folder).splitlines(keepends=True) if lost not in line]
    (tmp_path / "results.csv").write_bytes(b"".join(kept))
    (tmp_path / "sweep.json").write_bytes((results.folder / "sweep.json").read_bytes())
    (partial,) = summaries(nsb_gym.read_sweep(tmp_path))
    assert partial.cells[partial.places[0], "gmm"].gap_closed is None
    assert bool(partial.bounds) == (not searches)
    calls, search = [], jobs.hindsight
    monkeypatch.setattr(jobs, "hindsight", lambda *given: calls.append(given) or search(*given))
    in_threads(SPEC, tmp_path)
    assert (table(tmp_path), len(calls)) == (table(results.folder), searches)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hindsight": False}, "it has the hindsight bound"),
        ({"hindsight": 1}, "hindsight must be true or false"),
        (
            {"objective": "evacuation", "topologies": "spider:3"},
            "does not support the evacuation objective",
        ),
        ({"slots": 10**7}, "hindsight takes at most"),
        ({"policies": {"nsb": "mwm"}}, "kept for NSB itself"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_run(results, change, message):
    with pytest.raises(nsb_gym.InputError, match=message):
        in_threads(SPEC | change, results.folder, progress=pytest.fail)
