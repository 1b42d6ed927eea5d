"""Three ways to find the prices of links that prove a load: a formula, a program and a sample."""

import math
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.service import Server, States

# Column generation: the relative gap that counts as none, and its budget in links × columns, summed
# over the programs. Budgets are not clocks, so that results repeat.
TOLERANCE = 1e-9
MAX_PROGRAM_WORK = 3_000_000
MAX_PROGRAMS = 400

# The sample: slots × links, within limits on the slots. Each stage is twice as long as the last.
SAMPLE_WORK, MOST_SLOTS, FEWEST_SLOTS = 6_000_000, 2**17, 2**7
STAGES = 8
STEP = 5.0
BATCHES = 16
STANDARD_ERRORS = 3


class Load(NamedTuple):
    """A load that is at most `upper`. Unless it is an estimate, it is at least `value`."""

    value: float
    upper: float
    prices: Floats  # (m,) positive on the links that need `value`
    estimated: bool = False

    def among(self, places: Ints, size: int) -> "Load":
        """The same, where its links have these places among `size`."""
        prices = np.zeros(size)
        prices[places] = self.prices
        return self._replace(prices=prices)


def clique_load(demand: Floats, states: States) -> Load | None:
    """The load of links that all conflict, if they are steady, on-off or all alike."""
    values, odds = states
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
            if (value := proven(trial)) > best.value * (1 + TOLERANCE):
                best = best._replace(value=value, prices=trial)
        trial = trial + 1e-3 * trial.max()
        for _ in range(n_links if n_states == 1 else 2):
            fresh.append(serve(trial))
            trial = trial * np.exp(np.minimum(demand / best.value - fresh[-1], 0.5) / 2)
            trial /= trial.max()
        columns = np.vstack([columns, np.unique(fresh, axis=0)])
        result = linprog(
            np.ones(len(columns)),
            A_ub=csc_array(-columns.T),
            b_ub=-demand,
            options={
                "presolve": False,
                "dual_feasibility_tolerance": 1e-10,
                "primal_feasibility_tolerance": 1e-10,
            },
        )
        if not result.success:
            break
        best = best._replace(upper=min(best.upper, result.fun))
        if best.upper <= best.value * (1 + 2 * TOLERANCE):
            return best._replace(upper=best.value)
        if (work := work + columns.size) > MAX_PROGRAM_WORK:
            break
        dual = np.maximum(-result.ineqlin.marginals, 0)
    return best._replace(upper=min(best.upper, float(demand.sum())))


def estimate(server: Server, demand: Floats, is_sample: bool) -> Load:
    """Schedule one state after another, and let prices follow the demand that is left unserved.

    The service gives the upper end. The mean prices, tried on further states, give the lower end.
    Rows that `is_sample` are a draw from the channel, and otherwise all that there is of it.
    """
    scale = float(demand.max())
    demand = (demand / scale).astype(np.float32).astype(float)  # So that rounding changes nothing.
    values, odds = server.states
    slots = int(np.clip(SAMPLE_WORK // len(demand), FEWEST_SLOTS, MOST_SLOTS))
    whole = len(values) if server.states.joint else 1  # Rows count only in whole passes.
    prices = np.full(len(demand), 1 / demand.sum())
    step = STEP / math.sqrt(slots) / (odds * values * values).sum(axis=0).mean()
    for stage in range(STAGES, 0, -1):
        server.play(max(slots >> stage, 1), prices, demand, min(step * 2 ** (stage / 2), 0.5))
    tally = server.play(-(-slots // whole) * whole, prices, demand, step)
    upper = _time_for(demand, tally.service)
    prices = tally.prices * (tally.prices > 0.01 * tally.prices.max())
    worth = server.play(whole if whole > 1 else slots, prices, demand).worth
    lower = math.fsum(prices * demand) / worth.mean()
    noise = 0.0
    if is_sample or not server.states.joint:
        means = np.array(
            [batch.mean() for batch in np.array_split(worth, min(BATCHES, len(worth)))]
        )
        noise = STANDARD_ERRORS * lower * means.std() / means.mean() / math.sqrt(len(means))
    value, upper = (lower + upper) / 2, max(lower, upper) + noise
    return Load(float(value * scale), float(upper * scale), prices, estimated=True)


def _time_for(demand: Floats, service: Floats) -> float:
    """The least time for `demand`, at these rates and then with one link at a time."""
    times = demand / np.maximum(service, 1e-100)
    order = np.argsort(-times, kind="stable")
    ahead = [np.cumsum(values[order]) - values[order] for values in (demand, service)]
    return float(min((times[order] * (1 - ahead[1]) + ahead[0]).min(), demand.sum()))
