"""Results versions: which rows each change to the package has altered.

A version stands for the row that each run gives, whatever the source or the package's version. A
change that alters a row adds a `Change` with the next version. `tests/release` insists on it.
"""

import functools
import json
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.agents.agent import is_from, takes
from nsb_gym.dynamics.arrivals import Trace
from nsb_gym.evaluation.stability import SETTLING, SLOW, outgrows
from nsb_gym.network import TOPOLOGIES, as_network
from nsb_gym.sweeps.plan import PolicySpec, Setting
from nsb_gym.sweeps.rows import Row, backlogs_of
from nsb_gym.sweeps.user_code import UserCode

_WEIGHING = ("nsb", "lc-nsb", "mvm", "mwm", "gmm")


class Change(NamedTuple):
    """`affects` is asked about each row that an earlier version stored.

    Where that is only a guess about a user's code, the change is not `certain`. `suspects` is
    asked instead by a reader who has only the folder, with the spec as it was written.
    """

    version: int
    summary: str
    affects: Callable[[Setting, PolicySpec, Row], bool]
    certain: bool = True
    suspects: Callable[[dict[str, Any], Row], bool] = lambda spec, row: False


def _has_wide_links(setting: Setting) -> bool:
    return setting.objective == "throughput" and setting.largest_capacity > 1


def _weighs_wide_links(setting: Setting, policy_spec: PolicySpec, row: Row) -> bool:
    return getattr(policy_spec.policy, "name", None) in _WEIGHING and _has_wide_links(setting)


def _seems_to_weigh_wide_links(spec: dict[str, Any], row: Row) -> bool:
    if row["arrivals"] is None or row["policy"].partition(":")[0] not in _WEIGHING:
        return False
    entries = [spec.get("topologies"), spec.get("environment")]
    return bool(re.search(r'"capacity(_column)?": (?!1[,}])', json.dumps(entries)))


def _has_tails_of_waiting_packets(row: Row) -> bool:
    final_backlog = int((row["backlogs"] or "0").split()[-1])  # An evacuation has no backlogs.
    return "fairness" in row and (final_backlog > 0 or row["status"] == "unfinished")


class _Traits(NamedTuple):
    is_normalised: bool = False
    wiring: Any = None  # the links that a GraphPolicy was made for
    has_reset: bool = False
    uses_built_in: bool = False
    acts_by_new_rules: bool = False  # It is a torch module, or its `predict` takes any keyword.


def _traits(policy_spec: PolicySpec) -> _Traits:
    return _inspect(policy_spec.policy) if isinstance(policy_spec.policy, UserCode) else _Traits()


@functools.lru_cache(maxsize=16)
def _inspect(code: UserCode) -> _Traits:
    with code.loaded() as policy:
        owner, network = getattr(policy, "__self__", policy), getattr(policy, "policy", policy)
        predict = getattr(policy, "predict", None)
        return _Traits(
            getattr(getattr(policy, "_vec_normalize_env", None), "norm_obs", False),
            network.links if hasattr(network, "moved_to") else None,
            hasattr(owner, "reset") and not isinstance(owner, type),
            any(word in code.text() for word in (b"make_policy", b"RuleActor")),
            takes(predict, 0, any_keyword=0) if predict else is_from(policy, "torch.nn"),
        )


def _lacked_context(setting: Setting, policy_spec: PolicySpec, row: Row) -> bool:
    traits = _traits(policy_spec)
    if traits.is_normalised or traits.wiring is None:
        return traits.is_normalised
    return not np.array_equal(traits.wiring, as_network(setting.arguments["topology"]).links)


def _lacked_reset(setting: Setting, policy_spec: PolicySpec, row: Row) -> bool:
    return _traits(policy_spec).has_reset


def _may_weigh_wide_links(setting: Setting, policy_spec: PolicySpec, row: Row) -> bool:
    return _has_wide_links(setting) and _traits(policy_spec).uses_built_in


def _acted_otherwise(setting: Setting, policy_spec: PolicySpec, row: Row) -> bool:
    traits = _traits(policy_spec)
    return traits.acts_by_new_rules or (traits.is_normalised and traits.wiring is not None)


def _has_range_on_a_file(spec: dict[str, Any], row: Row) -> bool:
    is_named = row["topology"].partition(":")[0] in TOPOLOGIES
    return (row.get("interference") or "").startswith("range:") and not is_named


def _has_channel_table(spec: dict[str, Any], row: Row) -> bool:
    return (row.get("channel") or "").lower().endswith((".csv", ".tsv", ".txt"))


def _never(setting: Setting, policy_spec: PolicySpec, row: Row) -> bool:
    """For a change that a plan shows by itself: it is refused, or its digest differs."""
    return False


def _was_only_slow(setting: Setting, policy_spec: PolicySpec, row: Row) -> bool:
    is_by_growth = row["status"] == "unstable" and not setting.is_overloaded
    return is_by_growth and not outgrows(backlogs_of(row), setting.allowance)


def _missed_overloading_trace(setting: Setting, policy_spec: PolicySpec, row: Row) -> bool:
    is_trace = isinstance(setting.arguments.get("arrivals"), Trace)
    return is_trace and setting.is_overloaded and row["status"] == "ok"


def _seems_only_slow(spec: dict[str, Any], row: Row) -> bool:
    if row["status"] != "unstable" or (row["load"] or 0) >= 1:
        return False
    names = (
        re.fullmatch(r"markov:(0\.\d+),(\d+\.?\d*)", row.get(key) or "")
        for key in ("channel", "arrivals")
    )
    times = ((1 - float(name[1])) * float(name[2]) for name in names if name)
    return any(time >= max(SLOW, row["slots"] / SETTLING) for time in times)


# Version 2 also seeds `action_space.sample()`. Earlier rows are fair draws, so they stand.
# Version 3 also searches less for a load that was not asked for. Earlier verdicts from it stand.
CHANGES = (
    Change(
        2,
        "these policies now allow for capacities above 1",
        _weighs_wide_links,
        suspects=_seems_to_weigh_wide_links,
    ),
    Change(
        2,
        "the delay percentiles and the fairness now count packets that still wait at the end",
        lambda setting, policy_spec, row: _has_tails_of_waiting_packets(row),
        suspects=lambda spec, row: _has_tails_of_waiting_packets(row),
    ),
    Change(2, "a model now has its VecNormalize, and is wired for each network", _lacked_context),
    Change(2, "a policy's reset() is now called", _lacked_reset, certain=False),
    Change(
        2,
        "the built-in policies, which this code uses, now allow for capacities above 1",
        _may_weigh_wide_links,
        certain=False,
    ),
    Change(
        3,
        "growth that slow fading or bursts explain is no longer called unstable",
        _was_only_slow,
        suspects=_seems_only_slow,
    ),
    Change(
        3,
        "a run on a trace that overloads the network is now unstable",
        _missed_overloading_trace,
    ),
    Change(
        3,
        "a periodic channel has no one load, so its label was wrong and is now refused",
        _never,
        suspects=lambda spec, row: row.get("channel") == "markov:0.5,1" and bool(row["load"]),
    ),
    Change(
        3,
        "a torch module now acts in evaluation mode, a predict(**keywords) is deterministic and "
        "masked, and a GraphPolicy keeps its VecNormalize",
        _acted_otherwise,
        certain=False,
    ),
    Change(
        3,
        "range:R now counts heights, and is in metres on latitude and longitude",
        _never,
        suspects=_has_range_on_a_file,
    ),
    Change(
        3,
        "a channel file's header is now matched to the links in any spelling",
        _never,
        suspects=_has_channel_table,
    ),
)
RESULTS_VERSION = CHANGES[-1].version
