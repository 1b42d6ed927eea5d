"""The cheapest way out of each queue at given prices of the links, and mixes of such ways."""

from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.prices import PRECISE
from nsb_gym.network.flows import LINK, OUT, SOURCE, TARGET, Flows

# With more flows than this, several are routed together.
MAX_BUNDLES = 200
# The share of its bundle that a new path starts with.
LEAST_SHARE = 0.01


class Solution(NamedTuple):
    time: float
    weights: Floats  # of the paths
    duals: Floats  # of the constraints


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

    def padded(self, weights: Floats) -> Floats:
        """Weights of the first rows, with 0 for those that came later."""
        return np.append(weights, np.zeros(len(self.owners) - len(weights)))

    def shares(self, weights: Floats) -> Floats:
        """Weights of the first rows, as each row's share of its bundle."""
        weights = self.padded(weights)
        return weights / np.bincount(self.owners, weights)[self.owners]

    def demand(self, weights: Floats) -> Floats:
        """`(m,)`: the slots that each link needs, where bundles split by these weights."""
        return np.asarray(self.demands.T @ self.shares(weights))

    def widened(self, shares: Floats, prices: Floats) -> Floats:
        """The shares, with a small one at least for each bundle's cheapest path."""
        cheapest = self.add_cheapest(prices)
        shares = self.padded(shares)
        shares[cheapest] = np.maximum(shares[cheapest], LEAST_SHARE)
        return self.shares(shares)

    def shifted(self, shares: Floats, prices: Floats, step: float, usual: Floats) -> Floats:
        """The shares after a multiplicative gradient step on what the flows pay.

        A bundle's costs are relative to that of its dearest path at the `usual` prices.
        """
        costs = self.demands @ prices
        means, most = np.bincount(self.owners, shares * costs), np.full(self.n_bundles, 1e-200)
        np.maximum.at(most, self.owners, costs if usual is prices else self.demands @ usual)
        change = np.clip(step * (means[self.owners] - costs) / most[self.owners], -0.5, 0.5)
        return self.shares(np.maximum(shares * (1 + change), 1e-9))

    def least_time(self, needs: Any, service: Floats, guess: float) -> Solution | None:
        """The least time for which columns of `service` cover a mix of the columns of `needs`.

        `needs` has a sparse column for each path. `guess` is the rough size of the answer.
        """
        from scipy.optimize import linprog
        from scipy.sparse import csc_array, hstack

        n_paths, n_times = len(self.owners), service.shape[1]
        places = self.owners, np.arange(n_paths)
        result = linprog(
            np.repeat([0.0, 1.0], [n_paths, n_times]),
            A_ub=hstack([needs / guess, csc_array(-service)], format="csc"),
            b_ub=np.zeros(len(service)),
            A_eq=csc_array((np.ones(n_paths), places), (self.n_bundles, n_paths + n_times)),
            b_eq=np.ones(self.n_bundles),
            options=PRECISE,
        )
        if not result.success:
            return None
        duals = np.maximum(-result.ineqlin.marginals, 0)
        duals *= duals > 1e-12 * duals.max()
        return Solution(result.fun * guess, np.maximum(result.x[:n_paths], 0), duals)
