"""`nsb-gym compare`."""

from typing import Annotated

import typer

from nsb_gym.cli.flags import EnvFlags, Json, split_policies, with_env_flags
from nsb_gym.cli.output import print_json, progress_bar
from nsb_gym.evaluation import comparison


@with_env_flags
def compare(
    flags: EnvFlags,
    policies: Annotated[
        str | None,
        typer.Option(help="Names, saved models' folders or FILE.py:NAME, with commas between."),
    ] = None,
    reference: Annotated[str | None, typer.Option(help="Whom to measure against (nsb).")] = None,
    seeds: Annotated[int | None, typer.Option(help="How many seeds, from 0 (10).")] = None,
    slots: Annotated[int | None, typer.Option(help="Slots in a run (20,000).")] = None,
    warmup: Annotated[int | None, typer.Option(help="Slots to leave out (half).")] = None,
    tails: Annotated[bool, typer.Option("--tails", help="Add percentiles and fairness.")] = False,
    hindsight: Annotated[
        bool,
        typer.Option("--hindsight", help="Add a close lower bound. It is slow: give --slots 5000."),
    ] = False,
    json: Json = False,
) -> None:
    """Compare policies on identical traffic, with 95% intervals.

    The default policies are nsb, lc-nsb, mvm, mwm, gmm and mm, where they support the task.
    With a benchmark's --env, the seeds, slots and warm-up default to the benchmark's.
    """
    env = flags.make()
    benchmark, has_horizon = comparison.benchmark_of(env), flags.horizon is not None
    slots, warmup = comparison.study_length(env, benchmark, slots, warmup, has_horizon)
    with progress_bar("comparing") as progress:
        result = comparison.compare(
            env,
            None if policies is None else split_policies(policies),
            seeds,
            slots,
            warmup,
            reference=reference,
            tails=tails,
            hindsight=hindsight,
            progress=progress,
        )
    if json:
        print_json(result.to_dict())
    else:
        print(result)
