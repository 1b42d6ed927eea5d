"""The flags that describe an environment, shared by the commands that make one."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any

import gymnasium as gym
import typer
from rich.markup import escape

from nsb_gym.dynamics.arrivals import ARRIVALS
from nsb_gym.dynamics.channels import CHANNELS
from nsb_gym.dynamics.rewards import REWARDS
from nsb_gym.envs.actions import ACTIONS
from nsb_gym.envs.observations import OBSERVATIONS
from nsb_gym.envs.task import OBJECTIVES
from nsb_gym.errors import InputError, one_of
from nsb_gym.network import (
    TOPOLOGIES,
    Network,
    as_network,
    conflict_network,
    read_network,
    read_trace,
)
from nsb_gym.network.files import read_channel
from nsb_gym.network.files.formats import FORMATS
from nsb_gym.network.interference_input import MODELS
from nsb_gym.suite import check_id

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]

_TOPOLOGIES, _ARRIVALS = ([row.usage for row in table.values()] for table in (TOPOLOGIES, ARRIVALS))
_CHANNELS = [usage for _, usage, _ in CHANNELS.values()]


def _task_flag(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Environment", show_default=False)


def _listed(choices: Iterable[str]) -> str:
    *others, last = choices
    return escape(f"{', '.join(others)} or {last}")


def _choice_flag(choices: Iterable[str]) -> Any:
    return _task_flag(f"{_listed(choices)}.")


def _file_flag(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Topology files", show_default=False)


@dataclass(frozen=True)
class EnvFlags:
    objective: Annotated[str | None, _task_flag("throughput (the default) or evacuation.")] = None
    env: Annotated[str | None, _task_flag("A registered id; see `nsb-gym list`.")] = None
    topology: Annotated[str | None, _choice_flag([*_TOPOLOGIES, "a file"])] = None
    conflicts: Annotated[str | None, _task_flag("A conflict graph, instead of --topology.")] = None
    interference: Annotated[str | None, _choice_flag(MODELS)] = None
    channel: Annotated[str | None, _choice_flag([*_CHANNELS, "a file"])] = None
    arrivals: Annotated[str | None, _choice_flag([*_ARRIVALS, "the CSV file of a trace"])] = None
    slot_length: Annotated[float | None, _task_flag("A slot's length in a trace of times.")] = None
    rate: Annotated[str | None, _task_flag("Arrivals per slot: one number, or a,b,… by link.")] = (
        None
    )
    load: Annotated[float | None, _task_flag("Share of what the network can carry (0.9).")] = None
    backlog: Annotated[str | None, _task_flag("Initial packets: N, a,b,… or uniform:A,B.")] = None
    capacity: Annotated[str | None, _task_flag("Packets a link sends per slot: N or a,b,….")] = None
    horizon: Annotated[int | None, _task_flag("Slots until an episode is truncated.")] = None
    action: Annotated[str | None, _choice_flag(ACTIONS)] = None
    observation: Annotated[str | None, _choice_flag(OBSERVATIONS)] = None
    reward: Annotated[str | None, _choice_flag(REWARDS)] = None
    on_conflict: Annotated[str | None, _task_flag("If links conflict: repair or raise.")] = None
    packets_column: Annotated[str | None, _file_flag("The column with initial packets.")] = None
    rate_column: Annotated[str | None, _file_flag("The column with arrival rates.")] = None
    capacity_column: Annotated[str | None, _file_flag("The column with capacities.")] = None
    source_column: Annotated[str | None, _file_flag("The column with one end of a link.")] = None
    target_column: Annotated[str | None, _file_flag("The column with the other end.")] = None
    variable: Annotated[str | None, _file_flag("The array in an .npz or .mat file.")] = None
    radio_range: Annotated[float | None, _file_flag("Link the positions this close.")] = None
    format: Annotated[str | None, _file_flag(f"If in doubt: {_listed(FORMATS)}.")] = None
    encoding: Annotated[str | None, _file_flag("The text encoding, such as cp1252.")] = None

    @property
    def env_id(self) -> str:
        if self.env is None:
            objective = one_of("objective", self.objective or "throughput", OBJECTIVES)
            return f"NSB/{objective.capitalize()}-v0"
        if self.objective is not None:
            raise InputError("--env already fixes the objective; give one of --env and --objective")
        return check_id(self.env)

    def arguments(self) -> dict[str, Any]:
        """The flags that were given, as arguments of `gym.make`."""
        plain = ["topology", "conflicts", "interference", "channel", "arrivals", "load", "horizon"]
        plain += ["action", "observation", "reward", "on_conflict"]
        arguments = {name: getattr(self, name) for name in plain}
        arguments |= {n: _numbers(n, getattr(self, n)) for n in ("rate", "backlog", "capacity")}
        arguments |= self._graph_file()
        if self.slot_length is not None:
            if self.arrivals is None:
                raise InputError("--slot-length needs a trace; give --arrivals PATH")
            network = self._network(arguments)
            arguments["arrivals"] = read_trace(self.arrivals, network, slot_length=self.slot_length)
        if self._names_the_channel:
            network = self._network(arguments)
            arguments["channel"] = read_channel(str(self.channel), network, variable=self.variable)
        return {name: value for name, value in arguments.items() if value is not None}

    def make(self, **more: Any) -> gym.Env[Any, Any]:
        return gym.make(self.env_id, **(self.arguments() | more))

    @property
    def _names_the_channel(self) -> bool:
        """Whether --variable is for the channel's file, as the graph has no such file."""
        graph, channel = (
            str(path).lower().endswith((".npz", ".mat"))
            for path in (self.conflicts or self.topology, self.channel)
        )
        return self.variable is not None and channel and not graph

    def _network(self, arguments: dict[str, Any]) -> Network:
        """The network that traces are read for. It replaces its name, to be built only once."""
        given = gym.spec(self.env_id).kwargs | {k: v for k, v in arguments.items() if v is not None}
        if "conflicts" in given:
            return conflict_network(given["conflicts"])[0]
        network = arguments["topology"] = as_network(given.get("topology", "grid"))
        return network

    def _graph_file(self) -> dict[str, Network]:
        """The topology or the conflict graph, if any flag says how to read it."""
        options: dict[str, Any] = {
            "packets": self.packets_column,
            "rate": self.rate_column,
            "capacity": self.capacity_column,
            "source": self.source_column,
            "target": self.target_column,
            "variable": None if self._names_the_channel else self.variable,
            "radio_range": self.radio_range,
            "format": self.format,
            "encoding": self.encoding,
        }
        if all(value is None for value in options.values()):
            return {}
        name = "topology" if self.conflicts is None else "conflicts"
        if getattr(self, name) is None:
            raise InputError("the flags for topology files need a file; give --topology PATH")
        return {name: read_network(getattr(self, name), **options)}


def _numbers(name: str, text: str | None) -> Any:
    if text is None or (name == "backlog" and text.startswith("uniform")):
        return text
    try:
        numbers = [int(part) if part.isdecimal() else float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f'--{name} must be a number, or one for each link with commas between, found "{text}"'
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def with_env_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's parameter `flags` into one flag for each field of EnvFlags.

    A field that the command has as a parameter of its own is left to it.
    """
    own = {n: p for n, p in inspect.signature(command).parameters.items() if n != "flags"}
    shared = {n: p for n, p in inspect.signature(EnvFlags).parameters.items() if n not in own}

    @functools.wraps(command)
    def run(**values: Any) -> None:
        flags = EnvFlags(**{name: values.pop(name) for name in shared})
        command(flags=flags, **values)

    parameters = [*own.values(), *shared.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def split_policies(text: str) -> list[str]:
    """The items of `--policies a,b`."""
    names = [name.strip() for name in text.split(",") if name.strip()]
    if not names:
        raise InputError("--policies is empty; name at least one")
    return names
