"""Formats that number their nodes: array files, METIS, adjacency lists, graph6 and sparse6."""

import csv
import gzip
import struct
import zlib

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from nsb_gym import InputError, limits, read_network
from tests.common import DATA
from tests.network.samples import (
    ARRAY_WRITERS,
    NUMBERED,
    labelled_links,
    metis,
    read,
    read_noting,
    saved,
    with_matlab_object,
)
from tests.network.test_formats import peak_bytes_to_refuse

PAIRS = np.array([[2, 1], [1, 0], [0, 3]])
PATH = np.array([[0, 4, 0], [4, 0, 5], [0, 5, 0]])


@pytest.mark.parametrize("name", NUMBERED | ARRAY_WRITERS)
def test_nodes_keep_their_order_and_isolated_ones_stay(tmp_path, name):
    for seed in range(20):
        graph = nx.gnm_random_graph(2 + seed, 1 + seed * (1 + seed % 3) // 2, seed=seed)
        network = read(tmp_path, (NUMBERED | ARRAY_WRITERS)[name](graph), name)
        assert [int(node) - name.endswith("graph") for node in network.nodes] == list(graph)
        assert sorted(map(sorted, network.links.tolist())) == sorted(map(sorted, graph.edges))


@pytest.mark.parametrize(
    "text",
    [
        "% weights of links\n4 2 1\n2 4\n1 4 3 5\n% the third\n2 5\n\n",
        "4 2 011\n9 2 4\n9 1 4 3 5\n9 2 5\n9",
        "4,2,111,2,,,\n\n1,8,8,2,4,,\n\n1,8,8,1,4,3,5\n\n1,8,8,2,5,,\n\n1,8,8,,,,\n",
    ],
)
def test_metis_is_known_by_its_contents_and_has_weights(tmp_path, text):
    network = read(tmp_path, text, packets="weight")
    assert (network.nodes, labelled_links(network)) == ((1, 2, 3, 4), [(1, 2), (2, 3)])
    assert network.packets.tolist() == [4, 5]


@pytest.mark.parametrize("size", [28, 60])
def test_graph6_that_starts_with_a_bracket_is_no_json(tmp_path, size):
    for seed in range(40):
        graph = nx.gnp_random_graph(size, 0.6, seed=seed)
        assert read(tmp_path, NUMBERED["net.g6"](graph), "net.g6").n_links == graph.size()


def test_a_metis_ring_is_never_two_triangles(tmp_path):
    text = metis(nx.cycle_graph(6))
    for network in read(tmp_path, text, "ring.graph"), read(tmp_path, text, format="metis"):
        assert nx.is_connected(network.to_networkx())
    with pytest.raises(InputError, match=r"could be METIS.*--format metis"):
        read(tmp_path, text)


def test_a_title_is_reported(tmp_path):
    network, note = read_noting(tmp_path, "My ring\n" + metis(nx.cycle_graph(6)), "ring.graph")
    assert (nx.is_connected(network.to_networkx()), "skipped the lines" in note) == (True, True)
    assert 'without a row (first "b")' in read_noting(tmp_path, "a b", format="adjlist")[1]


def test_networkx_files_are_known_by_their_first_lines(tmp_path):
    for write in nx.write_adjlist, nx.write_graph6, nx.write_sparse6:
        write(nx.petersen_graph(), tmp_path / "net")
        assert nx.is_isomorphic(read_network(tmp_path / "net").to_networkx(), nx.petersen_graph())


@pytest.mark.parametrize("array", [PAIRS, PAIRS.T, PAIRS.astype(float), PAIRS.astype(">u2")])
def test_pairs_have_their_nodes_in_order(tmp_path, array):
    network = read(tmp_path, gzip.compress(saved(np.save, array)))
    assert (network.nodes, network.links.tolist()) == ((0, 1, 2, 3), PAIRS.tolist())


def test_options_apply_to_arrays(tmp_path):
    points = np.array([[0, 0, 0], [0, 0, 9], [1.5, 0, 0], [7, 7, 7]])
    variables = {"A": PATH, "B": scipy.sparse.csc_array(2.0 * PATH), "at": points}
    data = saved(scipy.io.savemat, variables | {"E": np.c_[[7, 8, 9], PAIRS, [1, 2, 3]]})
    assert read(tmp_path, data, variable="B", packets="weight").packets.tolist() == [8, 10]
    assert read(tmp_path, data, variable="E", source=2, target=3, packets=1).packets[0] == 7
    network, note = read_noting(tmp_path, data, variable="at", radio_range=2)
    assert (network.links.tolist(), "took the columns for x, y" in note) == ([[0, 2]], True)
    assert 'took the variable "A"' in read_noting(tmp_path, saved(np.savez, A=PATH, E=PAIRS))[1]
    with pytest.raises(InputError, match=r'several variables fit: "A" \(3, 3\), "B".*--variable'):
        read(tmp_path, data)
    with pytest.raises(InputError, match=r'called "C", found "A"'):
        read(tmp_path, data, variable="C")


STRAY = {"format": "csr", "shape": (2, 2), "data": [1], "indices": [9], "indptr": [0, 1, 1]}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", saved(np.save, np.array([{}], object)), "pickle, which is never opened"),
        ("a.npz", saved(np.savez, A=np.array([[{}] * 2] * 2)), "not a table of numbers"),
        ("a.npy", saved(np.save, np.zeros((2, 3, 3))), r"expected a square .*\(2, 3, 3\)"),
        ("a.npy", saved(np.save, PATH * 1j), "expected real numbers"),
        ("a.npy", saved(np.save, -PATH), r"positive number.*-5 at entry \(1, 2\)"),
        ("a.npy", saved(np.save, PAIRS + 0.5), "look like positions"),
        ("a.npy", saved(np.save, PAIRS.T + 0.5), "look like positions"),
        ("a.npy", saved(np.save, PATH)[:-9], "damaged or cut short"),
        ("a.npz", saved(np.savez, **STRAY), "damaged"),
        ("a.npz", saved(scipy.sparse.save_npz, scipy.sparse.csr_array(PAIRS)), "is 3 by 2"),
        ("a.mat", saved(scipy.io.savemat, {"A": PATH}, format="4"), "MATLAB 4"),
        ("a.mat", b"MATLAB 7.3 MAT-file" + bytes(200), "MATLAB 7.3; save it with -v7"),
        ("a.mat", saved(scipy.io.savemat, {"P": {"A": PATH}}), '"P" .not a table'),
        ("a.mat", with_matlab_object(saved(scipy.io.savemat, {})), 'found "G" [^,]*$'),
        ("a.mat", with_matlab_object(saved(scipy.io.savemat, {}), b"my_graph"), '"my_graph" .not'),
        ("a.graph", "3 2\n2\n1 3", "line 1: METIS lists each of its 2 links at both ends"),
        ("a.graph", "3 2\n2\n1 3\n1", "line 3: METIS lists each link at both its ends"),
        ("a.graph", "3 2\n2\n1 4\n2", "line 3: nodes are numbered from 1 to 3"),
        ("a.g6", "FhCKG\nFhCKG", "several"),
        ("a.g6", "FhCK", "damaged or cut short"),
        ("a.txt", "FhCKG", "--format graph6"),
        ("a.s6", ":~~~~~~~~", "exceed the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path, content, name)


def test_sizes_are_checked_before_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**22)
    large = np.zeros((1000, 1000))
    vast = scipy.sparse.coo_array(([1], ([0], [1])), shape=(10**12, 10**12))
    header = saved(scipy.io.savemat, {})
    understated = zlib.compress(struct.pack("<II", 14, 64) + bytes(2**24))
    for data, message in [
        (saved(np.save, large)[:200], "limit of"),
        (saved(np.savez_compressed, large), "limit of"),
        (saved(scipy.io.savemat, {"A": large}, do_compression=True), "limit of"),
        (saved(scipy.sparse.save_npz, vast), "limit of"),
        (header + struct.pack("<II", 15, len(understated)) + understated, "damaged"),
    ]:
        assert peak_bytes_to_refuse(lambda data=data: read(tmp_path, data), message) < 3e6


@pytest.mark.skipif(not (DATA / "conflicts").is_dir(), reason="needs the public files")
def test_public_conflict_graphs_give_their_published_sizes():
    with (DATA / "conflicts" / "expected.tsv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if ".csv" not in row["path"]]
    for row in rows:
        network = read_network(DATA / "conflicts" / row["path"])
        assert (network.n_nodes, network.n_links) == (int(row["vertices"]), int(row["edges"]))
