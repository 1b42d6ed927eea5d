"""The cheapest way out of each queue at given prices of the links, and mixes of such ways."""

from typing import Any

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.network.flows import LINK, OUT, SOURCE, TARGET, Flows

# With more flows than this, several are routed together.
MAX_BUNDLES = 200
# After a gradient step of size 1, a cheapest path has at least this share of its bundle.
LEAST_SHARE = 0.02


class Router:
    """Shortest paths in the graph whose vertices are the queues, and whose arcs are the moves."""

    def __init__(self, flows: Flows) -> None:
        self.flows = flows
        self._targets = flows.moves[:, TARGET] % (flows.n_queues + 1)  # OUT comes last.
        self._order = np.argsort(self._targets, kind="stable")
        start = np.searchsorted(self._targets[self._order], np.arange(flows.n_queues + 2))
        self._arcs = flows.moves[self._order, SOURCE].astype(np.int32), start.astype(np.int32)
        self._links = flows.moves[self._order, LINK]

    def distances(self, lengths: Floats, ends: Ints | None = None) -> Floats:
        """`(f,)`: from each flow's source to its destination, or to the nearest of some queues."""
        return self._search(lengths, ends)[0][self.flows.entries]

    def paths(self, lengths: Floats, chosen: Ints) -> tuple[Ints, Ints]:
        """For each hop on the chosen flows' shortest paths: the flow's place, and the link."""
        moves = self.flows.moves
        following = self._search(lengths)[1]
        best = moves[self._targets == following[moves[:, SOURCE]]]  # a row for each queue
        places, queues, hops = np.arange(len(chosen)), self.flows.entries[chosen], []
        while len(places):
            hops.append((places, best[queues, LINK]))
            queues = best[queues, TARGET]
            places, queues = places[queues != OUT], queues[queues != OUT]
        places, links = map(np.concatenate, zip(*hops, strict=True))
        return places, links

    def _search(self, lengths: Floats, ends: Ints | None = None) -> Any:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        out = self.flows.n_queues
        backwards = csr_array((lengths[self._links], *self._arcs), shape=(out + 1, out + 1))
        ends = np.array([out]) if ends is None else ends
        return dijkstra(backwards, indices=ends, return_predecessors=True, min_only=True)


class PathPool:
    """The paths that a search has met. Prices are for a slot of a link's mean service.

    Attributes:
        demands: a sparse row for each path: the slots that each link needs if its bundle takes it.
        owners: each row's bundle. That is one flow, unless there are very many.
    """

    def __init__(self, flows: Flows, rate: Floats, mean_rate: Floats) -> None:
        from scipy.sparse import csr_array

        self.router, self._rate, self._mean_rate = Router(flows), rate, mean_rate
        self._chosen = np.flatnonzero(rate)
        self.n_bundles = min(len(self._chosen), MAX_BUNDLES)
        self._bundles = np.arange(len(self._chosen)) * self.n_bundles // len(self._chosen)
        self.demands, self.owners = csr_array((0, len(mean_rate))), np.zeros(0, np.int64)
        self._rows: dict[tuple[int, bytes, bytes], int] = {}

    def cost(self, prices: Floats) -> float:
        """The least that any routing pays."""
        return float(self._rate @ self.router.distances(prices / self._mean_rate))

    def add_cheapest(self, prices: Floats) -> Ints:
        """Return each bundle's cheapest row. Of equals it takes the one with the least demand."""
        from scipy.sparse import csr_array, vstack

        lengths = (prices + 1e-13 * prices.max()) / self._mean_rate
        places, links = self.router.paths(lengths, self._chosen)
        slots = self._rate[self._chosen[places]] / self._mean_rate[links]
        found = csr_array((slots, (self._bundles[places], links)), (self.n_bundles, len(prices)))
        rows = np.zeros(self.n_bundles, np.int64)
        for bundle in range(self.n_bundles):
            own = slice(found.indptr[bundle], found.indptr[bundle + 1])
            key = bundle, found.indices[own].tobytes(), found.data[own].tobytes()
            rows[bundle] = self._rows.setdefault(key, len(self._rows))
        if len(fresh := np.flatnonzero(rows >= len(self.owners))):
            self.demands = vstack([self.demands, found[fresh]], format="csr")
            self.owners = np.append(self.owners, fresh)
        return rows

    def shares(self, weights: Floats) -> Floats:
        """Weights of the first rows, as each row's share of its bundle."""
        weights = np.append(weights, np.zeros(len(self.owners) - len(weights)))
        return weights / np.bincount(self.owners, weights)[self.owners]

    def demand(self, weights: Floats) -> Floats:
        """`(m,)`: the slots that each link needs, where bundles split by these weights."""
        return np.asarray(self.demands.T @ self.shares(weights))

    def shifted(self, shares: Floats, prices: Floats, step: float) -> Floats:
        """The shares after a step of exponentiated gradient descent on what the flows pay."""
        cheapest = self.add_cheapest(prices)
        shares = self.shares(shares)
        shares[cheapest] = np.maximum(shares[cheapest], LEAST_SHARE * step)
        costs, rates = self.demands @ prices, np.bincount(self._bundles, self._rate[self._chosen])
        usual = rates * (shares @ costs) / rates.sum()
        excess = (costs - costs[cheapest][self.owners]) / usual[self.owners]
        return self.shares(shares / (1 + step * excess))
