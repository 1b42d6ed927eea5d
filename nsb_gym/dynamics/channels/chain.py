"""`Channel`: a Markov chain for each link, and the chains that have names."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.checks import number_array, real_number, whole_number
from nsb_gym.dynamics.process import Process
from nsb_gym.dynamics.support import Feature
from nsb_gym.errors import InputError, one_of
from nsb_gym.limits import MAX_CAPACITY, MAX_CHAIN_ENTRIES, MAX_CHAIN_STATES
from nsb_gym.text import shown

# How far from 1 a sum of probabilities may be: they may have been float32.
_ROUNDING = 1e-6


class Channel(Process):
    """A channel that moves between states, on each link independently of the others.

    Give `probabilities` for a state that is drawn afresh in each slot, or `transitions` for a
    Markov chain, which starts in its steady state. With neither, all states are equally likely.
    For links that differ, give any of the three a first axis with an entry for each link.

    Attributes:
        values: `(k,)` whole numbers. In each state, its value multiplies the link's capacity.
        probabilities: `(k,)`, the share of slots that are spent in each state.
        transitions: `(k, k)` or None. Row `i` has the probabilities of the state after state `i`.

    >>> Channel([0, 1, 4], transitions=[[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]]).mean
    array([1.5])
    """

    feature = Feature.FADING

    def __init__(self, values: Any, probabilities: Any = None, transitions: Any = None) -> None:
        if probabilities is not None and transitions is not None:
            raise InputError("a Channel takes probabilities or transitions, but not both")
        self.values: Ints = _numbers("values", values, None, 1)
        k = self.values.shape[-1]
        self.transitions: Floats | None = None
        if transitions is not None:
            self.transitions = _distributions("transitions", transitions, k, 2)
            probabilities = _steady_state(self.transitions)
        elif probabilities is None:
            probabilities = np.full(k, 1 / k)
        self.probabilities: Floats = _distributions("probabilities", probabilities, k, 1)
        sizes = {len(table) for table in (self.values, self.probabilities) if table.ndim == 2}
        if len(sizes) > 1:
            raise InputError(
                f"a Channel's values are for {len(self.values):,} links, but its "
                f"{'probabilities' if transitions is None else 'transitions'} are for "
                f"{len(self.probabilities):,}"
            )
        self._n_links = max(sizes, default=None)
        self._name = f"a {'random channel' if transitions is None else 'chain'} of {k:,} states"

    @property
    def mean(self) -> Floats:
        """The mean value: `(m,)`, or `(1,)` if the links are alike."""
        return np.atleast_1d((self.values * self.probabilities).sum(axis=-1))

    @cached_property
    def period(self) -> Ints:
        """Shaped as `mean`: a state can recur only after a multiple of this many slots."""
        if self.transitions is None:
            return np.ones(1, np.int64)
        return _periods(self._recurrent_transitions())

    @cached_property
    def relaxation_time(self) -> Floats:
        """Shaped as `mean`: the slots in which the chain forgets its state, or else its period."""
        if self.transitions is None:
            return np.ones(1)
        moduli = -np.sort(-np.abs(np.linalg.eigvals(self._recurrent_transitions())))
        # As many eigenvalues as the period have modulus 1. The next one decays most slowly.
        slowest = np.pad(moduli, ((0, 0), (0, 1)))[np.arange(len(moduli)), self.period]
        return np.maximum(1 / np.maximum(1 - slowest, 1e-15), self.period)

    def _recurrent_transitions(self) -> Floats:
        """`(chains, k, k)`, with zeros for the states that the steady state never visits."""
        k = self.values.shape[-1]
        return (np.asarray(self.transitions) * (self.probabilities > 0)[..., None]).reshape(
            -1, k, k
        )

    def per_link(self, n_links: int) -> tuple[Ints, Floats]:
        """Read-only `(m, k)` views of the values and of their probabilities."""
        if self._n_links not in (None, n_links):
            raise InputError(
                f"the Channel is for {self._n_links:,} links, but the network has {n_links:,}"
            )
        shape = n_links, self.values.shape[-1]
        return np.broadcast_to(self.values, shape), np.broadcast_to(self.probabilities, shape)

    def contents(self) -> tuple[Array, ...]:
        odds = self.probabilities if self.transitions is None else self.transitions
        return self.values, odds.astype(np.float32)

    def __str__(self) -> str:
        return self._name

    def __repr__(self) -> str:
        if self.transitions is None:
            return f"Channel({self.values.tolist()}, probabilities={self.probabilities.tolist()})"
        return f"Channel({self.values.tolist()}, transitions={self.transitions.tolist()})"

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other) if isinstance(other, Channel) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.values.tobytes())

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _numbers(name: str, given: object, k: int | None, axes: int) -> Array:
    """A read-only array of `axes` axes over the `k` states, after any over the links."""
    try:
        array = np.asarray(given)
        found = f"shape {array.shape}" if array.ndim else shown(given)
    except ValueError:
        array, found = np.zeros(()), "rows of unequal length"
    wanted = (k or array.shape[-1],) * axes if array.ndim else ()
    if not array.size or array.ndim not in (axes, axes + 1) or array.shape[-axes:] != wanted:
        states = ", ".join([str(k or "states")] * axes)
        raise InputError(
            f"a Channel's {name} must have shape ({states}{',' * (axes == 1)}) or "
            f"(links, {states}), found {found}"
        )
    if array.shape[-1] > MAX_CHAIN_STATES or array.size > MAX_CHAIN_ENTRIES:
        raise InputError(
            f"a Channel has at most {MAX_CHAIN_STATES:,} states and {MAX_CHAIN_ENTRIES:,} {name} "
            f"in all, found {found}"
        )
    numbers = number_array(
        lambda i: f"a Channel's {name}{_place(np.unravel_index(i, array.shape))}",
        array.ravel().astype(int) if array.dtype == bool else array.ravel(),
        whole=k is None,
        minimum=0,
        maximum=MAX_CAPACITY if k is None else np.inf,
    ).reshape(array.shape)
    numbers.flags.writeable = False
    return numbers


def _place(index: Any) -> str:
    return "".join(f"[{int(axis)}]" for axis in index)


def _distributions(name: str, given: object, k: int, axes: int) -> Floats:
    table = _numbers(name, given, k, axes)
    sums = table.sum(axis=-1, keepdims=True)
    if (wrong := np.abs(sums - 1) > _ROUNDING).any():
        index = np.argwhere(wrong)[0]
        raise InputError(
            f"a Channel's {name}{_place(index[:-1])} must sum to 1, found a sum of "
            f"{sums[tuple(index)]:.7g}"
        )
    table = np.where(np.abs(sums - 1) < 1e-14, table, table / sums)
    table.flags.writeable = False
    return table


def _steady_state(transitions: Floats) -> Floats:
    """The stationary distribution; it needs exactly one closed class."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    k = transitions.shape[-1]
    flows = transitions.reshape(-1, k, k) * (1 - np.eye(k))
    chain, source, target = np.nonzero(flows)
    source, target = ((chain * k + end).astype(np.int32) for end in (source, target))
    moves = coo_array((np.ones(len(chain)), (source, target)), shape=(len(flows) * k,) * 2)
    sets = connected_components(moves, connection="strong")[1]
    lasting = ~np.isin(sets, sets[source[sets[source] != sets[target]]]).reshape(-1, k)
    sets, first = sets.reshape(-1, k), lasting.argmax(axis=1)
    apart = lasting & (sets != np.take_along_axis(sets, first[:, None], axis=1))
    if apart.any():
        link, other = np.argwhere(apart)[0]
        raise InputError(
            f"a Channel's transitions{f'[{link}]' * (transitions.ndim == 3)} have no single steady "
            f"state: neither of the states {first[link]} and {other} ever leads to the other"
        )
    balance = flows.transpose(0, 2, 1) - flows.sum(axis=2)[:, None] * np.eye(k)
    balance[:, -1] = 1  # One equation follows from the others, and gives way to the sum.
    shares = np.linalg.solve(balance, np.eye(k)[None, :, -1:])[..., 0]
    return (shares.clip(min=0) * lasting).reshape(transitions.shape[:-1])


def _periods(transitions: Floats) -> Ints:
    """The gcd of each chain's cycle lengths, from the depths of a breadth-first search."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count, k, _ = transitions.shape
    chain, source, target = np.nonzero(transitions)
    source, target = ((chain * k + end).astype(np.int32) for end in (source, target))
    moves = csr_array((np.ones(len(chain)), (source, target)), shape=(count * k,) * 2)
    roots = np.arange(count) * k + transitions.any(axis=2).argmax(axis=1)
    depth = dijkstra(moves, indices=roots, min_only=True)
    periods = np.zeros(count, np.int64)
    np.gcd.at(periods, chain, (depth[source] + 1 - depth[target]).astype(np.int64))
    return periods


def _on_off(share: float) -> Channel:
    share = real_number("the P of on-off:P", share, 0, 1)
    return Channel([0, 1], [1 - share, share])


def _markov(share: float, length: float) -> Channel:
    length = real_number("the L of markov:P,L", length, 1, 10**9)
    if not 0 < share < 1:
        raise InputError(f"the P of markov:P,L must be above 0 and below 1, found {share:g}")
    turns_off, turns_on = 1 / length, share / (1 - share) / length
    if turns_on > 1 + 1e-12:
        raise InputError(
            f"a link that is on for the share {share:g} of slots has runs of mean length at least "
            f"{share / (1 - share):g}, but the L of markov:P,L is {length:g}"
        )
    turns_on = min(turns_on, 1)
    return Channel([0, 1], transitions=[[1 - turns_on, turns_on], [turns_off, 1 - turns_off]])


def _uniform(low: float, high: float) -> Channel:
    first = whole_number("the LOW of uniform:LOW,HIGH", low, 0, MAX_CAPACITY)
    last = whole_number("the HIGH of uniform:LOW,HIGH", high, first)
    if last - first >= MAX_CHAIN_STATES:
        raise InputError(
            f"a channel has at most {MAX_CHAIN_STATES:,} states, found {last - first + 1:,}"
        )
    return Channel(np.arange(first, last + 1))


# For each name: what builds it, how it is written, and what it means.
CHANNELS: dict[str, tuple[Any, str, str]] = {
    "fixed": (lambda: None, "fixed", "always 1"),
    "on-off": (_on_off, "on-off:P", "1 with probability P, else 0, afresh in each slot"),
    "markov": (_markov, "markov:P,L", "1 for the share P of slots, in runs of mean length L"),
    "uniform": (_uniform, "uniform:LOW,HIGH", "a whole number in that range, afresh in each slot"),
}


def named_channel(text: str, kind: str = "channel") -> Channel | None:
    """Parse a name such as `markov:0.5,10`. The fixed channel is None."""
    name, colon, parameters = text.partition(":")
    build, usage, _ = CHANNELS[one_of(kind, name, CHANNELS)]
    try:
        numbers = [float(number) for number in parameters.split(",")] if colon else []
    except ValueError:
        numbers = None
    if numbers is None or len(numbers) != usage.count(":") + usage.count(","):
        raise InputError(f"cannot read the {kind} {shown(text)}; write it as {usage}")
    channel: Channel | None = build(*numbers)
    if channel is not None:
        channel._name = f"{name}:{','.join(f'{number:.12g}' for number in numbers)}"
    return channel
