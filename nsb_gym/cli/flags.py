"""The flags that describe an environment, shared by the commands that make one."""

import functools
import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Annotated, Any

import gymnasium as gym
import typer
from rich.markup import escape

from nsb_gym.envs.arguments import ARGUMENTS, DEFAULT_TOPOLOGY, NUMBERS, OBJECTIVES, listed
from nsb_gym.errors import InputError, one_of
from nsb_gym.network import (
    Network,
    as_network,
    conflict_network,
    read_network,
    read_trace,
)
from nsb_gym.network.files import read_channel
from nsb_gym.network.files.formats import FORMATS
from nsb_gym.suite import check_id

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def _flag(kind: Any, text: str, panel: str) -> Any:
    option = typer.Option(help=escape(text), rich_help_panel=panel, show_default=False)
    return Annotated[(str if kind is NUMBERS else kind) | None, option]


# Each flag for topology files: its argument of `read_network`, its type and its help.
FILE_FLAGS: dict[str, tuple[str, type, str]] = {
    "packets_column": ("packets", str, "The column with initial packets."),
    "rate_column": ("rate", str, "The column with arrival rates."),
    "capacity_column": ("capacity", str, "The column with capacities."),
    "source_column": ("source", str, "The column with one end of a link."),
    "target_column": ("target", str, "The column with the other end."),
    "variable": ("variable", str, "The array in an .npz or .mat file."),
    "radio_range": ("radio_range", float, "Link the positions this close."),
    "format": ("format", str, f"If in doubt: {listed(FORMATS)}."),
    "encoding": ("encoding", str, "The text encoding, such as cp1252."),
}
FLAGS = {
    "objective": _flag(str, "throughput (the default) or evacuation.", "Environment"),
    "env": _flag(str, "A registered id; see `nsb-gym list`.", "Environment"),
    **{name: _flag(row.flag, row.help, "Environment") for name, row in ARGUMENTS.items()},
    "slot_length": _flag(float, "A slot's length in a trace of times.", "Environment"),
    **{name: _flag(kind, text, "Topology files") for name, (_, kind, text) in FILE_FLAGS.items()},
}


class EnvFlags(SimpleNamespace):
    """The value of each of FLAGS, or None."""

    def __init__(self, **given: Any) -> None:
        super().__init__(**dict.fromkeys(FLAGS) | given)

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
        arguments = {
            name: _numbers(name, getattr(self, name))
            if row.flag is NUMBERS
            else getattr(self, name)
            for name, row in ARGUMENTS.items()
        }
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
        network = arguments["topology"] = as_network(given.get("topology", DEFAULT_TOPOLOGY))
        return network

    def _graph_file(self) -> dict[str, Network]:
        """The topology or the conflict graph, if any flag says how to read it."""
        options = {option: getattr(self, name) for name, (option, *_) in FILE_FLAGS.items()}
        options["variable"] = None if self._names_the_channel else self.variable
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
    """Turn a command's parameter `flags` into one for each of FLAGS.

    A flag that the command has as a parameter of its own is left to it.
    """
    own = {n: p for n, p in inspect.signature(command).parameters.items() if n != "flags"}
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    shared = {
        name: inspect.Parameter(name, kind, default=None, annotation=flag)
        for name, flag in FLAGS.items()
        if name not in own
    }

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
