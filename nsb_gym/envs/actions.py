"""The action modes: each one's space, its kernels, and what to say when an action is refused."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import Feature, Support
from nsb_gym.envs import decisions
from nsb_gym.envs.spaces import MatchingSpace
from nsb_gym.envs.stepping import Stepper, make_stepper
from nsb_gym.errors import InputError
from nsb_gym.policies.base import solver_for
from nsb_gym.policies.catalogue import ROUTED
from nsb_gym.policies.moves import move_chooser
from nsb_gym.solvers.conflicts import make_conflicts
from nsb_gym.text import shown

RANKINGS = Support(
    'action="node_priority"',
    ROUTED & ~Feature.CONFLICTS,
    'a ranking of the nodes does not decide the schedule there, so use action="link_weight"',
)


class ActionMode:
    summary: str
    shape: tuple[int, ...]
    has_masks = False
    may_give_up = False  # whether it calls the exact solver for conflict graphs

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.interference, self.network = problem.interference, problem.network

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
            hint = self._hint(array, leading)
            raise InputError(
                f"the action must have shape {shape} ({self.summary}), found shape "
                f"{array.shape}{hint}"
            )
        return array

    def _hint(self, action: Array, leading: tuple[int, ...] = ()) -> str:
        """Name the modes that would take an action which this one refuses, if there are any."""
        n, m = self.network.n_nodes, self.network.n_links
        per_link, binary = action.shape == (*leading, m), np.isin(action, (0, 1)).all()
        takes = {
            "matching": per_link and binary,
            "node_priority": action.shape == (*leading, n) and self.interference.one_hop,
            "link_weight": per_link and not binary,
            "sequential": action.shape == leading and np.isin(action, np.arange(m + 1)).all(),
        }
        modes = [f'action="{name}" takes {ACTIONS[name].summary}' for name in takes if takes[name]]
        return f"; {', and '.join(modes)}" if modes and np.isfinite(action).all() else ""

    def refusal(self, action: Floats, chosen: Ints) -> str:
        """Say why the kernel's check refused an action."""
        index = np.flatnonzero(~np.isfinite(action))[0]
        return f"the action must be finite, found {action[index]} at index {index}"

    def _conflict(self, active: Ints) -> str:
        """Name the first two of the links `active` that are in one group."""
        (start, groups), user = self.interference.link_groups, dict[int, int]()
        for link in active.tolist():
            for group in groups[start[link] : start[link + 1]].tolist():
                if group in user:
                    one, other = (f"{k} {self.network.link_label(k)}" for k in (user[group], link))
                    if self.interference.one_hop:
                        cause = f": they share node {shown(self.network.nodes[group])}"
                    else:
                        cause = f" (interference: {self.interference.name})"
                    return (
                        f"links {one} and {other} conflict{cause}; drop one, or use "
                        'on_conflict="repair"'
                    )
                user[group] = link
        raise AssertionError("the kernel saw a conflict that is not there")


class Matching(ActionMode):
    summary = "0 or 1 for each link"
    has_masks = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.shape = (self.network.n_links,)

    def space(self) -> spaces.Space[Any]:
        if self.interference.one_hop:
            return MatchingSpace(self.network.links)
        found = make_conflicts(self.network.n_links, self.interference.conflicts, diagram=False)
        return MatchingSpace(self.network.links, (found.start, found.neighbours))

    def stepper(self) -> Stepper:
        return make_stepper(decisions.check_matching, decisions.decide_matching)

    def express(self, schedules: Array, chosen: Any) -> Array:
        return schedules.astype(np.int8)

    def refusal(self, action: Floats, chosen: Ints) -> str:
        wrong = np.flatnonzero((action != 0) & (action != 1))
        if len(wrong):
            found = f"{action[wrong[0]]:g} for link {wrong[0]}"
            return f"the action must be 0 or 1, found {found}{self._hint(action)}"
        return self._conflict(np.flatnonzero(action))


class NodePriority(ActionMode):
    summary = "a priority for each node"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        RANKINGS.check(problem.features)
        self.shape = (self.network.n_nodes,)

    def stepper(self) -> Stepper:
        return make_stepper(decisions.check_finite, decisions.decide_node_priority)


class LinkWeight(ActionMode):
    summary = "a weight for each link"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.shape = (self.network.n_links,)
        self.may_give_up = problem.solver == "exact" and not self.interference.one_hop

    def stepper(self) -> Stepper:
        decide = decisions.link_weight_decision(solver_for(self._problem, self._problem.solver))
        return make_stepper(decisions.check_finite, decide)

    def express(self, schedules: Array, chosen: Any) -> Array:
        return 2 * schedules.astype(np.float32) - 1


class MoveWeight(LinkWeight):
    """Where each link is a flow, its one move is the link."""

    summary = "a weight for each move of packets over a link"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.flows is not None:
            self.shape = (len(problem.flows.moves),)

    def stepper(self) -> Stepper:
        if self._problem.flows is None:
            return super().stepper()
        solve = solver_for(self._problem, self._problem.solver)
        decide = move_chooser(decisions.given_weight, solve)
        return make_stepper(decisions.check_finite, decide, weighs_moves=True)

    def express(self, schedules: Array, chosen: Any) -> Array:
        """Here a row may hold weights. Ranks keep their order and ties, as float32 would not."""
        actions = np.full(schedules.shape, -1, np.float32)
        for action, weights in zip(actions, schedules, strict=True):
            levels, ranks = np.unique(weights[weights > 0], return_inverse=True)
            action[weights > 0] = (ranks + 1) / max(len(levels), 1)
        return actions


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
        fits = (schedules == 1) & self._fitting(chosen)
        return np.where(fits.any(axis=1), fits.argmax(axis=1), self.network.n_links)

    def refusal(self, action: Floats, chosen: Ints) -> str:
        pick, end = action[0], self.network.n_links
        if pick.is_integer() and 0 <= pick < end:
            return self._conflict(np.append(np.flatnonzero(chosen), int(pick)))
        return f"the action must be a link's index, or {end} to end the slot, found {pick:g}"

    def masks(self, state: Mapping[str, Ints]) -> Array:
        """The action masks for a batch of states, as `Observer.read` returns them."""
        masks = np.ones((len(state["queues"]), self.network.n_links + 1), bool)
        ready = (state.get("pressure", state["queues"]) > 0) & (state.get("channel", 1) > 0)
        masks[:, :-1] = ready & self._fitting(state["chosen"])
        return masks

    def _fitting(self, chosen: Ints) -> Array:
        """For each row of `chosen`, `(rows, m)`, whether each link is in no group of those."""
        if self.interference.one_hop:
            ends, busy = self.network.links, np.zeros((len(chosen), self.network.n_nodes), bool)
            rows, links = np.nonzero(chosen)
            busy[rows[:, None], ends[links]] = True
            return ~(busy[:, ends[:, 0]] | busy[:, ends[:, 1]])
        return (self._membership @ (self._membership.T @ chosen.T)).T == 0

    @cached_property
    def _membership(self) -> Any:
        from scipy.sparse import csr_array

        start, groups = self.interference.link_groups
        return csr_array((np.ones(len(groups)), groups.copy(), start.copy()))


ACTIONS: dict[str, type[ActionMode]] = {
    "matching": Matching,
    "node_priority": NodePriority,
    "link_weight": LinkWeight,
    "sequential": Sequential,
    "move_weight": MoveWeight,
}
