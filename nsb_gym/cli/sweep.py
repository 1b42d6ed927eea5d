"""`nsb-gym sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from nsb_gym.cli.flags import Json
from nsb_gym.cli.output import print_json, say


def sweep(
    spec: Annotated[Path, typer.Argument(help="A TOML file: what to run.", show_default=False)],
    out: Annotated[str, typer.Option(help="The folder for the results.", show_default=False)],
    workers: Annotated[int | None, typer.Option(help="Processes to use (one a core).")] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the Dask scheduler at this address.")
    ] = None,
    json: Json = False,
) -> None:
    """Run topologies × arrivals × loads × policies × seeds, into one CSV file.

    The same command resumes a sweep that was stopped, and retries its failed runs.
    """
    from nsb_gym import sweeps
    from nsb_gym.sweeps.folder import FAILURES, TABLE

    try:
        results = sweeps.sweep(spec, out, workers=workers, scheduler=scheduler)
    except KeyboardInterrupt:
        say("Stopped. The finished runs are saved, and the same command resumes.")
        raise typer.Exit(130) from None
    runs, failed, table = len(results.rows), len(results.failures), results.folder / TABLE
    if json:
        print_json({"format": 1, "results": str(table), "runs": runs, "failed": failed})
    else:
        print(results)
    say(f"{runs:,} runs are in {table}.")
    if failed:
        say(f"{failed:,} failed: see {results.folder / FAILURES}. The same command retries them.")
        raise typer.Exit(1)
