"""How the time and memory to read a network grow with its links, for each file format.

    python baselines/reading.py [--links 1000000] [--formats csv,dimacs]

Each read is in a fresh process, and the faster of two counts. Time is CPU time, and memory is the
rise in the process's peak resident size, so this needs Linux or macOS.
"""

import argparse
import math
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from nsb_gym.network import read_network

LINKS_PER_NODE = 5
REPEATS = 2


def listed(n_links: int, start: str, node: str, middle: str, link: str, end: str) -> Iterator[str]:
    """Fill in a format's templates for a ring whose nodes each link to five far-off others."""
    n_nodes = n_links // LINKS_PER_NODE
    yield start.format(n=n_nodes, m=n_links)
    yield from (node.format(u=u, comma="," * (u > 1)) for u in range(1, n_nodes + 1))
    yield middle
    for index in range(n_links):
        u, hop = divmod(index, LINKS_PER_NODE)
        v = (u + 1 + hop * (n_nodes // 11)) % n_nodes
        yield link.format(u=u + 1, v=v + 1, packets=1 + index % 97, comma="," * (index > 0))
    yield end


def matrix(n_links: int) -> Iterator[str]:
    """A complete graph, so that the size of the file follows the number of links."""
    nodes = range(math.isqrt(2 * n_links) + 1)
    yield "".join(f",n{v}" for v in nodes) + "\n"
    for u in nodes:
        yield f"n{u}" + "".join(",0" if u == v else ",1" for v in nodes) + "\n"


def positions(n_links: int) -> Iterator[str]:
    """A square lattice, which has two links a node at a range of 1."""
    side = math.isqrt(n_links // 2) + 1
    yield "id,x,y\n"
    yield from (f"n{u},{u // side},{u % side}\n" for u in range(side * side))


TEMPLATES = {
    "csv": ("source,target,packets\n", "", "", "n{u},n{v},{packets}\n", ""),
    "pairs": ("", "", "", "{u} {v}\n", ""),
    "dimacs": ("p edge {n} {m}\n", "", "", "e {u} {v}\n", ""),
    "mtx": (
        "%%MatrixMarket matrix coordinate pattern general\n{n} {n} {m}\n",
        "",
        "",
        "{u} {v}\n",
        "",
    ),
    "graphml": (
        '<graphml><key id="p" for="edge" attr.name="packets"/><graph>\n',
        '<node id="{u}"/>\n',
        "",
        '<edge source="{u}" target="{v}"><data key="p">{packets}</data></edge>\n',
        "</graph></graphml>",
    ),
    "gml": (
        "graph [\n",
        "node [ id {u} ]\n",
        "",
        "edge [ source {u} target {v} packets {packets} ]\n",
        "]",
    ),
    "json": (
        '{{"nodes": [',
        '{comma}{{"id": {u}}}\n',
        '], "links": [',
        '{comma}{{"source": {u}, "target": {v}, "packets": {packets}}}\n',
        "]}",
    ),
}
OTHERS = {"matrix": matrix, "positions": positions}


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def read(path: Path, radio_range: float | None) -> tuple[int, float, float]:
    """Return the links read, and the seconds and megabytes that it took."""
    import scipy.spatial  # noqa: F401  (Positions need it, and an import is not reading.)

    memory, start = peak_megabytes(), time.process_time()
    network = read_network(path, radio_range=radio_range)
    return network.n_links, time.process_time() - start, peak_megabytes() - memory


def measure(kind: str, n_links: int) -> tuple[int, float, float]:
    lines = OTHERS[kind](n_links) if kind in OTHERS else listed(n_links, *TEMPLATES[kind])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network")
        with path.open("w", encoding="utf-8") as file:
            file.writelines(lines)
        arguments = path, 1 if kind == "positions" else None
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            return min(pool.apply(read, arguments) for _ in range(REPEATS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--links", type=int, default=1_000_000, help="the larger size")
    parser.add_argument("--formats", default=",".join([*TEMPLATES, *OTHERS]))
    arguments = parser.parse_args()
    print("| format | links | seconds | MB | time, over a tenth of the links | memory, the same |")
    print("|---|--:|--:|--:|--:|--:|")
    for kind in arguments.formats.split(","):
        _, small_seconds, small_memory = measure(kind, arguments.links // 10)
        n_links, seconds, memory = measure(kind, arguments.links)
        memory_ratio = memory / small_memory if small_memory else math.nan
        print(
            f"| {kind} | {n_links:,} | {seconds:.1f} | {memory:.0f} "
            f"| {seconds / small_seconds:.1f}x | {memory_ratio:.1f}x |",
            flush=True,
        )


if __name__ == "__main__":
    main()
