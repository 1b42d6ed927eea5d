"""The flags that describe an environment, shared by the commands that make one."""

import functools
import inspect
import re
from collections.abc import Callable
from types import SimpleNamespace
from typing import Annotated, Any

import gymnasium as gym
import typer
from rich.markup import escape

from nsb_gym.dynamics.arrivals import ARRIVALS
from nsb_gym.dynamics.channels import CHANNELS
from nsb_gym.envs.arguments import ARGUMENTS, DEFAULT_TOPOLOGY, NUMBERS, OBJECTIVES
from nsb_gym.errors import InputError, one_of
from nsb_gym.network import TOPOLOGIES, Network, as_network, conflict_network
from nsb_gym.network.convert import FILE_OPTIONS, is_path
from nsb_gym.network.files import read_channel, read_network, read_trace
from nsb_gym.network.flows_input import FLOW_NAMES, has_flows, read_flows
from nsb_gym.suite import check_id

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
_ARCHIVE = re.compile(r"(?i)\.(npz|mat)$")


def _flag(kind: Any, text: str, panel: str) -> Any:
    option = typer.Option(help=escape(text), rich_help_panel=panel, show_default=False)
    return Annotated[(str if kind is NUMBERS else kind) | None, option]


FLAGS = {
    "objective": _flag(str, "throughput (the default) or evacuation.", "Environment"),
    "env": _flag(str, "A registered id; see `nsb-gym list`.", "Environment"),
    **{name: _flag(row.flag, row.help, "Environment") for name, row in ARGUMENTS.items()},
    "slot_length": _flag(float, "A slot's length in a trace of times.", "Environment"),
    **{name: _flag(kind, text, "Topology files") for name, (_, kind, text) in FILE_OPTIONS.items()},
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
        arguments = {name: value for name, value in arguments.items() if value is not None}
        arguments |= self._graph_file(arguments)
        if options := self._options("flows"):
            routing = self._in_force(arguments).get("routing", "fixed")
            network = self._network(arguments)
            arguments["flows"] = read_flows(self.flows, network, routing=routing, **options)
        return arguments | self._traces(arguments)

    def make(self, **more: Any) -> gym.Env[Any, Any]:
        return gym.make(self.env_id, **(self.arguments() | more))

    def _in_force(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The id's own arguments, under those that were given."""
        return gym.spec(self.env_id).kwargs | arguments

    def _is_file(self, name: str) -> bool:
        names = {"flows": FLOW_NAMES, "channel": CHANNELS, "arrivals": ARRIVALS}
        return is_path(getattr(self, name) or "", names.get(name, TOPOLOGIES))

    @property
    def _graph(self) -> str:
        return "topology" if self.conflicts is None else "conflicts"

    def _options(self, name: str) -> dict[str, Any]:
        """The file flags that apply to an argument's file.

        --variable is for the first of the graph, the flows and the channel that is an .npz or .mat
        file, and --encoding for each of the first two that is a file. All else is for the graph.
        """
        inputs = (self._graph, "flows", "channel")
        takers = {
            "variable": [n for n in inputs if _ARCHIVE.search(str(getattr(self, n)))][:1],
            "encoding": list(filter(self._is_file, inputs[:2])),
        }
        return {
            option: getattr(self, flag)
            for flag, (option, *_) in FILE_OPTIONS.items()
            if getattr(self, flag) is not None and name in (takers.get(flag) or [self._graph])
        }

    def _network(self, arguments: dict[str, Any]) -> Network:
        """The network that other files are read for. It replaces its name, to be built once."""
        given = self._in_force(arguments)
        if "conflicts" in given:
            return conflict_network(given["conflicts"])[0]
        topology = given.get("topology", DEFAULT_TOPOLOGY)
        network = arguments["topology"] = as_network(topology, bool(given.get("directed")))
        return network

    def _graph_file(self, arguments: dict[str, Any]) -> dict[str, Network]:
        """The topology or the conflict graph, if any flag says how to read it."""
        if not (options := self._options(self._graph)):
            return {}
        if self._graph not in arguments:
            raise InputError("the flags for topology files need a file; give --topology PATH")
        directed = self.conflicts is None and bool(self._in_force(arguments).get("directed"))
        return {self._graph: read_network(arguments[self._graph], directed=directed, **options)}

    def _traces(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The arrivals and the channel, if any flag says how to read them."""
        traces: dict[str, Any] = {}
        length, options = self.slot_length, self._options("channel")
        if length is not None and self._is_file("arrivals"):
            given, network = self._in_force(arguments), self._network(arguments)
            flows = has_flows(given.get("flows"), given.get("routing"))
            traces["arrivals"] = read_trace(self.arrivals, network, flows=flows, slot_length=length)
        elif length is not None:
            if not self._is_file("channel"):
                raise InputError("--slot-length needs a trace; give --arrivals or --channel a file")
            options["slot_length"] = length
        if options or (traces and self._is_file("channel")):
            read = functools.partial(read_channel, self.channel, self._network(arguments))
            try:
                traces["channel"] = read(**options)
            except InputError as error:  # Beside timed arrivals, it may hold values or times.
                if not traces or "--slot-length" not in str(error):
                    raise
                traces["channel"] = read(slot_length=length)
        return traces


def _numbers(name: str, text: str | None) -> Any:
    if text is None or (name == "backlog" and text.startswith("uniform")):
        return text
    try:
        numbers = [int(part) if part.isdecimal() else float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f'--{name} must be a number, or several with commas between, found "{text}"'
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
