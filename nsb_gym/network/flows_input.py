"""Whatever a user passes as `flows`, as `Flows`."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nsb_gym import limits
from nsb_gym.errors import InputError, one_of
from nsb_gym.network.convert import is_path
from nsb_gym.network.draws import Draws
from nsb_gym.network.files.flow_table import read_flows, split_route
from nsb_gym.network.flows import ROUTINGS, Flows, Path, path_name, route
from nsb_gym.network.model import Network
from nsb_gym.text import shown

FLOWS = {
    "to:NODE": "convergecast: a flow to NODE from every other node",
    "random:K[,SEED]": "K different pairs of nodes that can reach each other",
    "A-B,C-D-E": "these flows, each by its ends or along its route",
}
FLOW_NAMES = ("to", "random")


def as_flows(value: object, routing: object, network: Network) -> Flows | None:
    """Interpret `flows` and `routing`. None is the default, in which each link is a flow.

    >>> from nsb_gym.network import as_network
    >>> as_flows([(0, 4), (2, 1, 4)], None, as_network("grid:2x3")).labels
    ((0, 1, 4), (2, 1, 4))
    """
    usual = value.routing if isinstance(value, Flows) else "fixed"
    routing = one_of("routing", usual if routing is None else routing, ROUTINGS)
    if isinstance(value, Flows):
        if value.network != network or routing != usual:
            raise InputError(
                f"the flows were read for {shown(value.network.name)} with {usual} routing; read "
                "them with the environment's network and routing, or give their path"
            )
        return value
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _is_file(value, network)):
        return read_flows(value, network, routing=routing)
    if value is None and routing == "fixed":
        return None
    if isinstance(value, str):
        paths = _named(value, network)
    elif value is None:
        paths = list(map(tuple, network.links.tolist()))
    else:
        paths = _listed(value, network)
    return route(network, paths, routing)


def _is_file(text: str, network: Network) -> bool:
    """Labels such as addresses have dots too, so a list of flows wins over a missing file."""
    is_list = all(split_route(network, part) for part in text.split(","))
    return is_path(text, FLOW_NAMES) and (os.path.isfile(text) or not is_list)  # noqa: PTH113


def _named(text: str, network: Network) -> list[Path]:
    name, _, argument = text.partition(":")
    if name == "to":
        if (sink := network.find_node(argument.strip())) < 0:
            raise InputError(f"flows={shown(text)}: the network has no node {shown(argument)}")
        _check_count(network.n_nodes - 1)
        return [(node, sink) for node in range(network.n_nodes) if node != sink]
    if numbers := re.fullmatch(r"random: *([0-9]{1,15}) *(?:, *([0-9]{1,18}))?", text):
        return _random_pairs(network, int(numbers[1]), int(numbers[2] or 0))
    if name != "random" and re.search("[->→]", text):
        parts = text.split(",")
        return _listed([split_route(network, p) or re.split("->?|[>→]", p) for p in parts], network)
    raise InputError(
        f"cannot read flows={shown(text)}; give {', '.join(FLOWS)}, a file, or tuples of nodes"
    )


def _random_pairs(network: Network, count: int, seed: int) -> list[Path]:
    """Ordered pairs within a strongly connected component, all equally likely."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    _check_count(count)
    ends, n = tuple(network.links.T.astype(np.int32)), network.n_nodes
    graph = coo_array((np.ones(network.n_links), ends), shape=(n, n))
    labels = connected_components(graph, directed=network.directed, connection="strong")[1]
    parts: dict[int, list[int]] = {}
    for node, label in enumerate(labels.tolist()):
        parts.setdefault(label, []).append(node)
    members = list(parts.values())
    ends_of_parts = np.cumsum([len(part) * (len(part) - 1) for part in members])
    if count > (total := int(ends_of_parts[-1])):
        raise InputError(
            f"random:{count} needs {count:,} pairs of nodes that can reach each other, but the "
            f"network has {total:,}"
        )
    draws, drawn = Draws(seed), dict[int, None]()
    while len(drawn) < count:
        drawn |= dict.fromkeys(draws.below(total, count).tolist())
    pairs: list[Path] = []
    for number in list(drawn)[:count]:
        part = members[index := int(np.searchsorted(ends_of_parts, number, "right"))]
        source, other = divmod(int(ends_of_parts[index]) - 1 - number, len(part) - 1)
        pairs.append((part[source], part[other + (other >= source)]))
    return pairs


def _listed(value: Any, network: Network) -> list[Path]:
    if not isinstance(value, Iterable) or isinstance(value, Mapping | bytes):
        raise InputError(
            f"flows must be tuples of nodes, {', '.join(FLOWS)} or a file, found {shown(value)}"
        )
    paths: list[Path] = []
    for index, flow in enumerate(value):
        _check_count(index + 1)
        nodes = flow.tolist() if isinstance(flow, np.ndarray) else flow
        if not isinstance(nodes, Sequence) or isinstance(nodes, str | bytes) or len(nodes) < 2:
            raise InputError(f"flow {index} must be two nodes or more, found {shown(flow)}")
        paths.append(tuple(map(network.find_node, nodes)))
        if -1 in paths[-1]:
            unknown = shown(nodes[paths[-1].index(-1)])
            raise InputError(f"the flow {path_name(nodes)} names {unknown}, which is not a node")
    _check_count(len(paths))
    return paths


def _check_count(count: int) -> None:
    if not 1 <= count <= limits.MAX_FLOWS:
        raise InputError(f"there must be 1 to {limits.MAX_FLOWS:,} flows, found {count:,}")
