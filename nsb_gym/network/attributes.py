"""Finding packets, rates, capacities and positions among the attributes of links and nodes."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.errors import InputError
from nsb_gym.network.listing import counted
from nsb_gym.network.model import QUANTITIES
from nsb_gym.text import shown

Attributes = Mapping[Any, Any]

_COORDINATES = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"))


def choose_columns(
    available: Collection[Any], named: Mapping[str, str], source: str
) -> dict[str, list[Any]]:
    """Map each quantity that is present to the spellings of its name in `available`.

    `named` gives the user's own name for a quantity, which must exist, or "" to ignore it.
    """
    chosen = {}
    for key in QUANTITIES:
        wanted = named.get(key, key)
        spellings = [name for name in available if _folded(name) == _folded(wanted)]
        if key in named and wanted in spellings:
            spellings = [name for name in spellings if name == wanted]
        if wanted and spellings:
            chosen[key] = spellings
        elif wanted and key in named:
            names = ", ".join(shown(name) for name in list(available)[:12]) or "none"
            raise InputError(
                f"{source}: no column or attribute {shown(wanted)} to take {key} from; "
                f"the links have {names}"
            )
    return chosen


def link_column(
    key: str, spellings: list[Any], links: Sequence[Attributes], place: Callable[[int], str]
) -> list[Any]:
    """Return each link's value under whichever of `spellings` it uses, or None."""
    column = [link.get(spellings[0]) for link in links]
    for spelling in spellings[1:]:
        for index, link in enumerate(links):
            if spelling in link and column[index] is not None:
                raise InputError(f"{place(index)}: two attributes give {key}; keep one")
            column[index] = link.get(spelling, column[index])
    return column


def check_complete(key: str, column: Sequence[Any], place: Callable[[int], str]) -> None:
    """Refuse a quantity that only some links have, since no default is safe to assume."""
    for index, value in enumerate(column):
        if value is None or (isinstance(value, str) and not value):
            raise InputError(f"{place(index)}: {key} is missing; give it on every link or on none")


def node_positions(nodes: Sequence[Attributes], notes: list[str]) -> Floats | None:
    """Return `(n, 2)` positions if every node has one, and leave a note if only some do."""
    points = [_position(node) if node else None for node in nodes]
    absent = points.count(None)
    if 0 < absent < len(points):
        notes.append(f"dropped the positions, as {counted(absent, 'node')} had none")
    return None if absent else np.array(points, np.float64).reshape(-1, 2)


def _position(node: Attributes) -> tuple[float, float] | None:
    fields = {_folded(name): value for name, value in node.items()}
    candidates: list[Any] = [fields.get("pos"), fields.get("position")]
    candidates += [(fields[x], fields.get(y)) for x, y in _COORDINATES if x in fields]
    for candidate in candidates:
        if isinstance(candidate, str):  # Graphviz writes "1.5,2!"; str() of a tuple "(1.5, 2)".
            candidate = candidate.strip("()[]! ").replace(",", " ").split()
        elif isinstance(candidate, Mapping):
            candidate = candidate.get("x"), candidate.get("y")
        try:
            x, y = (float(str(candidate[axis]).replace(",", ".")) for axis in (0, 1))
        except (TypeError, ValueError, LookupError):
            continue
        if math.isfinite(x) and math.isfinite(y):
            return x, y
    return None


def _folded(name: object) -> str:
    return str(name).strip().casefold()
