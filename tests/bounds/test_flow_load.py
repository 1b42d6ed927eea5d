"""The load under flows, against full linear programs, formulas and published networks."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest

from nsb_gym import InputError, bounds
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
        if any(flow[0] == flow[-1] for flow in row["flows"]):
            continue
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
