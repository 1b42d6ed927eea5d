import networkx as nx
import pytest

from nsb_gym.network import as_network
from nsb_gym.policies.learned.triangles import MAX_DEGREE, find_triangles


@pytest.mark.parametrize(
    "topology",
    [
        "net",
        "grid",
        "mesh",
        "geometric:200",
        "random:20,100",
        "complete:9",
        "complete:10",
        "star:1",
    ],
)
def test_the_triangles_are_those_of_networkx_with_a_small_corner(topology):
    network = as_network(topology)
    graph = nx.Graph(network.links.tolist())
    expected = [
        sorted(clique)
        for clique in nx.enumerate_all_cliques(graph)
        if len(clique) == 3 and min(graph.degree[node] for node in clique) <= MAX_DEGREE
    ]
    found = [sorted(network.links[sides].ravel().tolist()) for sides in find_triangles(network)]
    assert sorted(found) == sorted(sorted(2 * corners) for corners in expected)
