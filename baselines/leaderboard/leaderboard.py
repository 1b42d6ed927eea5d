"""Run every shipped policy on every id of the suite, and regenerate docs/leaderboard.md.

    python baselines/leaderboard/leaderboard.py [--workers N] [--page-only]

The same command resumes a run that was stopped. It starts anew if the results version has risen.
"""

import argparse
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from string import Template

import gymnasium as gym

import nsb_gym
from nsb_gym.dynamics.support import Feature
from nsb_gym.envs.env import task_of
from nsb_gym.evaluation.report import MISSING, percentage_text
from nsb_gym.evaluation.statistics import Estimate
from nsb_gym.policies.catalogue import POLICIES
from nsb_gym.suite import SUITE
from nsb_gym.sweeps.fingerprint import fingerprint
from nsb_gym.sweeps.folder import RECORD, TABLE
from nsb_gym.sweeps.history import RESULTS_VERSION
from nsb_gym.sweeps.results import read_sweep, summaries
from nsb_gym.sweeps.summary import Cell, Grid
from nsb_gym.sweeps.tables import cell_text, markdown_table, number_text
from nsb_gym.text import write_atomically

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RESULTS = HERE / "results"
PAGE = ROOT / "docs" / "leaderboard.md"
HINDSIGHT_SEEDS, HINDSIGHT_SLOTS = 5, 2000
SPLITS = {
    Feature.SUCCESS: "unreliable",
    Feature.BUFFER: "buffers",
    Feature.FIXED_ROUTES: "fixed",
    Feature.FREE_ROUTING: "free",
}

Line = dict[str, str]  # of a table, by column
Cells = dict[str, Cell]  # of one id, by policy

TEXT = Template("""\
# Leaderboard

How well does each [shipped policy](policies.md) do on each task of [the suite](suite.md)? A row is
a task: `Grid` under Throughput is the id `NSB/Throughput-Grid-v0`. Lower is better, and the lowest
mean of a row is bold. ± is a 95% interval over seeds. All policies meet the same traffic, so use
the paired differences to tell close ones apart.

| policy | what it is |
| --- | --- |
| `nsb`, `lc-nsb` | node-based service-balanced scheduling (NSB), and its low-complexity form |
| `mvm` | maximum vertex-weighted matching |
| `mwm`, `gmm` | maximum-weight matching (MaxWeight), and its greedy form |
| `mm` | a maximal matching, which ignores how long the queues are |
| `backpressure` | for [flows](flows.md): `mwm` without its bias for short paths |
| `node-pressure` | [MaxWeight with a price for busy nodes](node-pressure.md) |
| `q-csma` | [random access](policies.md#q-csma), the only one with no central scheduler |
| `learned` | [a small trained network](learned.md) |
| `planner` | [a schedule worked out in advance](bounds.md#the-planner), for one-hop evacuations |

## Throughput

Packets keep arriving, and the figure is the mean backlog in packets. Each task runs as its id
states: 10 seeds of 50,000 slots (20,000 on `Ring` and `LargeConflicts`), without the first fifth.
From `TwoHopGrid` down, the tasks have [other interference or fading channels](interference.md), or
unreliable links. A dash is a policy that does not support the task.

$throughput

A run is [unstable](statistics.md#runs-that-are-not-ok) if its queues kept growing. Where all are,
there is no mean. Where some are, the mean counts them as far as they went, and longer runs would be
worse. `q-csma` holds the longest queues by far: it settles very slowly at these loads, and does not
adapt to fading.

No policy's long-run mean is below the bound (a dash where none is known), but **the best possible
may be well above it**: [the hindsight bound](#how-much-is-left-to-win) is the better guide.

Against `nsb`, paired by seed:

$throughput_paired

## Finite queues

The figure is the share of the offered packets that are dropped.

$buffers

## Flows

Packets cross [several links](flows.md). The figure is the mean backlog, run as above.

$flows

Against `mwm`, paired by seed, as `nsb` cannot route:

$flows_paired

## How much is left to win

No policy holds less than [the hindsight bound](bounds.md#the-hindsight-bound), even if it knows all
future arrivals and channels. Under each policy is the share of the way from `nsb` down to that
bound that it goes: 0% is level with `nsb`, and below 0% is worse. A real policy may never reach
100%, least of all under fading, where knowing the future helps most, and on `Net` and `OddCycles`,
where the bound is looser.

$hindsight

Under flows, the way is from `mwm`, and on the two-hop tasks the bound may be a few percent low:

$flows_gaps

The bound is slow to find, so these tables have their own runs: the first $seeds seeds, for $slots
slots, without the first fifth. Queues start empty, so these short runs flatter a policy that
settles slowly or never, and their figures differ from those above.

## Evacuation

No packets arrive, and the figure is the slots until the network is empty, over 100 seeds. No
schedule is shorter than the bound. A run is unfinished if packets are left at the task's horizon,
and then its policy has no mean. That happens only to `q-csma`, which seldom serves a short queue.

$evacuation

Against `nsb`, paired by seed:

$evacuation_paired

With flows, where `backpressure` may pass its last packets to and fro for ever:

$flows_evacuation

## Adding your policy

```sh
nsb-gym compare --env NSB/Throughput-Grid-v0 --policies nsb,mwm,runs/my-model
```

Add `--hindsight --slots $plain_slots` for its share of the gap. For several ids, or for a function,
list them under `ids` and `policies` in a [sweep](sweeps.md). Never train on the suite's seeds.

## How this page is made

```sh
python baselines/leaderboard/leaderboard.py
```

This takes about half an hour on one core. It saves a row for each run in
`baselines/leaderboard/results/`, and writes this page, whose text is in the script. `--page-only`
skips the runs.
""")


def _part(ids: list[str], **more: object) -> dict:
    """A sweep of each policy that supports all these ids. Without flows, backpressure is mwm."""
    tasks = [task_of(gym.make(name)) for name in ids]
    left_out = {"planner"} if tasks[0].flows else {"planner", "backpressure"}
    fit = (name for name, row in POLICIES.items() if all(t.features in row.supports for t in tasks))
    return {"ids": ids, "policies": [name for name in fit if name not in left_out], **more}


def specs() -> dict[str, dict]:
    """Ids that allow the same policies share a sweep."""
    parts: dict[str, list[str]] = {}
    for name in SUITE:
        task = task_of(gym.make(name))
        words = [word for feature, word in SPLITS.items() if task.has(feature)]
        words += ["starter"] * ("Starter" in name)
        parts.setdefault("-".join([task.objective, *words]), []).append(name)
    one_hop = [name for name in parts["evacuation"] if not task_of(gym.make(name)).general]
    exact = [name for name in parts["throughput"] if "solver" not in SUITE[name].arguments]
    routed = parts["throughput-fixed"] + parts["throughput-free"]
    short = {"seeds": list(SUITE[exact[0]].seeds[:HINDSIGHT_SEEDS]), "slots": HINDSIGHT_SLOTS}
    return {part: _part(ids) for part, ids in parts.items()} | {
        "hindsight": _part(exact, **short, hindsight=True),
        "hindsight-flows": _part(routed, **short, hindsight=True, reference="mwm"),
        "planner": {"ids": one_hop, "policies": ["planner"]},
    }


def _table(line: Callable[[Cells, float | None], Line], *parts: Grid) -> str:
    """A row for each id of any part, with the policies of all."""
    lines = []
    for place in dict.fromkeys(place for part in parts for place in part.places):
        own = [part for part in parts if place in part.places]
        cells = {policy: part.cells[place, policy] for part in own for policy in part.policies}
        lines.append({"task": place.env.split("-")[1]} | line(cells, own[0].bounds.get(place)))
    titles = [
        title for title in lines[0] if any(texts.get(title, MISSING) != MISSING for texts in lines)
    ]
    rows = [[texts.get(title, MISSING) for title in titles] for texts in lines]
    return markdown_table([titles, *rows]).replace(r"\*", "*")


def _means(cells: Cells, bound: float | None) -> Line:
    means = {policy: cell.estimate.mean for policy, cell in cells.items() if not cell.not_ok}
    line = {policy: cell_text(cell) for policy, cell in cells.items()}
    for policy, mean in means.items():
        if number_text(mean) == number_text(min(means.values())):
            line[policy] = f"**{line[policy]}**"
    return line | {"bound": number_text(bound)}


def _paired(cells: Cells, bound: float | None, reference: str = "nsb") -> Line:
    return _shares(cells, lambda cell: cell.relative_to(cells[reference]), reference)


def _gaps_closed(cells: Cells, bound: float | None, reference: str = "nsb") -> Line:
    gap = percentage_text(cells[reference].relative_to_bound())
    above = {"bound": number_text(bound), f"{reference} above it": gap}
    return above | _shares(cells, lambda cell: cell.gap_closed, reference)


def _shares(cells: Cells, share: Callable[[Cell], Estimate | None], reference: str) -> Line:
    """A figure for each policy but the reference, with the runs that were not ok."""
    line = {}
    for policy, cell in cells.items():
        flaws = "".join(f" ({n}/{cell.runs} {status})" for status, n in cell.not_ok.items())
        line[policy] = _percentage(share(cell)) + flaws if cell.values else cell_text(cell)
    return {policy: text for policy, text in line.items() if policy != reference}


def _percentage(share: Estimate | None) -> str:
    if share is None or abs(share.mean) < 1:
        return percentage_text(share)
    margin = round(100 * (share.high - share.mean))
    return f"{share.mean:+,.0%}" + (f" ± {margin:,}" if margin else "")


def page() -> str:
    """docs/leaderboard.md as it should be."""
    part = {name: summaries(read_sweep(RESULTS / name))[0] for name in specs()}
    throughput = part["throughput-starter"], part["throughput"], part["throughput-unreliable"]
    flows = part["throughput-fixed"], part["throughput-free"]
    evacuation = part["evacuation"], part["planner"]
    return TEXT.substitute(
        throughput=_table(_means, *throughput),
        throughput_paired=_table(_paired, *throughput),
        buffers=_table(_means, part["throughput-buffers"]),
        flows=_table(_means, *flows),
        flows_paired=_table(functools.partial(_paired, reference="mwm"), *flows),
        hindsight=_table(_gaps_closed, part["hindsight"]),
        flows_gaps=_table(
            functools.partial(_gaps_closed, reference="mwm"), part["hindsight-flows"]
        ),
        evacuation=_table(_means, *evacuation),
        evacuation_paired=_table(_paired, *evacuation),
        flows_evacuation=_table(_means, part["evacuation-free"]),
        seeds=HINDSIGHT_SEEDS,
        slots=f"{HINDSIGHT_SLOTS:,}",
        plain_slots=HINDSIGHT_SLOTS,
    )


def run(workers: int | None) -> None:
    folders = {}
    for part, spec in specs().items():
        folders[part] = ROOT / "runs" / f"leaderboard-{part}-{fingerprint([RESULTS_VERSION, spec])}"
        if nsb_gym.sweep(spec, folders[part], workers=workers).failures:
            sys.exit(f"Some runs failed; see failures.log in {folders[part]}")
    for part, folder in folders.items():
        (RESULTS / part).mkdir(exist_ok=True)
        for file in (RECORD, TABLE):
            write_atomically(RESULTS / part / file, (folder / file).read_bytes())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, help="processes to use (one a core)")
    parser.add_argument("--page-only", action="store_true", help="use the committed results")
    options = parser.parse_args()
    if not options.page_only:
        run(options.workers)
    write_atomically(PAGE, page())
