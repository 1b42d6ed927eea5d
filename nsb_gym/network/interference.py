"""`Interference`: which links may not send together, and the groups that this makes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Array, Ints, immutable
from nsb_gym.errors import InputError
from nsb_gym.network.model import Network
from nsb_gym.network.reach import within_hops
from nsb_gym.solvers.cliques import all_cliques, covering_cliques, make_found
from nsb_gym.solvers.conflicts import make_conflicts


class Lists(NamedTuple):
    """Many lists in one array: list `i` is `items[start[i]:start[i + 1]]`, in rising order."""

    start: Ints
    items: Ints

    def split(self) -> list[Ints]:
        """Each list as an array of its own."""
        return np.split(self.items, self.start[1:-1])


@dataclass(frozen=True, eq=False, repr=False)
class Interference:
    """The conflicts between a network's links. Build one with `as_interference`.

    A group is a set of links that all conflict. Every link is in a group, and so is every
    conflicting pair, so a set of links may send together if it has at most one of each group.

    Attributes:
        network: whose links these are.
        name: what tables and messages call it. Equality compares everything but this.
    """

    network: Network
    name: str = "one-hop"
    _pairs: Ints | None = field(default=None)  # sorted; None for the default model

    def __post_init__(self) -> None:
        if self._pairs is not None:
            vars(self)["_pairs"] = immutable(self._pairs)

    @property
    def one_hop(self) -> bool:
        """Whether this is the default model, whose schedules the matching kernels find."""
        return self._pairs is None

    @property
    def is_wired(self) -> bool:
        """Whether all links can send at once."""
        return self._pairs is not None and not len(self._pairs)

    @cached_property
    def conflicts(self) -> Ints:
        """`(k, 2)` int64: each pair of conflicting links once, lower index first, sorted."""
        return immutable(within_hops(self.network, 1)) if self._pairs is None else self._pairs

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return self.network.n_nodes if self.one_hop else len(self.group_links.start) - 1

    @cached_property
    def group_links(self) -> Lists:
        """The links of each group.

        Under the default model, group `i` is node `i`. Otherwise the groups are the maximal cliques
        of the conflict graph, or some of them where they are too many.
        """
        n_links = self.network.n_links
        if self.one_hop:
            ends = self.network.links.ravel()
            return _gather(ends, np.arange(2 * n_links) // 2, self.network.n_nodes)
        start, links = self._find_cliques()
        return _gather(_owners(start), links, len(start) - 1)

    @cached_property
    def link_groups(self) -> Lists:
        """The groups of each link."""
        start, links = self.group_links
        return _gather(links, _owners(start), self.network.n_links)

    def _find_cliques(self) -> tuple[Ints, Array]:
        n_links, n_conflicts = self.network.n_links, len(self.conflicts)
        graph = make_conflicts(n_links, self.conflicts, diagram=False)
        steps = limits.MAX_CLIQUE_STEPS + 200 * n_conflicts
        few = limits.MAX_CLIQUES + limits.MAX_CLIQUES_PER_LINK * n_links
        room = limits.MAX_GROUP_ENTRIES
        cliques = all_cliques(graph, make_found(min(few, limits.MAX_GROUPS), room, steps))
        cliques = cliques or covering_cliques(graph, make_found(limits.MAX_GROUPS, room, steps))
        if cliques is None:
            raise InputError(
                f"interference {self.name}: found no way to put its {n_conflicts:,} conflicts "
                f"within the limit of {limits.MAX_GROUPS:,} groups, of {room:,} links in all; "
                "use a smaller network or fewer conflicts"
            )
        return cliques

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Interference):
            return NotImplemented
        same_kind = self.network == other.network and self.one_hop == other.one_hop
        return same_kind and (self.one_hop or np.array_equal(self.conflicts, other.conflicts))

    def __hash__(self) -> int:
        return hash((self.network, self.one_hop))

    def __repr__(self) -> str:
        return f"Interference({self.name!r}, {self.network!r})"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled arrays are writable, so go through the constructor again.
        return Interference, (self.network, self.name, self._pairs)


def _owners(start: Ints) -> Ints:
    """For each item of compressed lists, the list that it is in."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def _gather(owners: Array, items: Array, n_lists: int) -> Lists:
    """Put each item in the list of its owner."""
    keys = np.sort(owners.astype(np.int64) << 32 | items)
    start = np.searchsorted(keys, np.arange(n_lists + 1, dtype=np.int64) << 32)
    return Lists(immutable(start.astype(np.int64)), immutable(keys & 0xFFFFFFFF))
