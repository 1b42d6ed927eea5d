"""Three ways to find a load and its dual prices: a formula, column generation and sampling."""

import math
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.service_rates import Server, States, TooHardError

# Column generation: the relative gap that counts as none, and its budget in links × columns, summed
# over the programs. Budgets are not clocks, so that results repeat.
TOLERANCE = 1e-9
MAX_PROGRAM_WORK = 3_000_000
MAX_PROGRAMS = 400
PRECISE = {
    "presolve": False,
    "dual_feasibility_tolerance": 1e-10,
    "primal_feasibility_tolerance": 1e-10,
}

# The sample: slots × links, within limits on the slots. Each stage is twice as long as the last.
SAMPLE_WORK, MOST_SLOTS, FEWEST_SLOTS = 6_000_000, 2**17, 2**7
FEWEST_ON_SLOTS, MOST_QUICK_SLOTS = 50, 2**11
STAGES = 8
STEP, MAX_STEP = 5.0, 0.5
# A price below this share of the highest is taken for 0.
NEGLIGIBLE = 0.01
TRIAL_SLOTS = 16
BATCHES = 16
STANDARD_ERRORS = 3


class Load(NamedTuple):
    """What is known of a load. Where states were sampled, either end may be off by `noise`."""

    lower: float
    upper: float
    prices: Floats  # (m,) positive on the links that need `lower`
    noise: float = 0.0

    def intersect(self, other: "Load") -> "Load":
        """The intersection of two intervals for the same load."""
        high = other if other.lower > self.lower * (1 + TOLERANCE) else self
        low = other if other.upper < self.upper else self
        return Load(high.lower, low.upper, high.prices, max(high.noise, low.noise))

    def scaled(self, factor: float) -> "Load":
        """The same, for so many times the demand."""
        lower, upper, noise = (float(own * factor) for own in (self.lower, self.upper, self.noise))
        return Load(lower, upper, self.prices, noise)

    def among(self, places: Ints, size: int) -> "Load":
        """The same, where its links have these places among `size`."""
        prices = np.zeros(size)
        prices[places] = self.prices
        return self._replace(prices=prices)


def clique_load(demand: Floats, states: States) -> Load | None:
    """The load of links that all conflict, if they are steady, on-off or all alike."""
    values, odds, _ = states
    if (values == 1).all():
        return Load(total := math.fsum(demand.tolist()), total, np.ones(len(demand)))
    if states.joint:
        return None
    top = np.where(odds > 0, values, 0).max(axis=0)
    if ((values == 0) | (values == top) | (odds == 0)).all():
        # Any set of links can use the slots in which one of them is on, and nothing else limits
        # them (Tassiulas and Ephremides, 1993). The tightest set is a prefix of this order.
        rarity = -np.log1p(-np.minimum(1 / top, 1 - 1e-16))
        order = np.argsort(-demand / top / rarity, kind="stable")
        loads = (demand / top)[order].cumsum() / -np.expm1(-rarity[order].cumsum())
        needed = np.argsort(order) <= loads.argmax()
        return Load(float(loads.max()), float(loads.max()), needed / top)
    if all((table == table[..., :1]).all() for table in (demand, values, odds)):
        order = np.argsort(values[:, 0])
        best = np.diff(odds[order, 0].cumsum() ** len(demand), prepend=0) @ values[order, 0]
        return Load(load := float(demand.sum() / best), load, np.ones(len(demand)))
    return None


def generate_columns(server: Server, demand: Floats, prices: Floats) -> Load:
    """Mix the heaviest schedules for one set of prices after another, until none would help.

    A column is their mean service over all joint states. `prices` is a first guess.
    """
    from scipy.optimize import linprog
    from scipy.sparse import csc_array

    n_links, n_states = len(demand), len(server.states.odds)

    def serve(prices: Floats) -> Floats:
        return server.play(n_states, prices, demand).service

    def proven(prices: Floats) -> float:
        prices = np.round(prices / prices.max(), 14)
        return math.fsum(prices * demand) / math.fsum(prices * serve(prices))

    best = Load(proven(prices), math.inf, prices)
    columns, work = np.eye(n_links), 0
    dual = np.ones(n_links)
    for _ in range(MAX_PROGRAMS):
        # The program's own prices swing widely, so also try some nearer to the best so far.
        dual, centre = dual / (dual @ demand), best.prices / (best.prices @ demand)
        fresh = [serve(dual)]
        for trial in (dual, (dual + 3 * centre) / 4):
            if (value := proven(trial)) > best.lower * (1 + TOLERANCE):
                best = best._replace(lower=value, prices=trial)
        fresh += trial_schedules(server, trial, demand, best.lower)
        columns = np.vstack([columns, np.unique(fresh, axis=0)])
        result = linprog(
            np.ones(len(columns)),
            A_ub=csc_array(-columns.T),
            b_ub=-demand,
            options=PRECISE,
        )
        if not result.success:
            break
        best = best._replace(upper=min(best.upper, result.fun))
        if best.upper <= best.lower * (1 + 2 * TOLERANCE):
            return best._replace(upper=best.lower)
        if (work := work + columns.size) > server.budget * MAX_PROGRAM_WORK:
            break
        dual = np.maximum(-result.ineqlin.marginals, 0)
    return best._replace(upper=min(best.upper, float(demand.sum())))


def trial_schedules(server: Server, prices: Floats, demand: Floats, load: float) -> list[Floats]:
    """More columns, at prices that rise on the links that the last column left short."""
    n_states, prices, columns = len(server.states.odds), prices + 1e-3 * prices.max(), []
    for _ in range(len(demand) if n_states == 1 else 2):
        columns.append(server.play(n_states, prices, demand).service)
        prices = prices * np.exp(np.minimum(demand / load - columns[-1], 0.5) / 2)
        prices /= prices.max()
    return columns


def estimate(server: Server, demand: Floats, length: float = 1) -> Load:
    """Schedule one state after another, and let prices follow the demand that is left unserved.

    The service gives the upper end. The mean prices, tried on further states, give the lower end.
    `length` multiplies the usual number of slots.
    """
    exact, scale = demand, float(demand.max())
    # The iteration is chaotic, so round away differences in the rates' last bits.
    demand = (demand / scale).astype(np.float32).astype(float)
    prices = np.full(len(demand), 1 / demand.sum())
    slots, step = sample_size(server, prices, demand, length)
    for stage in range(STAGES, -1, -1):
        count = max(slots >> stage, 1)
        if server.states.joint and not stage:
            count += -count % len(server.states.values)
        tally = server.play(count, prices, demand, min(step * 2 ** (stage / 2), MAX_STEP))
    prices = tally.prices * (tally.prices > NEGLIGIBLE * tally.prices.max())
    lower, noise = sampled_lower(server, prices, math.fsum(prices * exact), slots)
    return Load(lower, time_for(exact, tally.service), prices, noise)


def sample_size(
    server: Server, prices: Floats, demand: Floats, length: float = 1
) -> tuple[int, float]:
    """The slots that the server can afford, and the step of the prices that suits so many."""
    values, odds, _ = server.states
    server.play(TRIAL_SLOTS, prices, demand)
    affordable = 2 ** int(math.log2(server.max_effort * TRIAL_SLOTS / 5 / (server.effort + 1) + 1))
    if affordable < FEWEST_SLOTS:
        raise TooHardError
    usual = min(SAMPLE_WORK // len(demand), MOST_SLOTS)
    slots = int(np.clip(server.budget * length * usual, FEWEST_SLOTS, affordable))
    rarity = (odds * values * values).sum(axis=0)  # 1 / p for a link that is on with probability p
    if server.budget < 1 and not server.states.joint:
        # A short sample that misses a link's good states would put the lower end too high.
        slots = max(slots, math.ceil(FEWEST_ON_SLOTS * rarity.max()))
        if slots > min(affordable, MOST_QUICK_SLOTS):
            raise TooHardError
    return slots, STEP / math.sqrt(slots) / rarity.mean()


def sampled_lower(server: Server, prices: Floats, cost: float, slots: int) -> tuple[float, float]:
    """The load that demand proves if it has this `cost` at these prices, and the sample's noise."""
    values, _, is_sample = server.states
    worth = server.play(len(values) if server.states.joint else slots, prices, prices).worth
    lower, noise = cost / float(worth.mean()), 0.0
    if is_sample or not server.states.joint:
        means = np.array([part.mean() for part in np.array_split(worth, min(BATCHES, len(worth)))])
        noise = STANDARD_ERRORS * lower * means.std() / means.mean() / math.sqrt(len(means))
    return lower, float(noise)


def time_for(demand: Floats, service: Floats) -> float:
    """The least time for `demand`, at these rates and then with one link at a time."""
    times = demand / np.maximum(service, 1e-100)
    order = np.argsort(-times, kind="stable")
    ahead = [np.cumsum(values[order]) - values[order] for values in (demand, service)]
    return float(min((times[order] * (1 - ahead[1]) + ahead[0]).min(), demand.sum()))
