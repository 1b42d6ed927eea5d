"""The load under flows, against full linear programs, formulas and published networks."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest

from nsb_gym import InputError, bounds
from nsb_gym.bounds import general_load
from nsb_gym.bounds.routing import free_load, paths
from nsb_gym.bounds.stability import load_notes
from tests.bounds.flow_oracles import bound, least_load, random_case
from tests.common import DATA, throughput

MODELS = ["none", "one-hop", "two-hop"]
ROUTINGS = ["fixed", "free"]
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs the public data")


@pytest.mark.parametrize("routing", ROUTINGS)
@pytest.mark.parametrize("interference", MODELS)
def test_the_load_is_that_of_a_program_over_all_schedules(routing, interference):
    rng = np.random.default_rng(0)
    for trial in range(24):
        kind = ["fixed", "fixed", "trace", "chain"][trial % 4]
        case = random_case(rng, routing, interference, *((4, 4) if kind == "chain" else (7, 9)))
        m, rate = len(case["topology"]), rng.random(len(case["flows"]))
        success = rng.choice([1, 0.8, 0.3], m)
        channel, states = None, [(1, np.ones(m))]
        if kind == "trace":
            channel = np.vstack([rng.integers(3, size=(2, m)), rng.integers(1, 3, (1, m))])
            states = [(1 / 3, row) for row in channel]
        elif kind == "chain":
            channel, rows = "on-off:0.25", itertools.product([0, 1], repeat=m)
            states = [(0.25 ** sum(row) * 0.75 ** row.count(0), np.array(row)) for row in rows]
        states = [(odds, row * success * case["capacity"]) for odds, row in states]
        found = bound(bounds.bottleneck, case, rate=rate, channel=channel, success=success)
        assert found.exact
        assert found.value == pytest.approx(least_load(case, rate, states), rel=1e-7)


@pytest.mark.parametrize("routing", ROUTINGS)
def test_a_line_carries_one_packet_in_the_hops_that_conflict(routing):
    for hops, reach in itertools.product([1, 2, 3, 7], range(4)):
        line = {"flows": [(0, hops)], "interference": f"hops:{reach}" if reach else "none"}
        found = bounds.load(f"grid:1x{hops + 1}", 1, routing=routing, **line)
        assert found == pytest.approx(min(hops, reach + 1))


@pytest.mark.parametrize("directed", [False, True])
def test_one_wired_flow_gets_its_maximum_flow(directed):
    for seed in range(5):
        graph, rng = nx.gnp_random_graph(20, 0.3, seed, directed), np.random.default_rng(seed)
        for *_, values in graph.edges(data=True):
            values["capacity"] = int(rng.integers(1, 20))
        wired = {"interference": "none", "routing": "free", "directed": directed}
        most = nx.maximum_flow_value(graph, 0, 19)
        assert bounds.load(graph, most, flows=[(0, 19)], **wired) == pytest.approx(1)


@needs_data
def test_the_listed_boundaries_have_load_one():
    for row in json.loads((DATA / "flows.json").read_text()):
        names = "topology", "capacity", "interference", "routing", "flows"
        env = throughput(**{name: row.get(name) for name in names}, load=1)
        assert env.unwrapped.rate == pytest.approx(row["boundary"], rel=1e-7), row["name"]


@needs_data
def test_the_loads_of_the_published_wired_networks():
    wired = {"interference": "none", "routing": "free", "directed": True}
    for row in json.loads((DATA / "published" / "wired.json").read_text()):
        found = bounds.load(row["links"], row["rate"], row["capacity"], flows=row["flows"], **wired)
        assert found == pytest.approx(row["load"], abs=5.1e-5)


def test_a_periodic_channel_is_refused_on_any_link_that_a_flow_may_take():
    task = {"flows": [(0, 1)], "channel": "markov:0.5,1"}
    assert bounds.load("cycle:4", 1, **task) == pytest.approx(2)
    assert bounds.load("cycle:4", 1, routing="free", interference="none", **task) == pytest.approx(
        1
    )
    with pytest.raises(InputError, match="periodic"):
        bounds.load("cycle:4", 1, routing="free", **task)


@pytest.mark.parametrize("interference", MODELS[1:])
def test_an_estimate_is_within_its_error(interference, monkeypatch):
    task = {"flows": [(0, 5), (2, 3), (4, 1)], "routing": "free", "channel": "on-off:0.5"}
    exact = bounds.bottleneck("grid:2x3", rate=[1, 2, 1], interference=interference, **task)
    monkeypatch.setattr(general_load, "_remembered", {})
    monkeypatch.setattr(general_load, "MAX_FADING_LINKS", 0)
    found = bounds.bottleneck("grid:2x3", rate=[1, 2, 1], interference=interference, **task)
    assert exact.exact
    assert abs(found.value - exact.value) <= found.error < 0.01 * exact.value


@pytest.mark.parametrize("interference", MODELS)
def test_a_search_that_is_cut_short_gives_an_interval(interference, monkeypatch):
    task = {"flows": "random:20", "routing": "free", "interference": interference}
    exact = bounds.bottleneck("grid:5x5", rate=1, **task)
    monkeypatch.setattr(general_load, "_remembered", {})
    monkeypatch.setattr(free_load, "MAX_PATH_WORK", 1)
    found = bounds.bottleneck("grid:5x5", rate=1, **task)
    assert exact.exact
    assert found.value < exact.value < found.upper
    with pytest.warns(bounds.BoundWarning, match="between"):
        env = throughput(topology="grid:5x5", **task)
    assert "known only to lie between 0.9 and" in load_notes(env.unwrapped._task)[0]


def test_flows_that_are_routed_together_have_the_same_load(monkeypatch):
    task = {"rate": np.arange(30), "flows": "random:30", "routing": "free"}
    apart = bounds.load("grid", **task)
    monkeypatch.setattr(general_load, "_remembered", {})
    monkeypatch.setattr(paths, "MAX_BUNDLES", 4)
    assert bounds.load("grid", **task) == pytest.approx(apart, rel=1e-8)


@pytest.mark.parametrize(("routing", "boundary"), [("fixed", 0.5), ("free", 1)])
def test_overload_is_known_from_the_rates(routing, boundary):
    def overloaded(**traffic):
        task = {"topology": "cycle:4", "flows": [(0, 2)], "routing": routing}
        return throughput(**task, **traffic).unwrapped._task.overloaded

    assert [overloaded(rate=share * boundary) for share in (0.99, 1, 1.01)] == [False, True, True]
    assert [overloaded(load=load) for load in (0.99, 1)] == [False, True]


def test_a_large_network_gets_only_a_quick_search_unless_asked(monkeypatch):
    searches, search = [], paths.Router._search
    monkeypatch.setattr(
        paths.Router, "_search", lambda *given: searches.append(1) or search(*given)
    )
    task = {"topology": "grid:20x20", "flows": "random:60", "routing": "free"}
    light = throughput(**task, rate=0.001).unwrapped._task
    assert not searches
    assert (light.overloaded, light.known_load, load_notes(light)) == (False, None, [])
    assert throughput(**task, rate=2).unwrapped._task.overloaded
    assert len(searches) <= 10
