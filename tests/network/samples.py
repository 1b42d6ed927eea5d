"""Random networks, and writers for every format: other people's, wherever there is one."""

import csv
import io
import json
import struct
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

from nsb_gym.network import NetworkWarning, read_network

AWKWARD = ["007", "NA", "Zürich", "São Paulo", "=1+1", "[bold]", "$x$", "a_b", 'say "hi"', "a,b"]
AWKWARD += ["R&D <1>", "1e5", "nan", "x", "y", "to", "l'Aquila", "7", "a;b", "50%"]


def read(folder, content, name="net.txt", **options):
    """Write `content` to a file, and read it back as a network."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_network(path, **options)


def read_noting(folder, content, name="net.txt", **options):
    """Like `read`, but return the warning's text too, or "" if there is none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NetworkWarning)
        network = read(folder, content, name, **options)
    assert len(caught) <= 1
    return network, str(caught[0].message) if caught else ""


def labelled_links(network):
    return [(network.nodes[u], network.nodes[v]) for u, v in network.links.tolist()]


def random_graph(seed, labels=AWKWARD):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, len(labels) + 1))
    shape = nx.gnm_random_graph(size, int(rng.integers(1, 3 * size)), seed=seed)
    graph = nx.relabel_nodes(
        shape, {i: labels[j] for i, j in enumerate(rng.permutation(len(labels)))}
    )
    for _, data in graph.nodes(data=True):
        data.update(x=float(rng.normal()), y=float(rng.normal()))
    for *_, data in graph.edges(data=True):
        data["packets"] = int(rng.integers(1, 10 ** rng.integers(1, 13)))
        data["rate"] = float(rng.random())
        data["capacity"] = int(rng.integers(1, 9))
    return graph


def table(graph, separator=","):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(["source", "target", "packets", "rate", "capacity"])
    writer.writerows([u, v, *data.values()] for u, v, data in graph.edges(data=True))
    return text.getvalue()


def dimacs(graph):
    number = {node: index for index, node in enumerate(graph, 1)}
    links = [f"e {number[u]} {number[v]} {count}\n" for u, v, count in graph.edges(data="packets")]
    return f"c a sample\np edge {len(graph)} {len(links)}\n" + "".join(links)


def matrix_market(graph, dense=False, **options):
    matrix = nx.to_numpy_array(graph, weight="packets", dtype=np.int64)
    data = io.BytesIO()
    scipy.io.mmwrite(data, matrix if dense else scipy.sparse.coo_array(matrix), **options)
    return data.getvalue().decode()


def netjson(graph):
    nodes = [{"id": node, "properties": data} for node, data in graph.nodes(data=True)]
    links = [
        {"source": u, "target": v, "cost": 1, "properties": data}
        for u, v, data in graph.edges(data=True)
    ]
    return json.dumps({"type": "NetworkGraph", "nodes": nodes, "links": links}, ensure_ascii=False)


def matrix(graph, separator=","):
    frame = nx.to_pandas_adjacency(graph, weight="packets", dtype=np.int64)
    return frame.to_csv(sep=separator, lineterminator="\n")


# Formats that keep the labels and all three quantities.
FULL = {
    "commas.csv": table,
    "semicolons.csv": lambda graph: table(graph, ";"),
    "tabs.tsv": lambda graph: table(graph, "\t"),
    "spaces.txt": lambda graph: table(graph, " "),
    "pandas.csv": lambda graph: pd.DataFrame(nx.to_pandas_edgelist(graph)).to_csv(),
    "net.graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "net.gml": lambda graph: "\n".join(nx.generate_gml(graph)),
    "edges.json": lambda graph: json.dumps(nx.node_link_data(graph, edges="edges"), indent=1),
    "links.json": lambda graph: json.dumps(nx.node_link_data(graph, edges="links")),
    "netjson.json": netjson,
}

# Formats that keep every node, and one number per link: the packets.
WEIGHTED = {
    "net.col": dimacs,
    "symmetric.mtx": lambda graph: matrix_market(graph, symmetry="symmetric"),
    "general.mtx": lambda graph: matrix_market(graph, symmetry="general"),
    "array.mtx": lambda graph: matrix_market(graph, dense=True, symmetry="symmetric"),
    "full-array.mtx": lambda graph: matrix_market(graph, dense=True, symmetry="general"),
    "matrix.csv": matrix,
    "matrix.tsv": lambda graph: matrix(graph, "\t"),
}
WRITERS = FULL | WEIGHTED


def metis(graph):
    rows = [" ".join(str(other + 1) for other in graph[node]) for node in graph]
    return "\n".join([f"{len(graph)} {graph.number_of_edges()}", *rows, ""])


def saved(save, *arguments, **options):
    data = io.BytesIO()
    save(data, *arguments, **options)
    return data.getvalue()


def with_matlab_object(data, name=b"G"):
    """Add a variable of the opaque class, as MATLAB saves a graph, table or string."""

    def part(kind, content):
        if 0 < len(content) <= 4:
            return struct.pack("<HH4s", kind, len(content), content)
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(kind, *parts):
        return part(14, part(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    def column(kind, code, size):
        return matrix(
            kind, part(5, struct.pack("<ii", size, 1)), part(1, b""), part(code, bytes(8))
        )

    names = [part(1, text) for text in (name, b"MCOS", b"graph")]
    return data + matrix(17, *names, column(13, 6, 2)) + column(9, 2, 8)


def sparse(graph, layout):
    return nx.to_scipy_sparse_array(graph, format=layout)


# Formats that keep the nodes 0 to n - 1 in order, with or without links.
NUMBERED = {
    "net.graph": metis,
    "net.adjlist": lambda graph: "\n".join(nx.generate_adjlist(graph)),
    "net.g6": lambda graph: nx.to_graph6_bytes(graph, header=False).decode(),
    "net.s6": lambda graph: nx.to_sparse6_bytes(graph).decode(),
}
ARRAY_WRITERS = {
    "dense.npy": lambda graph: saved(np.save, nx.to_numpy_array(graph)),
    "bool.npy": lambda graph: saved(np.save, np.triu(nx.to_numpy_array(graph)) > 0),
    "named.npz": lambda graph: saved(np.savez_compressed, adj=nx.to_numpy_array(graph), seed=1),
    "dense.mat": lambda graph: saved(scipy.io.savemat, {"adj": nx.to_numpy_array(graph), "s": "a"}),
    "object.mat": lambda graph: with_matlab_object(ARRAY_WRITERS["dense.mat"](graph)),
    "sparse.mat": lambda graph: saved(scipy.io.savemat, {"adj": sparse(graph, "csc") * 1.0}),
    "packed.mat": lambda graph: saved(
        scipy.io.savemat, {"adj": sparse(graph, "csc") * 1.0, "n": 3}, do_compression=True
    ),
} | {
    f"{layout}.npz": lambda graph, layout=layout: saved(
        scipy.sparse.save_npz, sparse(graph, layout)
    )
    for layout in ("csr", "csc", "coo", "bsr", "dia")
}
