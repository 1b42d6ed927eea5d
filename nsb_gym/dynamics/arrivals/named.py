"""The processes that kernels sample. Each is a distribution function, or Poisson in bursts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.checks import whole_number
from nsb_gym.dynamics.arrivals.sampling import Arrivals, Traffic, make_traffic
from nsb_gym.dynamics.channels.chain import Channel, named_channel
from nsb_gym.dynamics.channels.sampling import make_chain
from nsb_gym.dynamics.support import Feature
from nsb_gym.errors import InputError, one_of
from nsb_gym.limits import MAX_CHAIN_ENTRIES, MAX_PACKETS

Distribution = tuple[Ints, Floats]  # rising packet counts, and their probabilities

ZIPF_SUPPORT = 1000
MAX_FILE_SIZE = 10**9
MAX_TABLE_ROWS = 50_000_000


def poisson(rate: float) -> Distribution:
    """Cut ten standard deviations out, where the chances are below a draw's resolution."""
    reach = 10 * math.sqrt(rate) + 12
    packets = np.arange(max(0, int(rate - reach)), int(rate + reach) + 1)
    logs = np.concatenate([[0], np.cumsum(math.log(rate) - np.log(packets[1:]))])
    weights = np.exp(logs - logs.max())
    return packets, weights / weights.sum()


def bernoulli(rate: float) -> Distribution:
    if rate > 1 + 1e-12:
        raise InputError(f"bernoulli arrivals need a rate of at most 1, found {rate:g}")
    return np.arange(2), np.array([max(1 - rate, 0), min(rate, 1)])


def files(rate: float, chance: float = 0.1) -> Distribution:
    if not 0 < chance <= 1:
        raise InputError(f"the P of file:P must be above 0 and at most 1, found {chance:g}")
    if rate / chance > MAX_FILE_SIZE:
        raise InputError(
            f"file arrivals allow files of up to {MAX_FILE_SIZE:,} packets, found a mean of "
            f"{rate / chance:g}; lower the rate or raise P"
        )
    packets, probabilities = poisson(rate / chance)
    some = packets > 0
    probabilities = chance * probabilities[some]
    return np.append(0, packets[some]), np.append(max(1 - probabilities.sum(), 0), probabilities)


def zipf(rate: float) -> Distribution:
    from scipy.optimize import brentq

    packets = np.arange(ZIPF_SUPPORT)
    if rate >= packets.mean():
        raise InputError(f"zipf arrivals need a rate below {packets.mean()}, found {rate:g}")
    logs = np.log1p(packets)

    def probabilities(exponent: float) -> Floats:
        weights = np.exp(-exponent * logs)
        return weights / weights.sum()

    # The mean falls as the exponent rises, and underflows to 0 before 1100.
    return packets, probabilities(brentq(lambda s: probabilities(s) @ packets - rate, 0, 1100))


class Kind(NamedTuple):
    distribution: Callable[..., Distribution]
    usage: str
    summary: str


ARRIVALS = {
    "poisson": Kind(poisson, "poisson", "Poisson(λ) packets"),
    "bernoulli": Kind(bernoulli, "bernoulli", "one packet with probability λ"),
    "file": Kind(files, "file[:P]", "with probability P (0.1), a file of Poisson(λ/P) packets"),
    "zipf": Kind(zipf, "zipf", "k packets with probability ∝ (k+1)^−s on 0…999, s solved from λ"),
    "markov": Kind(poisson, "markov:P,L", "Poisson(λ/P) in the share P of slots, in runs of L"),
    "staggered": Kind(
        bernoulli, "staggered:K", "a packet every K slots, in turns; the rest of λ on all at once"
    ),
}


@dataclass(frozen=True)
class NamedProcess(Arrivals):
    """Arrivals that are independent over links and slots."""

    name: str
    parameters: tuple[float, ...] = ()

    def __str__(self) -> str:
        return ":".join([self.name, *map(str, self.parameters)])

    def distribution(self, rate: float) -> Distribution:
        """The packets that one link gets in one slot."""
        if rate == 0:
            return np.zeros(1, np.int64), np.ones(1)
        return ARRIVALS[self.name].distribution(float(rate), *self.parameters)

    def traffic(self, rate: Floats) -> Traffic:
        """The sampling tables for links with these rates."""
        rates, which, links = np.unique(rate, return_inverse=True, return_counts=True)
        distributions, rows, worst_slot = [], 0, 0
        for value, count in zip(rates, links, strict=True):
            packets, probabilities = self.distribution(value)
            distributions.append((packets, probabilities))
            rows += len(packets)
            worst_slot += int(packets[-1]) * int(count)
            if rows > MAX_TABLE_ROWS:
                raise InputError(
                    f"{len(rates):,} distinct rates need more than {MAX_TABLE_ROWS:,} rows of "
                    f"tables for {self} arrivals; round the rates to fewer values"
                )
        if worst_slot > MAX_PACKETS:
            raise InputError(f"these rates could bring over {MAX_PACKETS:,} packets in one slot")
        return make_traffic(distributions, which)


@dataclass(frozen=True)
class Bursts(Arrivals):
    """Poisson arrivals whose rate on each link is in proportion to the value of a chain."""

    feature = Feature.BURSTS

    chain: Channel

    def __str__(self) -> str:
        return str(self.chain)

    def contents(self, rate: Floats) -> tuple[Array, ...]:
        return self.chain.contents()

    def traffic(self, rate: Floats) -> Traffic:
        """The sampling tables for links with these mean rates."""
        values, _ = self.chain.per_link(len(rate))
        if values.size > MAX_CHAIN_ENTRIES:
            raise InputError(
                f"arrivals from {self} on {len(rate):,} links are past the limit of "
                f"{MAX_CHAIN_ENTRIES:,} states in all"
            )
        mean = self.chain.mean
        if (stuck := (mean == 0) & (rate > 0)).any():
            raise InputError(f"link {stuck.argmax()} has a rate, but its arrivals are never on")
        rates = values * (rate / np.where(mean > 0, mean, 1))[:, None]
        if rates.max() > MAX_FILE_SIZE:
            raise InputError(
                f"a burst may bring up to {MAX_FILE_SIZE:,} packets a slot, found a mean of "
                f"{rates.max():g}; lower the rate, or keep the arrivals on for longer"
            )
        return NamedProcess("poisson").traffic(rates.ravel())._replace(chain=make_chain(self.chain))


@dataclass(frozen=True)
class Staggered:
    """Link `i` gets a packet whenever `i − slot` is a multiple of the period.

    The rest of its rate comes from one random draw that all links share. So the queues keep their
    differences, which is the traffic on which greedy scheduling fails.
    """

    period: int

    @property
    def __name__(self) -> str:
        return f"staggered:{self.period}"

    def __call__(self, rng: np.random.Generator, rate: Floats, slot: int) -> Ints:
        chance = rate - 1 / self.period
        if not -1e-12 <= chance.min() <= chance.max() <= 1:
            raise InputError(
                f"{self.__name__} arrivals need rates from 1/{self.period} to 1 more than that, "
                f"found {rate.min():g} to {rate.max():g}"
            )
        in_turn = np.arange(len(rate)) % self.period == slot % self.period
        return in_turn + (rng.bit_generator.random_raw() / 2**64 < chance).astype(np.int64)


def named_process(text: str) -> NamedProcess | Bursts | Staggered:
    """Parse a name such as `poisson` or `file:0.05`."""
    name, colon, parameter = text.partition(":")
    kind = ARRIVALS[one_of("arrival process", name, ARRIVALS)]
    if name == "markov" and (chain := named_channel(text, "arrival process")):
        return Bursts(chain)
    if name == "staggered":
        period = int(parameter) if parameter.isdecimal() and len(parameter) < 10 else parameter
        return Staggered(whole_number("the K of staggered:K", period, 1))
    try:
        process = NamedProcess(name, (float(parameter),) if colon else ())
    except ValueError:
        process = None
    if process is None or (colon and ":" not in kind.usage):
        raise InputError(f'cannot read the arrival process "{text}"; write it as {kind.usage}')
    process.distribution(1e-3)  # Refuses a parameter out of range.
    return process
