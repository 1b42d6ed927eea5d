"""The load under free routing: the least, over all routings, of the load on the links.

Any routing proves an upper bound. Any prices of the links prove a lower one: what the flows pay on
their cheapest paths, over the worth of the heaviest schedules. Three searches narrow the interval:

- a linear program over paths, under the limits of groups and odd sets. That is exact for wired
  links, and under one-hop interference on a fixed channel;
- one over paths and schedules, which is exact where the channel's joint states can be listed;
- gradient steps in both the prices and the routing, on a sample of those states.
"""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.bounds import general_load as general
from nsb_gym.bounds.cut_tree import Budget
from nsb_gym.bounds.general_load import Search, general_load
from nsb_gym.bounds.odd_sets import densest, node_sums, sets_above, whole_shares
from nsb_gym.bounds.prices import (
    MAX_STEP,
    PRECISE,
    TOLERANCE,
    Load,
    sample_size,
    sampled_lower,
    time_for,
)
from nsb_gym.bounds.routing.paths import PathPool
from nsb_gym.bounds.service_rates import Server, States, TooHardError
from nsb_gym.dynamics.channels import AnyChannel
from nsb_gym.network import Interference
from nsb_gym.network.flows import Flows

# The budgets of one search, which are not clocks, so that results repeat: moves that searches for
# paths scan, and the entries × rows of its programs.
MAX_PATH_WORK, MAX_PROGRAM_WORK = 60_000_000, 1_500_000_000
MAX_PROGRAMS = 300
# Rounds that spread the flows before the first program, and how steeply a price rises with use.
FIRST_ROUNDS, STEEPNESS = 20, 8.0
ODD_SET_STEPS = 300_000
# Gradient steps: their number, and their sizes for the prices and for the paths' shares.
MAX_ROUNDS, FEWEST_ROUNDS, STAGES = 256, 16, 4
PATH_STEP = 0.2


class Solution(NamedTuple):
    value: float
    weights: Floats  # of the pool's rows
    duals: Floats  # of the constraints


def free_load(
    interference: Interference,
    flows: Flows,
    rate: Floats,
    mean_rate: Floats,
    channel: AnyChannel | None,
    search: Search = Search.THOROUGH,
) -> Load:
    """The load of `(f,)` rates, with a price for a slot of each link's mean service."""
    if not rate.any():
        return Load(0.0, 0.0, np.zeros(len(mean_rate)))
    # Links that never wait for each other gain nothing from knowing the channel.
    states = general.steady_state(None if interference.is_wired else channel, len(mean_rate))
    channel = channel if len(states.odds) > 1 else None
    # In these units, a link needs at most one slot for any flow.
    shares, speeds = rate / rate.max(), mean_rate / mean_rate.min()
    found = general.remembered(
        (search.name, interference, flows.entries, flows.moves, shares, speeds, *states),
        lambda: _Search(interference, PathPool(flows, shares, speeds), channel, search).run(states),
    )
    return found.scaled(float(rate.max() / mean_rate.min()))


class _Search:
    """`found` is the narrowest interval so far, and `weights` the latest routing."""

    def __init__(
        self, interference: Interference, pool: PathPool, channel: AnyChannel | None, search: Search
    ) -> None:
        self.interference, self.pool, self.channel, self.search = (
            interference,
            pool,
            channel,
            search,
        )
        self.n_links = interference.network.n_links
        self.passes = search.budget * MAX_PATH_WORK / len(pool.router.flows.moves)
        self.program_work = search.budget * MAX_PROGRAM_WORK
        self.found = Load(0.0, math.inf, np.zeros(self.n_links))
        self.weights = np.zeros(0)

    def run(self, states: States) -> Load:
        prices = self._within_limits()
        if self.channel is not None:
            # That was for a fixed channel. Ignoring the channel's state delivers as much, and
            # watching it delivers at most its best.
            best = np.where(states.odds > 0, states.values, 0).max(axis=0)
            prices, worth = prices / best, self.pool.cost(prices) / self.found.lower
            self.found = Load(self.pool.cost(prices) / worth, self.found.upper, prices)
        if self._is_settled() or (self.channel is None and self.interference.one_hop):
            return self._result()
        links, rows = np.arange(self.n_links), general.joint_states(states)
        most_exact = general.most_exact_links(self.interference, self.search)
        with contextlib.suppress(TooHardError):
            if self.n_links <= most_exact:
                server = Server(self.interference, links, rows or states, self.search.budget)
                if rows is None:
                    self._by_gradient(server)
                else:
                    self._by_schedules(server)
        if self.found.upper > self.found.lower * (1 + general.FAR):
            self._by_links()
        return self._result()

    def _is_settled(self) -> bool:
        return self.found.upper <= self.found.lower * (1 + 2 * TOLERANCE) and not self.found.noise

    def _result(self) -> Load:
        return self.found._replace(upper=self.found.lower) if self._is_settled() else self.found

    def _note_prices(self, prices: Floats, worth: float) -> float:
        """No schedule is worth more than `worth` at these prices. Return the bound."""
        lower = self.pool.cost(prices) / worth
        self.found = self.found.intersect(Load(lower, math.inf, prices))
        return lower

    def _note_routing(self, weights: Floats, upper: float, noise: float = 0.0) -> None:
        self.found = self.found.intersect(Load(0.0, upper, self.found.prices, noise))
        self.weights = weights

    def _within_limits(self) -> Floats:
        """Route so that no group or odd set is too busy on a fixed channel. Return the prices."""
        from scipy.sparse import csr_array, vstack

        pool, (start, links) = self.pool, self.interference.group_links
        limits = csr_array((np.ones(len(links)), links, start), (len(start) - 1, self.n_links))
        weights = self._spread(limits)
        for _ in range(MAX_PROGRAMS):
            demand = pool.demand(weights)
            upper, violated = self._fixed_channel_upper(demand, limits)
            self._note_routing(weights, upper)
            limits = vstack([limits, *violated], format="csr")
            if self._is_settled() or self.passes < 0:
                break
            solution = self._solve(limits @ pool.demands.T, np.ones((limits.shape[0], 1)))
            if solution is None:
                break
            weights, prices = solution.weights, limits.T @ solution.duals
            self._note_prices(prices, solution.duals.sum())
            self.passes -= 3
            if solution.value > self.found.lower * (1 + TOLERANCE):
                busy = _congestion(limits, pool.demand(weights))
                pool.add_cheapest(prices)
                pool.add_cheapest(prices + 0.05 * prices.max() * busy / busy.max())
            elif not self.interference.one_hop:
                self._note_routing(
                    weights, self._fixed_channel_upper(pool.demand(weights), limits)[0]
                )
                break
        return self.found.prices

    def _spread(self, limits: Any) -> Floats:
        """A first routing, which moves ever smaller shares away from the busiest groups."""
        pool, prices, counts = self.pool, np.ones(self.n_links), np.zeros(0)
        for done in range(int(np.clip(self.passes / 4, 1, FIRST_ROUNDS))):
            rows = pool.add_cheapest(prices)
            counts = np.append(counts, np.zeros(len(pool.owners) - len(counts)))
            counts[rows] += done + 1
            prices = _congestion(limits, demand := pool.demand(counts))
        self.passes -= done + 3
        self._note_prices(limits[[(limits @ demand).argmax()]].toarray()[0], 1)
        self._note_prices(np.ones(self.n_links), min(limits.shape))
        return counts

    def _fixed_channel_upper(self, demand: Floats, limits: Any) -> tuple[float, list[Any]]:
        """An upper bound on a routing's load, and the limits of some odd sets that it breaks."""
        from scipy.sparse import csr_array

        network = self.interference.network
        if not self.interference.one_hop:
            groups = (limits != 0).T  # A link can wait for all its neighbours.
            others = groups @ (limits @ demand) - groups.sum(axis=1) * demand
            return float((demand + others)[demand > 0].max()), []
        weight, shift = whole_shares(network, demand)
        level = int(math.ldexp((limits @ demand).max() * (1 + TOLERANCE / 2), shift))
        level = max(level, int(node_sums(network.links, weight, network.n_nodes).max()))
        sets = sets_above(network.links, weight, level, Budget(ODD_SET_STEPS))
        inside = [np.isin(network.links, nodes).all(axis=1) / (len(nodes) // 2) for nodes in sets]
        upper = math.ldexp(densest(network.links, weight).upper, -shift)
        return upper, [csr_array(np.atleast_2d(row)) for row in inside]

    def _by_schedules(self, server: Server) -> None:
        """Column generation. A column is a path, or the heaviest schedules' mean service."""
        pool, n_states = self.pool, len(server.states.odds)

        def serve(prices: Floats) -> Floats:
            return server.play(n_states, prices, prices).service

        columns, dual = np.eye(self.n_links), self.found.prices
        for _ in range(MAX_PROGRAMS):
            # The program's own prices swing widely, so also try some nearer to the best so far.
            demand, fresh = pool.demand(self.weights), list[Floats]()
            dual, centre = dual / dual.sum(), self.found.prices / self.found.prices.sum()
            for trial in (dual, (dual + 3 * centre) / 4):
                fresh.append(serve(trial))
                self._note_prices(trial, float(trial @ fresh[-1]))
                pool.add_cheapest(trial)
            trial = trial + 1e-3 * trial.max()
            for _ in range(self.n_links if n_states == 1 else 2):
                fresh.append(serve(trial))
                trial = trial * np.exp(np.minimum(demand / self.found.lower - fresh[-1], 0.5) / 2)
                trial /= trial.max()
            columns = np.vstack([columns, np.unique(fresh, axis=0)])
            self.passes -= 4
            if self._is_settled() or self.passes < 0:
                break
            if (solution := self._solve(pool.demands.T, columns.T)) is None:
                break
            self._note_routing(solution.weights, solution.value)
            dual = solution.duals
            # Keep the single links, and the schedules that are nearly the heaviest.
            nearest = np.argsort(-(columns @ dual)[self.n_links :], kind="stable")[
                : 3 * self.n_links
            ]
            columns = np.vstack([columns[: self.n_links], columns[self.n_links + np.sort(nearest)]])

    def _by_gradient(self, server: Server) -> None:
        """Prices follow the demand that is left unserved, and the flows move to cheaper paths."""
        pool = self.pool
        # The iteration is chaotic, so round away differences in the program's last bits.
        shares = pool.shares(self.weights.round(6))
        prices = np.full(self.n_links, 1 / (demand := pool.demand(shares)).sum())
        slots, step = sample_size(server, prices, demand / demand.max())
        rounds = int(min(self.passes / 2, slots / 4, MAX_ROUNDS))
        if rounds < FEWEST_ROUNDS:
            raise TooHardError
        for stage in range(STAGES, -1, -1):
            count, length = max(rounds >> stage, 1), slots // rounds
            service, mean_prices, weights = (
                np.zeros(self.n_links),
                np.zeros(self.n_links),
                shares * 0,
            )
            for _ in range(count):
                demand = (demand / demand.max()).astype(np.float32).astype(float)
                prices /= prices @ demand
                tally = server.play(length, prices, demand, min(step * 2 ** (stage / 2), MAX_STEP))
                service += tally.service / count
                mean_prices += tally.prices / tally.prices.sum()
                weights = np.append(weights, np.zeros(len(shares) - len(weights))) + shares
                shares = pool.shifted(shares, tally.prices, PATH_STEP * 2 ** (stage / 2))
                demand = pool.demand(shares)
        lower, noise = sampled_lower(server, mean_prices, pool.cost(mean_prices), slots)
        self.found = self.found.intersect(Load(lower, math.inf, mean_prices, noise))
        self._note_routing(weights, time_for(pool.demand(weights), service), noise)
        if solution := self._solve(
            pool.demands.T, np.column_stack([service, np.eye(self.n_links)])
        ):
            self._note_routing(solution.weights, solution.value, noise)

    def _by_links(self) -> None:
        """Judge the last routing as if it were fixed, which works on networks of any size."""
        demand = self.pool.demand(self.weights)
        lower, upper, prices, noise = general_load(
            self.interference,
            demand,
            self.channel,
            min(self.search, Search.USUAL, key=lambda s: s.budget),
        )
        self._note_routing(self.weights, upper, noise)
        if lower > noise:
            self._note_prices(prices, float(prices @ demand) / (lower - noise))

    def _solve(self, needs: Any, service: Floats) -> Solution | None:
        """The least time for which columns of `service` cover a mix of the columns of `needs`."""
        from scipy.optimize import linprog
        from scipy.sparse import csc_array, hstack

        owners, n_times = self.pool.owners, service.shape[1]
        constraints = hstack([needs / self.found.lower, csc_array(-service)], format="csc")
        self.program_work -= constraints.nnz * (len(service) + self.pool.n_bundles)
        if self.program_work < 0:
            return None
        size = len(owners)
        whole = csc_array(
            (np.ones(size), (owners, np.arange(size))), (self.pool.n_bundles, size + n_times)
        )
        result = linprog(
            np.repeat([0.0, 1.0], [size, n_times]),
            A_ub=constraints,
            b_ub=np.zeros(len(service)),
            A_eq=whole,
            b_eq=np.ones(self.pool.n_bundles),
            options=PRECISE,
        )
        if not result.success:
            return None
        duals = np.maximum(-result.ineqlin.marginals, 0)
        duals *= duals > 1e-12 * duals.max()
        return Solution(result.fun * self.found.lower, np.maximum(result.x[:size], 0), duals)


def _congestion(limits: Any, demand: Floats) -> Floats:
    """Prices that rise steeply with the use of a link's groups."""
    used = limits @ demand
    return np.asarray(limits.T @ (0.5 + used / used.max()) ** (2 * STEEPNESS))
