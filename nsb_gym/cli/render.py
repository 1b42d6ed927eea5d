"""`nsb-gym render`."""

from typing import Annotated

import typer

from nsb_gym.cli.flags import EnvFlags, split_policies, with_env_flags
from nsb_gym.cli.output import progress_bar, say
from nsb_gym.envs.env import task_of

DEFAULT_SLOTS = 100


@with_env_flags
def render(
    flags: EnvFlags,
    out: Annotated[str, typer.Option(help="The GIF file to write.", show_default=False)],
    policies: Annotated[
        str, typer.Option(help="Names, saved models' folders or FILE.py:NAME, with commas between.")
    ] = "nsb,mwm",
    seed: Annotated[int, typer.Option(help="Fixes the traffic and the ties.")] = 0,
    slots: Annotated[
        int | None, typer.Option(help="Slots to run (100, or a whole evacuation).")
    ] = None,
    max_frames: Annotated[int, typer.Option(help="A longer run skips slots evenly.")] = 200,
    fps: Annotated[float, typer.Option(help="Frames per second.")] = 4,
    size: Annotated[int, typer.Option(help="The width of each panel in pixels.")] = 512,
) -> None:
    """Draw policies side by side on identical traffic, as a GIF. It needs no display."""
    from nsb_gym.render import save_gif

    env = flags.make()
    task = task_of(env)
    if slots is None and flags.horizon is None and task.objective == "throughput":
        slots = min(task.horizon or DEFAULT_SLOTS, DEFAULT_SLOTS)
    with progress_bar("rendering") as progress:
        sampled = save_gif(
            env,
            split_policies(policies),
            out,
            seed=seed,
            slots=slots,
            max_frames=max_frames,
            fps=fps,
            size=size,
            progress=progress,
        )
    skipping = f", one every {sampled.step:,} (see --max-frames)" if sampled.step > 1 else ""
    say(f"wrote {out}: frames of slots 0 to {sampled.stop:,}{skipping}")
