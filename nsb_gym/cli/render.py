"""`nsb-gym render`."""

from typing import Annotated, Any

import typer

from nsb_gym.cli.flags import EnvFlags, split_policies, with_env_flags
from nsb_gym.cli.output import progress_bar, say
from nsb_gym.dynamics.support import Feature
from nsb_gym.envs.env import task_of

DEFAULT_SLOTS = 100


@with_env_flags
def render(
    flags: EnvFlags,
    out: Annotated[str, typer.Option(help="The .gif or .png file to write.", show_default=False)],
    policies: Annotated[
        str | None,
        typer.Option(
            help="Names, saved models' folders or FILE.py:NAME, with commas between "
            "(nsb,mwm; under free routing: backpressure,mwm)."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes the traffic and the ties.")] = 0,
    slots: Annotated[
        int | None,
        typer.Option(help="Slots to run (100; an evacuation: all for a GIF, 1 for a PNG)."),
    ] = None,
    max_frames: Annotated[int, typer.Option(help="A longer GIF skips slots evenly.")] = 200,
    fps: Annotated[float, typer.Option(help="A GIF's frames per second.")] = 4,
    size: Annotated[int, typer.Option(help="The width of each panel in pixels.")] = 512,
) -> None:
    """Draw policies side by side on the same traffic: a run as a GIF, or its last slot as a PNG."""
    from nsb_gym.render import save_gif
    from nsb_gym.render.runs import check_destination
    from nsb_gym.render.still import save_png

    check_destination(out, ".gif", ".png")
    task, still = task_of(env := flags.make()), out.lower().endswith(".png")
    if policies is None:
        policies = "backpressure,mwm" if task.has(Feature.FREE_ROUTING) else "nsb,mwm"
    names = split_policies(policies)
    if slots is None and task.objective == "throughput":
        usual = None if still else min(task.horizon or DEFAULT_SLOTS, DEFAULT_SLOTS)
        slots = flags.horizon or usual
    with progress_bar("rendering") as progress:
        run: dict[str, Any] = {"seed": seed, "slots": slots, "size": size, "progress": progress}
        if still:
            content = f"slot {save_png(env, names, out, **run):,}"
        else:
            sampled = save_gif(env, names, out, max_frames=max_frames, fps=fps, **run)
            content = f"frames of slots 0 to {sampled.stop:,}"
            if sampled.step > 1:
                content += f", one every {sampled.step:,} (see --max-frames)"
    say(f"wrote {out}: {content}")
