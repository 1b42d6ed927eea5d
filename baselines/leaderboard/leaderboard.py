"""Run every shipped policy on every id of the suite, and regenerate docs/leaderboard.md.

    python baselines/leaderboard/leaderboard.py [--workers N] [--page-only]

The same command resumes a run that was stopped, and starts anew if the package has changed.
"""

import argparse
import sys
from pathlib import Path
from string import Template

import gymnasium as gym

import nsb_gym
from nsb_gym.envs.env import task_of
from nsb_gym.evaluation.report import percentage_text
from nsb_gym.policies.catalogue import POLICIES
from nsb_gym.suite import SUITE
from nsb_gym.sweeps.fingerprint import fingerprint
from nsb_gym.sweeps.folder import RECORD, TABLE
from nsb_gym.sweeps.history import RESULTS_VERSION
from nsb_gym.sweeps.results import read_sweep, summaries
from nsb_gym.sweeps.summary import Cell, Summary
from nsb_gym.sweeps.tables import cell_text, markdown_table, number_text
from nsb_gym.text import write_atomically

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RESULTS = HERE / "results"
PAGE = ROOT / "docs" / "leaderboard.md"
OBJECTIVES = ("throughput", "evacuation")
# Some policies refuse other interference or channels, so the ids that have those are swept apart.
GENERAL_PARTS = tuple(f"general-{objective}" for objective in OBJECTIVES)

TEXT = Template("""\
# Leaderboard

Every shipped policy on every id of the suite, on the seeds, slots and warm-up that the id states.
Lower is better, and the lowest mean of a row is bold. ± is a 95% interval over seeds. All policies
meet the same traffic, so use the paired differences below each table to tell close ones apart.

## Throughput

Mean backlog in packets, over $throughput_protocol.
No policy's long-run mean is below the bound, which may itself be out of reach. A policy has no mean
if all its runs are [unstable](statistics.md#runs-that-are-not-ok).

$throughput

Against `nsb`, paired by seed:

$throughput_paired

## Evacuation

Slots until the network is empty, over $evacuation_protocol. No schedule is shorter than the bound.

$evacuation

Against `nsb`, paired by seed:

$evacuation_paired
$general
## Adding your policy

```sh
nsb-gym compare --env $example --policies nsb,mwm,runs/my-model
```

For several ids, or for a function, list them under `ids` and `policies` in a [sweep](sweeps.md).
Never train on the suite's seeds.

## How this page is made

```sh
python baselines/leaderboard/leaderboard.py
```

This takes about two minutes on one AMD EPYC core. It saves a row for each run in
`baselines/leaderboard/results/`, and writes this page, whose text is in the script. `--page-only`
skips the runs.
""")
GENERAL_TEXT = Template("""
## $objective under other interference and channels

Over $protocol.

$table

Against `nsb`, paired by seed:

$paired
""")


def spec_for(part: str) -> dict:
    """A policy is left out only if it refuses one of the ids, as `planner` refuses arrivals."""
    objective = part.removeprefix("general-")
    ids = [name for name, row in SUITE.items() if row.arguments["objective"] == objective]
    envs = {name: gym.make(name) for name in ids}
    ids = [name for name in ids if task_of(envs[name]).general == (part in GENERAL_PARTS)]
    policies = [policy for policy in POLICIES if all(_accepts(policy, envs[i]) for i in ids)]
    return {"ids": ids, "policies": policies}


def _accepts(policy: str, env: gym.Env) -> bool:
    try:
        nsb_gym.make_policy(policy, env)
    except nsb_gym.InputError:
        return False
    return True


def _table(summary: Summary) -> str:
    lines = [["id", *summary.policies, "bound"]]
    for place in summary.places:
        cells = [summary.cells[place, policy] for policy in summary.policies]
        lowest = number_text(min((c.estimate.mean for c in cells if not c.not_ok), default=None))
        texts = [_bold(cell, lowest) for cell in cells]
        lines.append([place.env, *texts, number_text(summary.bounds.get(place))])
    return markdown_table(lines).replace(r"\*", "*")


def _bold(cell: Cell, lowest: str) -> str:
    is_lowest = not cell.not_ok and number_text(cell.estimate.mean) == lowest
    return f"**{cell_text(cell)}**" if is_lowest else cell_text(cell)


def _paired_table(summary: Summary) -> str:
    others = [policy for policy in summary.policies if policy != "nsb"]
    lines = [["id", *others]]
    for place in summary.places:
        nsb = summary.cells[place, "nsb"]
        found = [summary.cells[place, policy].relative_to(nsb) for policy in others]
        lines.append([place.env, *map(percentage_text, found)])
    return markdown_table(lines)


def _protocol(summary: Summary) -> str:
    texts = []
    for benchmark in (SUITE[place.env] for place in summary.places):
        length = f" of {benchmark.slots or 0:,} slots, without the first {benchmark.warmup:,}"
        texts.append(f"{len(benchmark.seeds)} seeds" + length * bool(benchmark.slots))
    return ", or ".join(dict.fromkeys(texts))


def page() -> str:
    """docs/leaderboard.md as it should be."""
    parts = {"example": next(iter(SUITE)), "general": ""}
    for objective in OBJECTIVES:
        (summary,) = summaries(read_sweep(RESULTS / objective))
        parts[objective] = _table(summary)
        parts[f"{objective}_paired"] = _paired_table(summary)
        parts[f"{objective}_protocol"] = _protocol(summary)
    for part in (part for part in GENERAL_PARTS if (RESULTS / part).exists()):
        (summary,) = summaries(read_sweep(RESULTS / part))
        parts["general"] += GENERAL_TEXT.substitute(
            objective=part.removeprefix("general-").capitalize(),
            protocol=_protocol(summary),
            table=_table(summary),
            paired=_paired_table(summary),
        )
    return TEXT.substitute(parts)


def run(workers: int | None) -> None:
    specs = {part: spec_for(part) for part in (*OBJECTIVES, *GENERAL_PARTS)}
    scratch = ROOT / "runs" / f"leaderboard-{fingerprint([RESULTS_VERSION, specs])}"
    for part, spec in specs.items():
        if nsb_gym.sweep(spec, scratch / part, workers=workers).failures:
            sys.exit(f"Some runs failed; see failures.log in {scratch / part}")
    for part in specs:
        for file in (RECORD, TABLE):
            write_atomically(RESULTS / part / file, (scratch / part / file).read_bytes())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, help="processes to use (one a core)")
    parser.add_argument("--page-only", action="store_true", help="use the committed results")
    options = parser.parse_args()
    if not options.page_only:
        run(options.workers)
    write_atomically(PAGE, page())
