"""A folder is resumed or refused, and never mixed."""

import dataclasses
import re

import pytest

import nsb_gym
from nsb_gym.sweeps import jobs, read_results, record
from nsb_gym.sweeps.spec import make_plan
from tests.sweeps.support import LINKS, contents, in_threads, table

SPEC = {"loads": [0.5, 0.9], "policies": ["nsb", "gmm"], "seeds": 2, "slots": 20}


@pytest.fixture
def done(tmp_path):
    return in_threads(SPEC, tmp_path / "out").folder


def refused(spec, folder, message):
    before = contents(folder)
    with pytest.raises(nsb_gym.InputError, match=re.escape(message)):
        in_threads(spec, folder)
    return contents(folder) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seeds": 3}, "it has other seeds"),
        ({"slots": 30}, "it has slots = 20, not 30"),
        ({"warmup": 0}, "it has warmup = 10, not 0"),
        ({"tails": True}, "it has no tail metrics"),
        ({"loads": [0.5]}, "it has also runs on grid, poisson, load 0.9"),
        ({"policies": ["nsb", "gmm", "mm"]}, 'it has no policy "mm"'),
        ({"policies": {"nsb": "mvm", "gmm": "gmm"}}, 'the policy "nsb" has changed'),
        ({"environment": {"backlog": 1}}, "argument of grid, poisson, load 0.5 has changed"),
    ],
)
def test_a_different_sweep_is_refused(done, change, message):
    assert refused(SPEC | change, done, message)


def test_another_version_of_the_package_resumes_if_its_results_are_the_same(done, monkeypatch):
    whole = table(done)
    (done / "results.csv").write_bytes(whole[:400])
    monkeypatch.setattr(record, "__version__", "99")
    in_threads(SPEC, done)
    assert table(done) == whole


def test_a_worker_with_other_results_makes_no_row(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "RESULTS_VERSION", 99)
    errors = [row["error"] for row in in_threads(SPEC, tmp_path).rows]
    assert ["the worker's nsb-gym has results version 99" in e for e in errors] == [True] * 8


def test_a_changed_topology_is_refused_but_a_resaved_one_is_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spec, links = SPEC | {"topologies": "links.csv"}, tmp_path / "links.csv"
    links.write_text(LINKS)
    first = in_threads(spec, "out")
    links.write_text(LINKS, "utf-16", newline="\r\n")
    assert in_threads(spec, "out", progress=pytest.fail).rows == first.rows
    links.write_text(LINKS + "d,a\n")
    assert refused(spec, tmp_path / "out", "of links.csv, poisson, load 0.5 has changed")


def test_the_same_sweep_in_other_words_is_left_as_it_is(done):
    before = contents(done)
    spec = SPEC | {"policies": ["gmm", "nsb"], "seeds": [1, 0], "warmup": 10, "arrivals": "poisson"}
    in_threads(spec, done, progress=pytest.fail)
    assert contents(done) == before


def test_files_that_are_not_a_sweep_are_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("precious")
    assert refused(SPEC, tmp_path, "has a results.csv, but no sweep.json")
    with pytest.raises(nsb_gym.InputError, match="is a file"):
        in_threads(SPEC, tmp_path / "results.csv")


def test_a_folder_in_use_by_this_process_is_refused(tmp_path):
    refusals = []

    def intrude(share):
        with pytest.raises(nsb_gym.InputError, match="in use") as refusal:
            in_threads(SPEC, tmp_path / "elsewhere" / ".." / "out")
        refusals.append(refusal)

    (tmp_path / "elsewhere").mkdir()
    assert len(in_threads(SPEC, tmp_path / "out", progress=intrude).rows) == len(refusals) == 8


def test_a_table_cut_anywhere_holds_only_whole_rows(done):
    whole, rows = table(done), read_results(done).rows
    for length in range(0, len(whole), 3):
        (done / "results.csv").write_bytes(whole[:length])
        assert read_results(done).rows == rows[: max(whole[:length].count(b"\n") - 1, 0)]


@pytest.mark.parametrize("tail", [b"", b"\0" * 50])
@pytest.mark.parametrize("length", [0, 20, 400, -1])
def test_a_cut_table_resumes_with_only_the_missing_runs(done, length, tail):
    whole, shares = table(done), []
    (done / "results.csv").write_bytes(whole[:length] + tail)
    missing = read_results(done).missing
    in_threads(SPEC, done, progress=shares.append)
    assert (table(done), len(shares)) == (whole, missing)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b",", b";", "line 1: the columns should be env,topology"),
        (b",ok,", b",fine,", 'line 2: status cannot be "fine"'),
        (b",ok,", b",ok,ok,", "line 2: expected 16 cells, found 17"),
        (b"gmm,1", b"gmm,0", "line 5: this run is listed twice"),
        (b"gmm,1", b"mwm,1", "not one of the sweep's"),
        (b"grid", b"\xff", "line 2"),
    ],
)
def test_an_edited_table_is_refused_and_kept(done, old, new, message):
    (done / "results.csv").write_bytes(table(done).replace(old, new))
    assert refused(SPEC, done, message)


def test_a_checkout_with_windows_line_ends_resumes(done):
    whole = table(done)
    (done / "results.csv").write_bytes(b"\xef\xbb\xbf" + whole.replace(b"\n", b"\r\n"))
    in_threads(SPEC, done, progress=pytest.fail)
    assert table(done) == whole


def test_a_record_survives_its_file(done):
    made = record.Record.of(make_plan(SPEC))
    assert dataclasses.asdict(record.Record.read(done / "sweep.json")) == dataclasses.asdict(made)
