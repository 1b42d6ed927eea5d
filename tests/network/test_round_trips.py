"""Networks written by networkx, pandas and scipy come back the same, however they are re-saved."""

import csv
import gzip
import unicodedata

import networkx as nx
import numpy as np
import pytest

from nsb_gym.errors import InputError
from nsb_gym.network import NetworkWarning, read_network
from tests.common import DATA
from tests.network.samples import (
    FULL,
    NUMBERED,
    WEIGHTED,
    WRITERS,
    labelled_links,
    random_graph,
    read,
    read_noting,
)

SEEDS = range(25)


def values_by_link(network, key):
    links = map(frozenset, labelled_links(network))
    return dict(zip(links, getattr(network, key).tolist(), strict=True))


def expected_by_link(graph, key):
    return {frozenset((u, v)): value for u, v, value in graph.edges(data=key)}


@pytest.mark.parametrize("name", FULL)
def test_labels_order_and_values_survive(tmp_path, name):
    for seed in SEEDS:
        graph = random_graph(seed)
        network = read(tmp_path, FULL[name](graph), name)
        assert labelled_links(network) == list(graph.edges)
        for key in ("packets", "rate", "capacity"):
            assert values_by_link(network, key) == expected_by_link(graph, key)
        if name.endswith(("ml", "json")):
            assert network.nodes == tuple(graph)
            assert network.positions.tolist() == [[d["x"], d["y"]] for d in graph.nodes.values()]


@pytest.mark.parametrize("name", WEIGHTED)
def test_isolated_nodes_and_weights_survive(tmp_path, name):
    for seed in SEEDS:
        graph = random_graph(seed)
        text = WEIGHTED[name](graph)
        if not name.startswith("matrix"):
            graph = nx.convert_node_labels_to_integers(graph, first_label=1)
        network = read(tmp_path, text, name, packets="weight")
        assert network.nodes == tuple(graph)
        assert values_by_link(network, "packets") == expected_by_link(graph, "packets")
        assert read(tmp_path, text, name).packets is None


def test_networkx_edge_lists_with_dicts_and_tuple_labels(tmp_path):
    for seed in SEEDS:
        graph = random_graph(seed, ["007", "NA", "Zürich", "=1+1", "(0, 1)", "(1, 1)", "7"])
        network = read(tmp_path, "\n".join(nx.generate_edgelist(graph)))
        assert labelled_links(network) == list(graph.edges)
        assert values_by_link(network, "rate") == expected_by_link(graph, "rate")


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("labels", [list("0123456789"), list("abcduvijxy")])
def test_a_bare_list_is_read_right_or_said_to_be_in_doubt(tmp_path, separator, labels):
    doubts = 0
    for seed in range(150):
        links = list(random_graph(seed, labels).edges)
        try:
            network, note = read_noting(tmp_path, "\n".join(map(separator.join, links)))
        except InputError:
            doubts += 1
        else:
            doubts += bool(note)
            assert note or labelled_links(network) == links
    assert doubts <= 5


def test_bare_matrices_from_numpy(tmp_path):
    for seed in SEEDS:
        graph = nx.convert_node_labels_to_integers(random_graph(seed))
        np.savetxt(tmp_path / "matrix.txt", nx.to_numpy_array(graph, weight=None))
        network = read_network(tmp_path / "matrix.txt")
        assert network.n_nodes == len(graph)
        assert {(int(u), int(v)) for u, v in labelled_links(network)} == set(graph.edges)


RESAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank rows": lambda text: "\n \n" + text.replace("\n", "\n\n") + "\n\n",
    "padding": lambda text: text.replace("\n", "  \n "),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "code fence": lambda text: f"```text\n{text}\n```\n",
    "ctrl-z": lambda text: text + "\x1a",
}


@pytest.mark.parametrize("name", WRITERS)
def test_resaved_files_give_the_clean_result_whatever_they_are_called(tmp_path, name):
    text = WRITERS[name](random_graph(0))
    clean = read(tmp_path, text, name)
    for change, resave in RESAVED.items():
        assert read(tmp_path, resave(text), name) == clean, change
    assert read_noting(tmp_path, text.encode("cp1252"), name)[0] == clean
    for other_name in ("data", "data.txt", "data.csv", "data.GML", "data.col"):
        if "[" not in text or other_name != "data.GML":
            assert read(tmp_path, text, other_name) == clean


@pytest.mark.parametrize("name", NUMBERED)
def test_resaved_lists_of_neighbours_give_the_clean_result(tmp_path, name):
    text = NUMBERED[name](nx.petersen_graph())
    for change, resave in RESAVED.items():
        assert read(tmp_path, resave(text), name) == read(tmp_path, text, name), change


@pytest.mark.parametrize("name", ["net.graphml", "net.gml", "edges.json", "symmetric.mtx"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    lines = WRITERS[name](random_graph(0)).splitlines()
    for kept in range(0, len(lines), 7):
        with pytest.raises(InputError, match=name):
            read(tmp_path, "\n".join(lines[:kept]), name)


def public_files():
    if not DATA.is_dir():
        return []
    with (DATA / "expected.tsv").open(encoding="utf-8") as file:
        return [pytest.param(row, id=row["path"]) for row in csv.DictReader(file, delimiter="\t")]


@pytest.mark.parametrize("row", public_files())
def test_public_files_give_their_published_sizes(row, recwarn):
    path = DATA / row["path"]
    if row["links"] == "0":
        with pytest.raises(InputError, match=r"positions and no links.*--radio-range"):
            read_network(path)
        assert read_network(path, radio_range=6).n_nodes == int(row["nodes"])
        return
    network = read_network(path)
    found = network.n_nodes, network.n_links, network.degree.max()
    assert found == (int(row["nodes"]), int(row["links"]), int(row["max_degree"]))
    is_untidy = (row["self_loops"], row["duplicates"]) != ("0", "0")
    assert [warning.category for warning in recwarn] == [NetworkWarning] * is_untidy
