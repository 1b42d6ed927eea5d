"""The `nsb-gym` command. Each subcommand is a module of this folder and a row of COMMANDS."""

import sys
from collections.abc import Callable, Sequence

import typer

from nsb_gym.cli.compare import compare
from nsb_gym.cli.listing import list_names
from nsb_gym.cli.output import plain_messages, say
from nsb_gym.cli.plot import plot
from nsb_gym.cli.render import render
from nsb_gym.cli.sweep import sweep
from nsb_gym.cli.train import train
from nsb_gym.errors import InputError
from nsb_gym.version import __version__

COMMANDS: dict[str, Callable[..., None]] = {
    "compare": compare,
    "train": train,
    "sweep": sweep,
    "plot": plot,
    "render": render,
    "list": list_names,
}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
)
for _name, _command in COMMANDS.items():
    app.command(_name)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"nsb-gym {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Wireless link scheduling: compare policies, train them, and reproduce studies."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. Bad input ends in one message and exit status 2, not in a traceback."""
    try:
        with plain_messages():
            app(arguments, prog_name="nsb-gym")
    except (InputError, OSError) as error:
        say(f"error: {error}")
        sys.exit(2)
