"""Finding packets, rates, capacities and positions among the attributes of links and nodes."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.errors import InputError
from nsb_gym.network.listing import counted
from nsb_gym.network.model import QUANTITIES, are_degrees
from nsb_gym.text import shown

Attributes = Mapping[Any, Any]

_DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"))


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


def link_columns(
    links: Sequence[Attributes], named: Mapping[str, str], source: str, place: Callable[[int], str]
) -> dict[str, list[Any]]:
    """Map each quantity that is present to each link's value, however it is spelled, or None."""
    names, columns = dict.fromkeys(name for link in links for name in link), {}
    for key, spellings in choose_columns(names, named, source).items():
        column = columns[key] = [link.get(spellings[0]) for link in links]
        for spelling in spellings[1:]:
            for index, link in enumerate(links):
                if spelling in link and column[index] is not None:
                    raise InputError(f"{place(index)}: two attributes give {key}; keep one")
                column[index] = link.get(spelling, column[index])
    return columns


def check_complete(key: str, column: Sequence[Any], place: Callable[[int], str]) -> None:
    """Refuse a quantity that only some links have, since no default is safe to assume."""
    for index, value in enumerate(column):
        if value is None or (isinstance(value, str) and not value):
            raise InputError(f"{place(index)}: {key} is missing; give it everywhere or nowhere")


def node_positions(nodes: Collection[Attributes], notes: list[str]) -> tuple[Floats | None, bool]:
    """Return `Network`'s `positions` and `geographic`. What only some nodes have is dropped."""
    found = [placed for node in nodes if node and (placed := _position(node))]
    if not found or len(found) < len(nodes):
        if found:
            absent = counted(len(nodes) - len(found), "node")
            notes.append(f"dropped the positions, as {absent} had none")
        return None, False
    flat = sum(len(point) == 2 for point, _ in found)
    if any(any(point[2:]) for point, _ in found) and flat:
        notes.append(f"dropped the heights, as {counted(flat, 'node')} had none")
    points = np.array([point[: 2 if flat else 3] for point, _ in found])
    geographic = all(in_degrees for _, in_degrees in found)
    if geographic and not are_degrees(points):
        notes.append("took longitude and latitude for x and y, as they are too large for degrees")
    return points, geographic and are_degrees(points)


def _position(node: Attributes) -> tuple[list[float], bool] | None:
    """Return a node's x, y and any z, and whether those are its longitude and latitude."""
    fields = {_folded(name): value for name, value in node.items()}
    degrees = [_point((fields[x], fields.get(y))) for x, y in _DEGREES if x in fields]
    plain = [fields[name] for name in ("pos", "position") if name in fields]
    for point in (*map(_point, plain), _point(fields), *degrees):
        if len(point) == 2 and "z" in fields:
            point = _point([*point, fields["z"]])
        if point:
            return point, point[:2] in degrees
    return None


def _point(given: Any) -> list[float]:
    """Read two or three finite numbers. Anything else gives none."""
    if isinstance(given, str):  # Graphviz writes "1.5,2!"; str() of a tuple "(1.5, 2)".
        given = given.strip("()[]! ").replace(",", " ").split()
    elif isinstance(given, Mapping):
        given = [given.get(axis) for axis in "xyz"]
    point: list[float] = []
    try:
        for axis in range(min(len(given), 3)):
            if (cell := given[axis]) is None:
                break
            if not math.isfinite(number := float(str(cell).replace(",", "."))):
                break
            point.append(number)
    except (TypeError, ValueError, LookupError):
        pass
    return point if len(point) > 1 else []


def _folded(name: object) -> str:
    return str(name).strip().casefold()
