"""`radio_range` and `range:R` measure one distance, wherever the positions come from."""

import itertools
import json
import math
import pickle

import networkx as nx
import numpy as np
import pytest

from nsb_gym import InputError, NetworkWarning
from nsb_gym.network import Network, as_interference, as_network
from tests.network.samples import read


def haversine(one, other):
    (x, y), (u, v) = np.radians([one[:2], other[:2]])
    share = math.sin((v - y) / 2) ** 2 + math.cos(y) * math.cos(v) * math.sin((u - x) / 2) ** 2
    return math.hypot(2 * 6_371_008.8 * math.asin(share**0.5), math.dist(one[2:], other[2:]))


def conflicts(network, reach):
    return as_interference(f"range:{reach}", network).conflicts.tolist()


@pytest.mark.parametrize(
    ("axes", "corner", "sides", "distance"),
    [
        ("x,y,z", (0, 0, 0), (300, 300, 300), math.dist),
        ("lon,lat", (179.995, 60), (0.01, 0.004), haversine),
        ("longitude,latitude,z", (-70, -33, 0), (0.003, 0.003, 300), haversine),
    ],
)
def test_links_and_conflicts_follow_the_same_distance(tmp_path, axes, corner, sides, distance):
    points = (corner + np.random.default_rng(0).random((20, len(sides))) * sides).tolist()
    near = np.array([[distance(one, other) <= 120 for other in points] for one in points])
    text = "\n".join([axes, *(",".join(map(str, point)) for point in points)])
    network = read(tmp_path, text, radio_range=120)
    links = network.links.tolist()
    assert links == np.argwhere(np.triu(near, 1)).tolist()
    pairs = itertools.combinations(range(len(links)), 2)
    expected = [[i, j] for i, j in pairs if near[np.ix_(links[i], links[j])].any()]
    assert 0 < len(expected) < math.comb(len(links), 2)

    graph = nx.empty_graph(20)
    graph.add_edges_from(links)
    for node, point in enumerate(points):
        graph.nodes[node].update(zip(axes.split(","), point, strict=True))
    for same in (
        network,
        pickle.loads(pickle.dumps(network)),
        as_network(network.to_networkx()),
        as_network(graph),
        read(tmp_path, json.dumps(nx.node_link_data(graph, edges="links"))),
    ):
        assert same == network
        assert same.positions.tolist() == [point[:2] for point in points]
        assert conflicts(same, 120) == expected


def test_a_position_of_three_numbers_has_a_height():
    graph = nx.Graph([(0, 1), (2, 3)])
    nx.set_node_attributes(graph, {i: (i % 2, 0, 9 * (i // 2)) for i in graph}, "pos")
    assert (conflicts(as_network(graph), 8), conflicts(as_network(graph), 9)) == ([], [[0, 1]])
    graph.nodes[0]["pos"] = 0, 0
    with pytest.warns(NetworkWarning, match="dropped the heights, as 1 node had none"):
        assert conflicts(as_network(graph), 8) == [[0, 1]]


def test_degrees_are_checked_and_a_range_in_degrees_is_questioned():
    cities = [(-0.1, 51.5), (2.4, 48.9), (4.4, 50.8), (4.9, 52.4)]
    network = Network(range(4), [(0, 1), (2, 3)], positions=cities, geographic=True)
    assert network != Network(range(4), [(0, 1), (2, 3)], positions=cities)
    assert conflicts(network, 300_000) == [[0, 1]]
    with pytest.warns(NetworkWarning, match="in metres"):
        assert conflicts(network, 5) == []
    with pytest.raises(InputError, match="longitude within"):
        Network("ab", [(0, 1)], positions=[(0, 0), (40, 120)], geographic=True)
    graph = network.to_networkx()
    graph.nodes[0].update(pos=None, latitude=500)
    with pytest.warns(NetworkWarning, match="too large for degrees"):
        assert not as_network(graph).geographic
