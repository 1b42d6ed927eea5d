"""`Network`, `as_network`, `per_link` and the scalar checks."""

import copy
import math
import pickle
from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from nsb_gym.checks import real_number, whole_number
from nsb_gym.errors import InputError
from nsb_gym.network import Network, NetworkWarning, as_network, per_link
from tests.network.samples import labelled_links, random_graph

PATH = Network("abc", [(0, 1), (2, 1)])
FULL = Network("abc", PATH.links, packets=[1, 2], rate=0.5, capacity=2, positions=np.eye(3, 2))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda n: pickle.loads(pickle.dumps(n))]
)
def test_a_network_and_its_copies_cannot_change(clone):
    network = clone(FULL)
    assert (network, hash(network), network.name) == (FULL, hash(FULL), FULL.name)
    for key in ("links", "packets", "rate", "capacity", "positions", "degree"):
        with pytest.raises(ValueError, match="WRITEABLE"):
            getattr(network, key).setflags(write=True)
        with pytest.raises(AttributeError, match="immutable"):
            setattr(network, key, None)
        with pytest.raises(AttributeError, match="immutable"):
            delattr(network, key)


def test_equality_covers_everything_but_the_name():
    assert Network("abc", PATH.links, name="other") == PATH
    for other in (FULL, Network("abd", PATH.links), Network("abc", PATH.links[::-1]), "abc"):
        assert other != PATH


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"links": []}, "no links"),
        ({"links": [(0, 0)]}, "a-a joins a node to itself"),
        ({"links": [(0, 1), (1, 0)]}, "a-b repeats"),
        ({"links": [(0, 3)]}, "from 0 to 2, found 3"),
        ({"links": [(0, -1)]}, "found -1"),
        ({"links": [(0, 1.5)]}, "pairs of node indices"),
        ({"links": [(0, 1), (2,)]}, "pairs of node indices"),
        ({"nodes": "aab"}, '"a" is listed twice'),
        ({"nodes": [[], [], []]}, "hashable"),
        ({"nodes": range(10**12)}, "limit"),
        ({"capacity": 0}, "at least 1"),
        ({"positions": [(0, 0), (1, 1), (math.nan, 0)]}, "finite x and y"),
    ],
)
def test_the_constructor_validates(arguments, message):
    with pytest.raises(InputError, match=message):
        Network(**{"nodes": "abc", "links": PATH.links} | arguments)


def test_networkx_graphs_round_trip():
    for seed in range(30):
        graph = random_graph(seed, [0, "0", (1, 2), frozenset("a"), 2.5, "é"])
        network = as_network(graph)
        assert (network.nodes, labelled_links(network)) == (tuple(graph), list(graph.edges))
        assert network.degree.tolist() == [degree for _, degree in graph.degree]
        assert network.rate.tolist() == [rate for *_, rate in graph.edges(data="rate")]
        assert as_network(network.to_networkx()) == network


def test_parallel_edges_are_packets():
    graph = nx.MultiGraph([(0, 1), (1, 2), (1, 0), (0, 1, {"Packets": 5})])
    assert as_network(graph).packets.tolist() == [7, 1]
    with pytest.warns(NetworkWarning, match="2 links listed in both directions"):
        assert as_network(graph.to_directed()) == as_network(graph)


def test_pairs_keep_their_first_mention_and_are_copied():
    pairs = np.array([(7, 3), (3, 5)])
    for given in (pairs, pairs.tolist(), list(pairs), iter(pairs), pd.DataFrame(pairs)):
        network = as_network(given)
        assert (network.nodes, network.links.tolist()) == ((7, 3, 5), [[0, 1], [1, 2]])
        assert {type(node) for node in network.nodes} == {int}
    assert as_network(nx.path_graph(3).edges).n_links == 2


def test_paths_are_read_and_names_win(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("grid", "mine"):
        (tmp_path / name).write_text("a b")
    sizes = [as_network(name).n_links for name in ("grid", "./grid", tmp_path / "grid", "mine")]
    assert sizes == [24, 1, 1, 1]


@pytest.mark.parametrize(
    ("topology", "message"),
    [
        (None, "must be a name, a path"),
        ({(0, 1): 3}, "must be a name, a path"),
        ([], "no links"),
        (nx.empty_graph(3, nx.MultiGraph), "no links"),
        (["ab"], "pair 0: expected two nodes"),
        ([(0, 1), (1, 2, 5)], "pair 1: expected two nodes"),
        ([(0, math.nan)], "cannot label a node"),
        (np.ones((3, 3)), "adjacency matrix"),
        (nx.Graph([(0, 1, {"packets": 2}), (1, 2)]), "link 1-2: packets is missing"),
        (nx.Graph([(0, 1, {"rate": "1"})]), "link 0-1: rate must be a finite number"),
        (nx.MultiGraph([(0, 1, {"rate": 1}), (0, 1, {"rate": 2})]), "differ in rate"),
        ("absent.col", "absent.col: no such file"),
        ("gird", 'did you mean "grid"'),
        ("grid:4", "form grid"),
        ("grid:1x1", "no links"),
        ("spider", "form spider:N"),
        ("cycle:-3", "form cycle:N"),
        ("cycle:2", "N must be at least 3"),
        ("regular:5,3", "must be even"),
        ("random:4,7", "M must be at most 6"),
    ],
)
def test_bad_topologies_are_refused(topology, message):
    with pytest.raises(InputError, match=message):
        as_network(topology)


def counts(value, network=PATH, **options):
    return per_link(network, "backlog", value, whole=True, minimum=0, maximum=10**15, **options)


def test_per_link_takes_numbers_sequences_and_mappings():
    for value in (3, 3.0, np.int8(3), np.array(3), [3, 3.0], pd.Series([3, 3])):
        assert (counts(value).tolist(), counts(value).dtype) == ([3, 3], np.int64)
    assert counts({("b", "c"): 2, ("b", "a"): 1, ("a", "b"): 1}).tolist() == [1, 2]
    assert counts({("b", "c"): 2}, missing=0).tolist() == [0, 2]
    assert counts({(1, 2): 4}, as_network([("1", "2")])).tolist() == [4]
    fresh = counts(FULL.packets)
    assert fresh.flags.writeable
    assert not np.shares_memory(fresh, FULL.packets)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (True, "whole number, found True"),
        ("3", 'whole number, found "3"'),
        ([1, True], "of link c-b must be a whole number"),
        (np.array([True, False]), "of link a-b must be a whole number"),
        (np.array([1, math.nan]), "of link c-b must be a whole number"),
        (np.array([1, 2**64 - 1], np.uint64), "of link c-b must be at most"),
        ([0.5, 1], "of link a-b must be a whole number"),
        ([1, -1], "of link c-b must be at least 0"),
        ([1, 10**400], "must be at most"),
        ([1, 2, 3], "each of the 2 links, found 3"),
        (np.ones((2, 1)), "shape"),
        (10**15, "add up to at most"),
        ({("a", "c"): 1}, "not a link"),
        ({"ab": 1}, "pairs of nodes"),
        ({("a", "b"): 1}, "no value for link c-b"),
        ({("a", "b"): 1, ("b", "a"): 2}, "both 1 and 2"),
    ],
)
def test_per_link_refuses(value, message):
    with pytest.raises(InputError, match=f"backlog.*{message}"):
        counts(value)


def test_a_total_that_would_wrap_round_is_refused():
    with pytest.raises(InputError, match="add up to at most"):
        counts(2**49, as_network(f"star:{2**15}"))


def test_scalar_checks():
    assert [whole_number("n", value, 0, 9) for value in (9, 9.0, Decimal(9))] == [9] * 3
    assert whole_number("seed", 2**64 + 1) == 2**64 + 1
    assert [real_number("x", value, 0, 1) for value in (Fraction(1, 2), np.float32(0.5))] == [
        0.5
    ] * 2
    for check in (whole_number, real_number):
        for value in (True, np.True_, "1", None, math.nan, math.inf, -1, 10, 10**5000, [1], 1j):
            with pytest.raises(InputError, match=r"^n must be"):
                check("n", value, 0, 9)
