"""A seeded mutation fuzzer for the readers: `python -m tests.network.fuzz SECONDS [SEED]`."""

import io
import random
import sys
import tempfile
import time
import warnings
import zipfile
from itertools import count
from pathlib import Path

import networkx as nx

from nsb_gym.dynamics.arrivals import as_arrivals
from nsb_gym.errors import InputError
from nsb_gym.network import (
    NetworkWarning,
    as_network,
    read_channel,
    read_flows,
    read_network,
    read_trace,
)
from nsb_gym.network.files import FORMATS
from nsb_gym.network.flows_input import as_flows
from nsb_gym.policies.planner.schedule import Schedule
from nsb_gym.text import read_toml
from tests.network.samples import ARRAY_WRITERS, NUMBERED, WRITERS, random_graph

CORPUS = [write(random_graph(3, ["a", "é", "1", "2.0"])) for write in WRITERS.values()] + [
    "1 2\n2 3\n",
    "3 3\n1 2\n2 3\n1 3\n",
    "0 1 1\n1 0 1\n1 1 0\n",
    "  a b\na 0 1\nb 1 0\n",
    "sep=;\nTitle\nu;v;rate\n1;2;0,5\n",
    "id,x,y\n1,0.5,0\n2,1,1\n",
    "name lat lon\na 1 2\nb 1 2\n",
    "1 0.5 0\n2 1 1\n",
    "a b {'packets': 3}\n(0, 1) b {'packets': 1}\n",
    "slot,source,target,packets\n0,0,1,2\n3,2,1,1\n",
    '{"nodes": [{"name": "a", "pos": [0, 1]}, {"name": "b"}], "links": [[0, 1]]}',
    'graph [ node [ id 1 graphics [ x 1 y 2 ] ] node [ id 2 pos 1 pos 2 label "&#65;" ] ]',
    '<?xml version="1.0" encoding="latin-1"?><graphml><key id="k"><default>1</default></key>'
    '<graph><node id="a"><graph/></node></graph></graphml>',
    '[run]\nloads = [0.5, 0.9]\nname = "a"\nwhen = 2020-01-01\n',
    "% bip unweighted\n% 3 2 2\n1 1\n1 2\n2 2\n",
    "4 3 11\n5 2 7\n6 1 7 3 1\n1 2 1 4 2\n2 3 2\n",
    "3 2\n1 2\n2 1\n2 3\n3 2\n",
    "20 1 2\n40 1 3\n40 2 3\n",
    "id,u,v\n1,a,b\n2,b,c\n",
    "time,src,dst\n0.5,0,1\n1e9,2,1\n",
    "time,src,dst,packets\n2024-01-31 12:00:00.5,0,1,2\n2024-02-01T00:00Z,2,1,1\n",
    "t,a,b,c,d,e,f\n0,1,0,1,2,0,1\n1,1,1,0,0,3,1\n",
    "t,2-5,1>2,(0 2),0_3,Link 1 to 4,1-0 (dB),x\n-,-,-,-,-,-,-,-\n0,1,0,1,2,0,1,a\n",
    "ms\n0\n0\n5\n12\n",
    "% a\nA = [0 1 1; 1 0 0; ...\n1, 0, 0];\n",
    "np.array([[0, 1, 2],\n [1, 0, 0],\n [2, 0, 0]])",
    "# Nodes: 3 Edges: 3\nLINK,A,B,cost,p,q,r\n0,1,2,7,0,0,0\n1,2,3,7,0,0,0\n",
    "id,lat,lon,z (m),alt\na,1,2,0,0\nb,1,2,1,0\n",
    '{"nodes": [{"id": 1, "lon": 1, "lat": 2, "z": 3}, {"id": 2, "pos": [1, 2, 3]}],'
    '"links": [[1, 2]]}',
    "# 2 flows\nsrc,dst,rate,packets,route\n0,4,0.5,2,0-1-4\n3,1,1,0,\n",
    "# flows\n2\n0 4 0.5\n3 1 1\n",
    "# flows\npath;demand\n0>1>4;0,5\n",
    "# flows\n,0,1,4\n0,0,1,2\n1,0,0,0\n4,.5,0,1\n",
    "# flows\n" + "0 0 1 0 0 .5\n" * 6,
    "# of flows\nslot,src,dst,packets\n0,0,4,2\n3,3,1,1\n",
    "# both ways\n0-1,1<-0,1 to 2,2>1,0-2,2-0\n1,0,1,2,0,1\n",
    "# Undirected\nSource,Target,Type\n1,2,Undirected\n2,1,Directed\n",
    "format_version,link,source,target,first_slot,slots\n1,0,0,1,0,2\n1,1,1,2,2,1\n",
]
GRAPH = nx.gnm_random_graph(6, 8, seed=0)
CORPUS += [write(GRAPH) for write in NUMBERED.values()]
ARRAYS = [write(GRAPH) for write in ARRAY_WRITERS.values()]
NET = as_network("net")
# How each sample that is no network starts, and its reader.
READERS = {
    "[run]": read_toml,
    "# 2 flows": lambda path: read_flows(path, as_network(NET, directed=True)),
    "# flows": lambda path: read_flows(path, NET),
    "# of flows": lambda path: as_arrivals(path, NET, as_flows("0-4,3-1", None, NET).items),
    "# both": lambda path: read_channel(path, as_network("cycle:3", directed=True)),
    "slot": lambda path: read_trace(path, NET),
    "time": lambda path: read_trace(path, NET, slot_length=0.1),
    "t,": lambda path: read_channel(path, NET),
    "ms": lambda path: read_channel(path, as_network("star:1"), slot_length=10**4),
    "format_version": lambda path: Schedule.read(path, NET),
}
WORDS = (
    "0 1 -1 2.0 0,5 1,000 1e999 1e300 nan inf null true NaN [] {} // \\ud800 &#0; &#xD800; "
    "source target packets rate weight x y id pos label node edge graph p e sep= Total "
    "route directed undirected"
)
SYMBOLS = " \t\n,;|\"'#%[]{}<>()&=:.-+\\/\r\xa0\ufeff\x00\x0c\x85²٣"
TOKENS = [*WORDS.split(), *SYMBOLS, "9" * 25, "9" * 400, "9" * 5000]
OPTIONS = [{}] * 12 + [{"format": name} for name in FORMATS] + [{"radio_range": 2}] * 3
OPTIONS += [{"packets": "weight"}, {"rate": "weight"}, {"rate": 3}, {"encoding": "utf-7"}]
OPTIONS += [{"source": 2, "target": 3}, {"source": "u", "target": "v"}, {"variable": "adj"}]
SUFFIXES = [".txt"] * 5 + [".col", ".mtx", ".gml", ".json", ".graphml", ".graph", ".adjlist", ".g6"]


def mutate(rng, text):
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 1, 2, 5, 20, 500])
        donor = rng.choice([text, rng.choice(CORPUS)])
        splice = donor[rng.randrange(len(donor) + 1) :][: rng.randrange(40)]
        patch = rng.choice(["", rng.choice(TOKENS), rng.choice(TOKENS), splice])
        if rng.random() < 0.15:
            text = text.replace(text[start : start + rng.choice([1, 1, 3])] or "?", patch[:30])
        else:
            text = text[:start] + patch + text[end:]
    data = bytearray(text.encode(rng.choice(["utf-8"] * 20 + ["utf-16"])))
    if data and rng.random() < 0.03:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return data


def mutate_bytes(rng, data):
    """Damage an array file, or one member of it, so that the checksums still agree."""
    if data.startswith(b"PK") and rng.random() < 0.7:
        old, packed = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
        with zipfile.ZipFile(packed, "w") as new:
            victim = rng.choice(old.namelist())
            for name in old.namelist():
                member = old.read(name)
                new.writestr(name, mutate_bytes(rng, member) if name == victim else member)
        return packed.getvalue()
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        byte = rng.choice([0, 1, 5, 14, 127, 255, ord("9"), rng.randrange(256)])
        data[rng.randrange(len(data))] = byte
    return bytes(data[: rng.choice([None] * 9 + [rng.randrange(len(data))])])


def run_case(folder, seed):
    """Give one mutated file to a reader. Return whether it was accepted."""
    rng = random.Random(seed)
    path = folder / f"case{rng.choice(SUFFIXES)}"
    if rng.random() < 0.3:
        sample = rng.choice(["", "", "t,", "# flows"])
        path.write_bytes(mutate_bytes(rng, rng.choice(ARRAYS)))
    else:
        sample = rng.choice(CORPUS)
        path.write_bytes(mutate(rng, sample))
    reader = next((READERS[start] for start in READERS if sample.startswith(start)), None)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", NetworkWarning)
        try:
            if reader:
                reader(path)
            else:
                read_network(path, directed=rng.random() < 0.4, **rng.choice(OPTIONS))
        except InputError as error:
            message = str(error)
        else:
            return True
    assert message.startswith(str(path)), message
    assert not any(character < " " for character in message), message
    return False


def main(seconds, first_seed=0):
    deadline, accepted, failures = time.monotonic() + seconds, 0, {}
    with tempfile.TemporaryDirectory() as folder:
        for seed in count(first_seed):
            try:
                accepted += run_case(Path(folder), seed)
            except Exception as error:
                failures.setdefault(repr(error)[:60], seed)
            if time.monotonic() > deadline:
                break
    print(f"{seed - first_seed + 1:,} files, {accepted:,} accepted, failures: {failures}")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
