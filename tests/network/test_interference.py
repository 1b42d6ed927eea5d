"""Interference models and their groups, against networkx."""

import copy
import itertools
import pickle

import networkx as nx
import numpy as np
import pytest

from nsb_gym import InputError, Network, NetworkWarning, limits
from nsb_gym.network import as_interference, as_network, conflict_network

PATH = as_network(list(itertools.pairwise("abcde")))


def model(value, topology):
    return as_interference(value, as_network(topology))


def conflict_graph(interference):
    graph = nx.empty_graph(interference.network.n_links)
    graph.add_edges_from(interference.conflicts.tolist())
    return graph


def pairs_of(graph):
    return sorted(map(sorted, graph.edges))


def line_graph(network):
    links = [set(link) for link in network.links.tolist()]
    graph = nx.empty_graph(len(links))
    graph.add_edges_from((a, b) for a, b in itertools.combinations(graph, 2) if links[a] & links[b])
    return graph


def groups_of(interference):
    """The groups as lists, checked against the groups of each link."""
    groups = [group.tolist() for group in interference.group_links.split()]
    expected = [[] for _ in range(interference.network.n_links)]
    for index, group in enumerate(groups):
        for link in group:
            expected[link].append(index)
    assert [own.tolist() for own in interference.link_groups.split()] == expected
    assert interference.n_groups == len(groups)
    return groups


def assert_all_cliques(interference):
    cliques = nx.find_cliques(conflict_graph(interference))
    assert sorted(groups_of(interference)) == sorted(map(sorted, cliques))


@pytest.mark.parametrize("name", ["one-hop", "hops:1"])
def test_the_default_groups_are_the_nodes(name):
    interference = model(name, Network("abcd", [(2, 0), (0, 3), (3, 2)]))
    assert (interference.name, interference.one_hop) == ("one-hop", True)
    assert groups_of(interference) == [[0, 1], [], [0, 2], [1, 2]]
    assert interference.conflicts.tolist() == [[0, 1], [0, 2], [1, 2]]


def test_the_default_model_lists_no_conflicts_until_asked():
    interference = model("one-hop", "star:100000")
    assert interference.n_groups == 100_001
    with pytest.raises(InputError, match="limit of 10,000,000 pairs"):
        _ = interference.conflicts


@pytest.mark.parametrize("topology", ["grid", "mesh", "geometric:60", "cycle:9", "random:40,45"])
@pytest.mark.parametrize("hops", [2, 3, 100])
def test_hops_are_steps_in_the_line_graph(topology, hops):
    interference = model(f"hops:{hops}", topology)
    expected = nx.power(line_graph(interference.network), hops)
    assert interference.conflicts.tolist() == pairs_of(expected)
    assert interference.name == ("two-hop" if hops == 2 else f"hops:{hops}")
    assert not interference.one_hop
    assert_all_cliques(interference)


@pytest.mark.parametrize("topology", ["grid", "mesh", "random"])
def test_the_papers_networks_have_every_maximal_clique(topology):
    assert_all_cliques(model("two-hop", topology))


@pytest.mark.parametrize(("topology", "reach"), [("grid", 1), ("mesh", 0), ("geometric:60", 0.2)])
def test_a_range_joins_links_with_near_ends(topology, reach):
    interference = model(f"range:{reach}", topology)
    ends = interference.network.positions[interference.network.links]
    apart = np.linalg.norm(ends[:, None, :, None] - ends[None, :, None, :], axis=-1).min((2, 3))
    assert interference.conflicts.tolist() == np.argwhere(np.triu(apart <= reach, 1)).tolist()
    assert interference.name == f"range:{reach}"
    assert_all_cliques(interference)


def test_rounding_does_not_move_a_node_out_of_range():
    points = [(0, 0), (0.1, 0), (0.4, 0), (0.5, 0)]
    network = Network("abcd", [(0, 1), (2, 3)], positions=points)
    assert model("range:0.3", network).conflicts.tolist() == [[0, 1]]
    assert model("range:0.2999", network).conflicts.shape == (0, 2)


@pytest.mark.parametrize(
    "pairs",
    [
        [(3, 0)],
        [(0, 3), (3, 0), (1, 0)],
        np.array([(0, 3)], np.uint8),
        {frozenset((0, 3))},
        nx.Graph([(0, 3)]).edges,
        [(("b", "a"), ("d", "e"))],
        np.array([(("a", "b"), ("d", "e"))]),
        [(0, ["e", "d"])],
    ],
)
def test_listed_pairs_conflict_besides_those_that_share_a_node(pairs):
    interference = as_interference(pairs, PATH)
    assert interference.conflicts.tolist() == [[0, 1], [0, 3], [1, 2], [2, 3]]
    assert (interference.name, interference.one_hop) == ("custom", False)


def test_random_conflict_graphs_have_their_maximal_cliques():
    rng = np.random.default_rng(0)
    for seed in range(200):
        graph = nx.gnp_random_graph(int(rng.integers(1, 25)), rng.uniform(), seed)
        network, interference = conflict_network(graph)
        assert (network.n_links, network.degree.max()) == (len(graph), 1)
        assert interference.conflicts.tolist() == pairs_of(graph)
        assert_all_cliques(interference)


@pytest.mark.parametrize(
    "graph", [nx.complete_multipartite_graph(*[3] * 30), nx.gnp_random_graph(150, 0.7, 0)], ids=str
)
def test_too_many_cliques_give_way_to_a_cover(graph):
    graph = nx.disjoint_union(graph, nx.empty_graph(1))
    groups, covered = groups_of(conflict_network(graph)[1]), nx.Graph()
    for group in groups:
        assert not set.intersection(*(set(graph[link]) for link in group))
        covered.update(nx.complete_graph(group))
    assert (set(covered), pairs_of(covered)) == (set(graph), pairs_of(graph))
    assert len(groups) < graph.number_of_edges() / 10


def test_a_conflict_graphs_numbered_vertices_are_the_links(tmp_path):
    (tmp_path / "conflicts.txt").write_text("11 1\n" + "".join(f"1 {k}\n" for k in range(2, 11)))
    star = [[0, leaf] for leaf in range(1, 11)]
    for source in (tmp_path / "conflicts.txt", star[::-1], nx.Graph(star[::-1]), "star:10"):
        assert conflict_network(source)[1].conflicts.tolist() == star
    assert conflict_network([("c", "b"), ("a", "c")])[1].conflicts.tolist() == [[0, 1], [0, 2]]
    with pytest.warns(NetworkWarning, match="numbers from 0 to 5, and become links 0 to 2"):
        conflict_network([(0, 5), (5, 2)])


def test_a_conflict_graphs_links_are_drawn_at_its_vertices():
    graph = nx.Graph([(1, 0), (1, 2)])
    nx.set_node_attributes(graph, {0: (0, 0), 1: (3, 0), 2: (3, 3)}, "pos")
    network, _ = conflict_network(graph)
    ends = network.positions[network.links]
    assert ends.mean(axis=1).tolist() == [[0, 0], [3, 0], [3, 3]]
    assert np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).tolist() == [1, 1, 1]
    assert conflict_network("random")[0].positions is None


@pytest.mark.parametrize("value", ["one-hop", "two-hop", [(0, 3)]])
def test_it_is_immutable_and_can_be_pickled(value):
    original = as_interference(value, PATH)
    loaded = pickle.loads(pickle.dumps(original))
    assert (loaded, loaded.name, hash(loaded)) == (original, original.name, hash(original))
    assert groups_of(loaded) == groups_of(original)
    assert loaded != as_interference("hops:3", PATH)
    assert copy.deepcopy(original) is as_interference(original, PATH) is original
    for array in (loaded.conflicts, *loaded.group_links, *loaded.link_groups):
        assert array.dtype == np.int64
        assert not array.flags.writeable
    with pytest.raises(AttributeError):
        loaded.conflicts = None


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("two_hop", 'did you mean "two-hop"'),
        *((f"hops{rest}", "the form is hops:K") for rest in ("", ":0", ":1.5", ":-1", ":101")),
        *((f"range{rest}", "the form is range:R") for rest in ("", ":-1", ":nan", ":inf", ":1,5")),
        ("range:1", "needs the nodes' positions"),
        *((value, "or a list of pairs of links") for value in (None, 2, {0: 1})),
        ([0, 1], "pair 0: expected two links, found 0"),
        (np.eye(4, dtype=int), "pair 0: expected two links"),
        ([(0, 1), (2, 2)], "pair 1: link c-d cannot conflict with itself"),
        (np.array([(0, 4)]), "index from 0 to 3, found 4"),
        *(([(0, link)], "index from 0 to 3") for link in (-1, 1.5, True, "ab")),
        ([(("a", "b"), ("a", "e"))], "is not a link of the network"),
        (model("one-hop", "grid"), "built for grid's links"),
    ],
)
def test_bad_models_are_refused(value, message):
    with pytest.raises(InputError, match=message):
        as_interference(value, PATH)


def test_bad_conflict_graphs_are_refused():
    for source in ("gird", [], nx.Graph(), 7):
        with pytest.raises(InputError, match=r"^conflicts"):
            conflict_network(source)
    with pytest.raises(InputError, match="tx0-rx0 conflicts with 5,001 others"):
        conflict_network("star:5001")


@pytest.mark.parametrize("value", ["two-hop", "range:1000", [(0, 1)]])
def test_too_many_conflicts_are_refused(value, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CONFLICTS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 pairs"):
        model(value, "grid:20x20")


@pytest.mark.parametrize("limit", ["MAX_GROUPS", "MAX_GROUP_ENTRIES"])
def test_too_many_groups_are_refused(limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 8)
    with pytest.raises(InputError, match="within the limit of"):
        conflict_network("cycle:9")
