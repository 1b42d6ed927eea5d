"""The named topologies: what each is, and that it never changes."""

import hashlib
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.distance import pdist

from nsb_gym.network import TOPOLOGIES, as_network
from nsb_gym.network.draws import Draws
from nsb_gym.network.geometry import delaunay
from nsb_gym.network.random_shapes import MESH_SEED, RANDOM_SEED

# Published results depend on these graphs. A change here needs a new name.
DIGESTS = {
    "grid": "59d85c5bfe4c",
    "grid:3x5": "796faf2eea9d",
    "mesh": "a8e12c5851fc",
    "mesh:200,1": "ba3e730edfbf",
    "random": "0718c04b7e7a",
    "random:10,40,1": "d0cf4adeee38",
    "regular:50,20": "5091c583ba6e",
    "regular:50,80,1": "55e7195556aa",
    "geometric:1000": "e52296f86b78",
    "geometric:50,1": "186598befcc4",
    "spider:100": "4cd0ded16d35",
    "switch:8": "e9a85cb7c177",
    "net": "ed02c5004320",
    "nets:5": "c56d42705973",
    "necklace:8": "022c56890d4f",
    "cycle:5": "3befcba7b69d",
    "complete:5": "b48e803e2ee8",
    "star:5": "d0d683a603c2",
    "petersen": "a19e147b889d",
}


def digest(name):
    network = as_network(name)
    packets = None if network.packets is None else network.packets.tolist()
    return hashlib.sha256(
        repr((network.nodes, network.links.tolist(), packets)).encode()
    ).hexdigest()[:12]


def graph(name):
    return as_network(name).to_networkx()


def test_every_family_is_pinned():
    assert {name.partition(":")[0] for name in DIGESTS} == set(TOPOLOGIES)
    assert {name: digest(name) for name in DIGESTS} == DIGESTS


def test_draws_match_the_reference_outputs_of_splitmix64():
    draws = Draws(1234567)
    words = [*draws.words(1).tolist(), *draws.words(2).tolist()]
    assert words == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("grid", nx.grid_2d_graph(4, 4)),
        ("grid:1x5", nx.path_graph(5)),
        ("switch:3", nx.complete_bipartite_graph(3, 3)),
        ("net", nx.corona_product(nx.cycle_graph(3), nx.empty_graph(1))),
        ("spider:4", nx.Graph([(0, i) for i in range(1, 5)] + [(i, -i) for i in range(1, 5)])),
        ("cycle:7", nx.cycle_graph(7)),
        ("complete:5", nx.complete_graph(5)),
        ("random:5,10", nx.complete_graph(5)),
        ("star:4", nx.star_graph(4)),
        ("petersen", nx.petersen_graph()),
    ],
)
def test_shapes_agree_with_networkx(name, expected):
    assert nx.is_isomorphic(graph(name), expected)


def test_link_order_and_packets():
    assert as_network("switch:3").links.tolist() == [[i, 3 + j] for i in range(3) for j in range(3)]
    spider = graph("spider:5")
    assert all(count == (1 if u == 0 else 5) for u, _, count in spider.edges(data="packets"))


def test_the_default_seeds_are_the_first_that_fit():
    meshes = [as_network(f"mesh:30,{seed}") for seed in range(MESH_SEED + 1)]
    fitting = [mesh for mesh in meshes if (mesh.n_links, mesh.degree.max()) == (79, 7)]
    assert fitting == [meshes[-1]] == [as_network("mesh")]
    assert RANDOM_SEED == 0
    assert (len(graph("random")), graph("random").size()) == (100, 248)
    assert nx.is_connected(graph("random"))


@pytest.mark.parametrize("name", ["mesh", "mesh:3", "mesh:4,1", "mesh:500,2"])
def test_a_mesh_is_the_delaunay_triangulation(name):
    network = as_network(name)
    triangles = Delaunay(network.positions).simplices.tolist()
    sides = {tuple(sorted((t[i], t[i - 1]))) for t in triangles for i in range(3)}
    assert set(map(tuple, network.links.tolist())) == sides


def test_triangulation_copes_with_points_in_line():
    assert delaunay([(0, 0), (1, 1), (2, 2)]).tolist() == [[0, 1], [1, 2]]
    assert len(delaunay([(x, y) for x in range(4) for y in range(4)])) == 24 + 9


@pytest.mark.parametrize(("size", "degree"), [(2, 9), (3, 40), (6, 1), (50, 20), (50, 80)])
def test_regular_multigraphs_are_regular(size, degree):
    for seed in range(5):
        loads = graph(f"regular:{size},{degree},{seed}").degree(weight="packets")
        assert [load for _, load in loads] == [degree] * size


def test_random_links_are_uniform():
    for n_links in (3, 8):
        counts = sum(nx.to_numpy_array(graph(f"random:5,{n_links},{seed}")) for seed in range(500))
        assert np.allclose(counts[np.triu_indices(5, 1)] / 500, n_links / 10, atol=0.08)


def test_geometric_links_are_the_nearest_pairs():
    network = as_network("geometric:400")
    linked = nx.to_numpy_array(network.to_networkx())[np.triu_indices(400, 1)] > 0
    distance = pdist(network.positions)
    assert distance[linked].max() < distance[~linked].min()


@pytest.mark.parametrize("size", [7, 20, 100, 10_000])
def test_geometric_has_mean_degree_six(size):
    seeds = range(max(1, 2000 // size))
    degrees = [as_network(f"geometric:{size},{seed}").degree.mean() for seed in seeds]
    assert np.mean(degrees) == pytest.approx(6, abs=0.25)


def test_geometric_neighbours_have_nearby_numbers():
    assert np.median(np.diff(as_network("geometric:10000").links)) < 10


@pytest.mark.parametrize("copies", [2, 5])
def test_nets_keeps_a_pendant_node_on_every_triangle(copies):
    nets = graph(f"nets:{copies}")
    assert (len(nets), nets.size(), nx.is_connected(nets)) == (6 * copies, 7 * copies, True)
    assert sum(nx.triangles(nets).values()) == 3 * copies
    assert [node for node, degree in nets.degree if degree == 1] == list(range(3, len(nets), 6))


def test_the_default_topologies_import_no_heavy_library():
    script = (
        "import sys; from nsb_gym.network import as_network\n"
        "for name in ('grid', 'mesh', 'random', 'net', [(0, 1)]): as_network(name)\n"
        "print(sorted({'networkx', 'scipy.spatial'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
