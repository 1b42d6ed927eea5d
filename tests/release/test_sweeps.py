"""Stored sweeps open and resume through `sweep`, and the results version tells the truth."""

import hashlib
import json
import re
import shutil
import sys
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import nsb_gym
from nsb_gym import Channel
from nsb_gym.sweeps.history import CHANGES, RESULTS_VERSION
from nsb_gym.sweeps.record import Record
from nsb_gym.sweeps.reopening import differences
from nsb_gym.sweeps.spec import make_plan
from tests.common import ROOT
from tests.release.python_specs import SPECS, STORED
from tests.sweeps.support import contents, in_threads, table

# A results version, how many results `pinned.json` had, and their digest. To add results, add a
# row. To change one, add a version to nsb_gym/sweeps/history.py too. Never edit a row.
PINNED = [(1, 166, "a765e8a2c148feb7"), (2, 166, "a765e8a2c148feb7"), (2, 612, "daad13217587fe6d")]
PINNED += [(3, 612, "daad13217587fe6d")]
GENERAL = [
    "channels",
    "interference",
    "conflicts",
    "bursts",
    "hindsight",
    "rules",
    "files",
    "models",
]
# What is said of each folder.
NOTES = {
    "own": [],
    "ids": [],
    "wide": ['4 of its rows would now differ, of "nsb", "mwm" on wide, poisson, load 0.6: these'],
    "tails": ['2 of its rows would now differ, of "gmm" on net, poisson, load 0.9: the delay'],
    "evacuation_tails": ['2 of its rows would now differ, of "gmm" on 50 packets: the delay'],
    "values": ['2 of its rows may now differ, of "factory" on path, trace; path, <lambda>'],
    "wrapped": ['the policy "wrapped" is taken on trust'],
} | {name: [] for name in GENERAL}
REFUSED = ["wide", "tails", "evacuation_tails"]
pytestmark = pytest.mark.filterwarnings("ignore:.*of its rows may now differ")


def spec_of(name):
    if name == "models":
        pytest.importorskip("torch")
    if name in ("values", "rules") and sys.version_info[:2] != (3, 11):
        pytest.skip("its digests are of Python 3.11's bytecode")
    return SPECS[name]() if name in SPECS else STORED / f"{name}.toml"


def copy_of(name, tmp_path, keep=lambda line: True):
    folder = Path(shutil.copytree(STORED / name, tmp_path / name))
    header, *lines = table(folder).splitlines(keepends=True)
    (folder / "results.csv").write_bytes(b"".join([header, *filter(keep, lines)]))
    return folder


def unfinished(name, tmp_path):
    return copy_of(name, tmp_path, table(STORED / name).splitlines(keepends=True)[-1].__ne__)


def sweep_with_notes(name, folder, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = in_threads(spec_of(name), folder, **options)
    assert len(caught) == len(NOTES[name])
    for warning, note in zip(caught, NOTES[name], strict=True):
        assert note in str(warning.message)
    return results


@pytest.mark.parametrize("name", NOTES)
def test_a_finished_folder_opens_untouched_and_says_what_is_outdated(name, tmp_path):
    folder = copy_of(name, tmp_path)
    results = sweep_with_notes(name, folder, progress=pytest.fail)
    assert (results.rows, results.missing) == (nsb_gym.read_sweep(STORED / name).rows, 0)
    assert contents(folder) == contents(STORED / name)


@pytest.mark.parametrize("name", [*NOTES, "version2", "version3"])
def test_reading_warns_of_what_the_folder_alone_shows(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nsb_gym.read_sweep(STORED / name)
    assert len(caught) == (name in REFUSED)
    for warning in caught:
        assert re.search('may now differ, of "[a-z]+"', str(warning.message))
        assert warning.filename == __file__


@pytest.mark.parametrize("name", ["own", "ids", "wrapped", *GENERAL])
def test_an_unfinished_folder_resumes_and_is_then_current(name, tmp_path):
    folder, shares = unfinished(name, tmp_path), []
    results = sweep_with_notes(name, folder, progress=shares.append)
    assert (results.missing, results.failures, shares) == (0, [], [1])
    assert Record.read(folder / "sweep.json").results_version == RESULTS_VERSION
    assert in_threads(spec_of(name), folder, progress=pytest.fail).rows == results.rows


@pytest.mark.parametrize("name", REFUSED)
def test_an_unfinished_folder_with_outdated_rows_is_refused_and_kept(name, tmp_path):
    before = contents(folder := unfinished(name, tmp_path))
    with pytest.raises(nsb_gym.InputError, match=re.escape(NOTES[name][0][1:])):
        in_threads(spec_of(name), folder)
    assert contents(folder) == before


def test_without_its_outdated_rows_a_folder_resumes_to_a_new_ones_table(tmp_path):
    folder = copy_of("wide", tmp_path, lambda line: not re.search(rb"wide.*,(nsb|mwm),", line))
    resumed = in_threads(spec_of("wide"), folder)
    for row, new in zip(resumed.rows, in_threads(spec_of("wide"), tmp_path).rows, strict=True):
        assert row == pytest.approx(new)


def test_a_newer_version_opens_but_is_not_resumed(tmp_path):
    spec = {"topologies": "net", "policies": "gmm", "seeds": 2, "slots": 9}
    record = in_threads(spec, tmp_path).folder / "sweep.json"
    record.write_text(record.read_text().replace(f"version {RESULTS_VERSION}", "version 99"))
    with pytest.warns(UserWarning, match="a newer nsb-gym"):
        assert in_threads(spec, tmp_path).missing == 0
    with pytest.warns(UserWarning, match="a newer nsb-gym"):
        nsb_gym.read_sweep(tmp_path)
    (tmp_path / "results.csv").write_bytes(table(tmp_path)[:-1])
    with pytest.raises(nsb_gym.InputError, match="a newer nsb-gym"):
        in_threads(spec, tmp_path)


def test_a_changed_function_is_still_told_from_the_stored_one(tmp_path):
    spec = spec_of("values")
    spec["policies"]["partial"].keywords["least"] = 2
    with pytest.raises(nsb_gym.InputError, match='the policy "partial" has changed'):
        in_threads(spec, copy_of("values", tmp_path))


@pytest.mark.parametrize(
    ("name", "key", "place", "value"),
    [
        ("channels", "channels", 5, Channel([0, 2], transitions=[[0.25, 0.75], [0.5, 0.5]])),
        ("channels", "channels", 6, np.arange(90).reshape(30, 3) % 5),
        ("interference", "interference", 3, [(0, 4), (1, 5)]),
        ("conflicts", "conflicts", 1, nx.Graph([(0, 2), (2, 1), (1, 3)])),
        ("bursts", "arrivals", 2, Channel([0, 2], transitions=[[0.25, 0.75], [0.5, 0.5]])),
        ("rules", "policies", "link", nsb_gym.link_policy(lambda link: link.packets)),
    ],
)
def test_a_changed_part_of_a_general_sweep_is_still_told_apart(name, key, place, value, tmp_path):
    spec = spec_of(name)
    spec[key][place] = value
    with pytest.raises(nsb_gym.InputError, match="has changed"):
        in_threads(spec, copy_of(name, tmp_path))


@pytest.mark.parametrize(
    "folder",
    [
        "tests/sweeps/version1",
        "baselines/paper/results/evacuation",
        "baselines/paper/results/throughput",
        "baselines/leaderboard/results/evacuation",
        "baselines/leaderboard/results/hindsight",
        "baselines/leaderboard/results/throughput",
    ],
)
def test_a_committed_folder_has_the_digests_of_its_spec(folder):
    record = Record.read(ROOT / folder / "sweep.json")
    assert list(differences(record, make_plan(record.spec))) == []


@pytest.mark.parametrize("name", [*NOTES, "version2", "version3"])
def test_rows_differ_from_the_stored_ones_only_where_a_later_version_says(name, tmp_path):
    """If this fails, add a version to nsb_gym/sweeps/history.py, and store a sweep of it."""
    plan, stored = make_plan(spec_of(name)), nsb_gym.read_sweep(STORED / name)
    later = [change for change in CHANGES if change.version > stored._record.results_version]
    rows = in_threads(spec_of(name), tmp_path)._by_key
    for setting, contender, seed in plan.runs():
        old = stored._by_key[key := (setting.place, contender.name, seed)]
        changes = [change for change in later if change.affects(setting, contender, old)]
        if not changes:
            assert rows[key] == pytest.approx(old)
        elif any(change.certain for change in changes):
            assert rows[key] != pytest.approx(old)


def test_the_pinned_results_are_those_of_the_results_version():
    assert {row[0] for row in PINNED} == {1, *(change.version for change in CHANGES)}
    assert Record.read(STORED / f"version{RESULTS_VERSION}" / "sweep.json").results_version > 1
    results = list(json.loads(STORED.with_name("pinned.json").read_text()).items())
    for version, count, digest in PINNED:
        if version == RESULTS_VERSION:
            assert hashlib.sha256(json.dumps(results[:count]).encode()).hexdigest()[:16] == digest
