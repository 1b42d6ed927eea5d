"""Whether a folder holds the sweep that a plan describes, and whether its rows still stand."""

import platform
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from nsb_gym.sweeps.history import CHANGES, RESULTS_VERSION, Change
from nsb_gym.sweeps.plan import Key, Plan
from nsb_gym.sweeps.record import Record
from nsb_gym.sweeps.rows import Row
from nsb_gym.sweeps.user_code import Pickled, UserCode
from nsb_gym.text import shown
from nsb_gym.version import __version__

MAX_NAMED = 6


class Finding(NamedTuple):
    text: str
    certain: bool = True


def differences(stored: Record, plan: Plan) -> Iterator[Finding]:
    """Why the stored sweep is not the planned one. The order of a spec's lists is no difference."""
    if stored.tails != plan.tails:
        yield Finding(f"it has {'the' if stored.tails else 'no'} tail metrics")
    if stored.hindsight != plan.hindsight:
        yield Finding(f"it has {'the' if stored.hindsight else 'no'} hindsight bound")
    if stored.reference != plan.reference:
        yield Finding(f"its reference policy is {shown(stored.reference)}")
    policy_specs = {policy_spec.name: policy_spec for policy_spec in plan.policy_specs}
    for name in stored.policies | policy_specs:
        if name not in policy_specs or name not in stored.policies:
            yield Finding(
                f"it has {'no' if name in policy_specs else 'also the'} policy {shown(name)}"
            )
        elif stored.policies[name] != policy_specs[name].digest:
            yield _changed(f"the policy {shown(name)}", stored, policy_specs[name].policy)
    if stored.method_of != plan.method_of:
        yield Finding("it has other lists of models")
    settings = {setting.place: setting for setting in plan.settings}
    for place in stored.settings | settings:
        if place not in settings or place not in stored.settings:
            yield Finding(f"it has {'no' if place in settings else 'also'} runs on {place}")
            continue
        saved, wanted = stored.settings[place], settings[place]
        for name in ("slots", "warmup"):
            if getattr(saved, name) != getattr(wanted, name):
                yield Finding(
                    f"it has {name} = {getattr(saved, name)}, not {getattr(wanted, name)}"
                )
        if set(saved.seeds) != set(wanted.seeds):
            yield Finding("it has other seeds")
        if saved.digest != wanted.digest:
            subject = f"a file, function or argument of {place}"
            yield _changed(subject, stored, *wanted.arguments.values())


def _changed(subject: str, stored: Record, *parts: Any) -> Finding:
    """Digests that differ prove nothing if an upgrade alone would make them differ."""
    python = str(stored.versions.get("python")).split(".")[:2]
    other_bytecode = python != list(platform.python_version_tuple()[:2])
    upgraded = stored.results_version == 1 or stored.versions.get("nsb-gym") != __version__
    for part in parts:
        outdated = upgraded and isinstance(part, UserCode) and part.has_internals
        if outdated or (other_bytecode and isinstance(part, Pickled)):
            tool = "nsb-gym" if outdated else "Python"
            return Finding(f"another {tool} began it, so {subject} is taken on trust", False)
    return Finding(f"{subject} has changed since")


def outdated_rows(stored: Record, plan: Plan | None, rows: Mapping[Key, Row]) -> Iterator[Finding]:
    """Which rows would differ if they were made now, and why. Without the plan, which may."""
    if stored.results_version > RESULTS_VERSION:
        yield Finding("a newer nsb-gym made its rows, which may differ from this one's")
    settings = {setting.place: setting for setting in plan.settings} if plan else {}
    policy_specs = (
        {policy_spec.name: policy_spec for policy_spec in plan.policy_specs} if plan else {}
    )

    def is_affected(change: Change, key: Key) -> bool:
        if plan is None:
            return rows[key]["status"] != "failed" and change.suspects(stored.spec, rows[key])
        return change.affects(settings[key.place], policy_specs[key.policy], rows[key])

    for change in (change for change in CHANGES if change.version > stored.results_version):
        if keys := [key for key in rows if is_affected(change, key)]:
            certain = change.certain and plan is not None
            policies = _some([shown(key.policy) for key in keys], ", ")
            places = _some([str(key.place) for key in keys], "; ")
            yield Finding(
                f"{len(keys):,} of its rows {'would' if certain else 'may'} now differ, of "
                f"{policies} on {places}: {change.summary}",
                certain,
            )


def _some(names: list[str], separator: str) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - MAX_NAMED
    return separator.join(distinct[:MAX_NAMED]) + (f" and {more:,} more" if more > 0 else "")
