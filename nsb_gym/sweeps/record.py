"""`sweep.json`: which sweep a folder holds, and what made it."""

import json
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from nsb_gym.errors import InputError
from nsb_gym.sweeps.fingerprint import package_fingerprint
from nsb_gym.sweeps.plan import Key, Place, Plan
from nsb_gym.text import read_text, shown, terminal_text
from nsb_gym.version import __version__

FORMAT = 1
LIBRARIES = ("numpy", "numba", "scipy", "gymnasium")


class Protocol(NamedTuple):
    """What is recorded of a setting."""

    objective: str
    slots: int | None
    warmup: int
    seeds: tuple[int, ...]
    digest: str


@dataclass(frozen=True)
class Record:
    """`spec` and the libraries' versions are for people. All else identifies the sweep."""

    versions: dict[str, str]
    code: str  # the package's digest
    spec: dict[str, Any]
    tails: bool
    policies: dict[str, str]  # a digest by name
    settings: dict[Place, Protocol]

    @classmethod
    def of(cls, plan: Plan) -> "Record":
        versions = {"nsb-gym": __version__, "python": platform.python_version()}
        return cls(
            versions | {name: metadata.version(name) for name in LIBRARIES},
            package_fingerprint(),
            plan.spec,
            plan.tails,
            {contender.name: contender.digest for contender in plan.contenders},
            {
                s.place: Protocol(s.objective, s.slots, s.warmup, s.seeds, s.digest)
                for s in plan.settings
            },
        )

    @classmethod
    def read(cls, path: Path) -> "Record":
        text, name = read_text(path), terminal_text(path)
        try:
            saved = json.loads(text)
            if (version := saved["format"]) <= FORMAT:
                return cls(
                    {"nsb-gym": saved["versions"]["nsb-gym"]} | saved["versions"],
                    saved["code"],
                    saved["spec"],
                    saved["tails"],
                    dict(saved["policies"]),
                    dict(map(_read_setting, saved["settings"])),
                )
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{name} is damaged, or is not the record of a sweep") from None
        raise InputError(f"{name}: its format is {version}, which needs a newer nsb-gym")

    def as_json(self) -> str:
        """With a line for each key, and for each setting."""
        head = {"format": FORMAT} | {
            key: getattr(self, key) for key in ("versions", "code", "spec", "tails", "policies")
        }
        lines = [f'  "{key}": {json.dumps(value)},' for key, value in head.items()]
        settings = (json.dumps(p._asdict() | s._asdict()) for p, s in self.settings.items())
        listing = ",\n".join(f"    {setting}" for setting in settings)
        return "\n".join(["{", *lines, '  "settings": [', listing, "  ]", "}", ""])

    def runs(self) -> Iterator[Key]:
        """Every run, in the order of the finished table."""
        for place, protocol in self.settings.items():
            for policy in self.policies:
                yield from (Key(place, policy, seed) for seed in protocol.seeds)

    @property
    def n_runs(self) -> int:
        return len(self.policies) * sum(len(setting.seeds) for setting in self.settings.values())

    def includes(self, key: Key) -> bool:
        return key.policy in self.policies and key.seed in self._seeds.get(key.place, ())

    @cached_property
    def _seeds(self) -> dict[Place, set[int]]:
        return {place: set(protocol.seeds) for place, protocol in self.settings.items()}

    def differences(self, wanted: "Record") -> Iterator[str]:
        """Why this sweep is not the `wanted` one. The order of a spec's lists is no difference."""
        if (version := self.versions["nsb-gym"]) != wanted.versions["nsb-gym"]:
            yield f"it was run by nsb-gym {terminal_text(version)}, and this is {__version__}"
        if self.tails != wanted.tails:
            yield f"it has {'the' if self.tails else 'no'} tail metrics"
        for name in self.policies | wanted.policies:
            if (name in self.policies) != (name in wanted.policies):
                yield f"it has {'also the' if name in self.policies else 'no'} policy {shown(name)}"
            elif self.policies[name] != wanted.policies[name]:
                yield f"the policy {shown(name)} has changed since"
        for place in self.settings | wanted.settings:
            if (place in self.settings) != (place in wanted.settings):
                yield f"it has {'also' if place in self.settings else 'no'} runs on {place}"
            else:
                yield from _changes(place, self.settings[place], wanted.settings[place])
        if self.code != wanted.code:
            yield "the source of nsb-gym has changed since"


def _read_setting(saved: dict[str, Any]) -> tuple[Place, Protocol]:
    protocol = Protocol(*(saved[name] for name in Protocol._fields))
    place = Place(*(saved[name] for name in Place._fields))
    return place, protocol._replace(seeds=tuple(map(int, protocol.seeds)))


def _changes(place: Place, saved: Protocol, wanted: Protocol) -> Iterator[str]:
    for name in ("slots", "warmup"):
        if getattr(saved, name) != getattr(wanted, name):
            yield f"it has {name} = {getattr(saved, name)}, not {getattr(wanted, name)}"
    if set(saved.seeds) != set(wanted.seeds):
        yield "it has other seeds"
    if saved.digest != wanted.digest:
        yield f"a file, function or argument of {place} has changed since"
