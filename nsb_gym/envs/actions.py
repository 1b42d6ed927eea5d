"""The action modes: each one's space, its kernels, and what to say when an action is refused."""

from typing import Any

import numpy as np
from gymnasium import spaces

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.envs import decisions
from nsb_gym.envs.spaces import MatchingSpace
from nsb_gym.envs.stepping import Stepper, make_stepper
from nsb_gym.errors import InputError
from nsb_gym.network import Network
from nsb_gym.text import shown


class ActionMode:
    summary: str
    shape: tuple[int, ...]
    has_masks = False

    def __init__(self, network: Network) -> None:
        self.network = network

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, self.shape, np.float32)

    def stepper(self) -> Stepper:
        raise NotImplementedError

    def express(self, schedules: Array, chosen: Any) -> Array:
        """The actions that execute a batch of 0/1 schedules, given each open slot's links."""
        raise NotImplementedError

    def as_array(self, action: object, leading: tuple[int, ...] = ()) -> Array:
        """The action as numbers of the right shape, after `leading` axes for a batch."""
        shape = (*leading, *self.shape)
        try:
            array = np.asarray(action)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"the action must be an array of shape {shape}: {error}") from None
        if array.dtype.kind not in "biuf":
            raise InputError(f"the action must hold numbers, found {shown(action)}")
        if array.shape != shape:
            raise InputError(
                f"the action must have shape {shape} ({self.summary}), found shape {array.shape}"
            )
        return array

    def refusal(self, action: Floats, chosen: Ints) -> str:
        """Say why the kernel's check refused an action."""
        index = np.flatnonzero(~np.isfinite(action))[0]
        return f"the action must be finite, found {action[index]} at index {index}"

    def _conflict(self, active: Ints) -> str:
        """Name the first two of the links `active` that share a node."""
        user: dict[int, int] = {}
        for link in active.tolist():
            for node in self.network.links[link].tolist():
                if node in user:
                    one, other = (f"{k} {self.network.link_label(k)}" for k in (user[node], link))
                    return (
                        f"links {one} and {other} conflict: they share node "
                        f'{shown(self.network.nodes[node])}; drop one, or use on_conflict="repair"'
                    )
                user[node] = link
        raise AssertionError("the kernel saw a conflict that is not there")


class Matching(ActionMode):
    summary = "0 or 1 for each link"
    has_masks = True

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.shape = (network.n_links,)

    def space(self) -> spaces.Space[Any]:
        return MatchingSpace(self.network.links)

    def stepper(self) -> Stepper:
        return make_stepper(decisions.check_matching, decisions.decide_matching)

    def express(self, schedules: Array, chosen: Any) -> Array:
        return schedules.astype(np.int8)

    def refusal(self, action: Floats, chosen: Ints) -> str:
        wrong = np.flatnonzero((action != 0) & (action != 1))
        if len(wrong):
            return f"the action must be 0 or 1, found {action[wrong[0]]:g} for link {wrong[0]}"
        return self._conflict(np.flatnonzero(action))


class NodePriority(ActionMode):
    summary = "a priority for each node"

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.shape = (network.n_nodes,)

    def stepper(self) -> Stepper:
        return make_stepper(decisions.check_finite, decisions.decide_node_priority)


class LinkWeight(ActionMode):
    summary = "a weight for each link"

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.shape = (network.n_links,)

    def stepper(self) -> Stepper:
        return make_stepper(decisions.check_finite, decisions.decide_link_weight)

    def express(self, schedules: Array, chosen: Any) -> Array:
        return 2 * schedules.astype(np.float32) - 1


class Sequential(ActionMode):
    summary = "one link's index at a time"
    shape = ()
    has_masks = True

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.network.n_links + 1)

    def stepper(self) -> Stepper:
        return make_stepper(decisions.check_sequential, decisions.decide_sequential)

    def express(self, schedules: Array, chosen: Any) -> Array:
        """For each row, a link of its schedule that still fits, or else the end of the slot."""
        fits = (schedules == 1) & fitting_links(self.network, chosen)
        return np.where(fits.any(axis=1), fits.argmax(axis=1), self.network.n_links)

    def refusal(self, action: Floats, chosen: Ints) -> str:
        pick, end = action[0], self.network.n_links
        if pick.is_integer() and 0 <= pick < end:
            return self._conflict(np.append(np.flatnonzero(chosen), int(pick)))
        return f"the action must be a link's index, or {end} to end the slot, found {pick:g}"


def fitting_links(network: Network, chosen: Ints) -> Array:
    """For each row of `chosen`, `(rows, m)`, whether each link shares no node with those chosen."""
    busy = np.zeros((len(chosen), network.n_nodes), bool)
    rows, links = np.nonzero(chosen)
    busy[rows[:, None], network.links[links]] = True
    return ~(busy[:, network.links[:, 0]] | busy[:, network.links[:, 1]])


ACTIONS: dict[str, type[ActionMode]] = {
    "matching": Matching,
    "node_priority": NodePriority,
    "link_weight": LinkWeight,
    "sequential": Sequential,
}
