"""Train each action mode with each observation on small tasks, and print how much it improves.

Run it as `python train/every_mode.py [STEPS]`. Every setting but the steps is the default.
"""

import itertools
import sys
import tempfile

from nsb_gym import sb3

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 196_608
ACTIONS = ("matching", "node_priority", "link_weight", "sequential")
TASKS = [
    ({"objective": "throughput", "topology": "grid:2x3", "slots": 4000}, ACTIONS),
    ({"objective": "evacuation", "topology": "net", "seeds": 100}, ACTIONS),
    # A ranking of nodes gives a largest matching, which is the wrong one on `net` but not here.
    ({"objective": "evacuation", "topology": "cycle:5", "seeds": 100}, ["node_priority"]),
]


def row(task: dict, action: str, observation: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        result = sb3.train(folder, steps=STEPS, action=action, observation=observation, **task)
    first, last = result.curve[0], result.curve[-1]
    trained = result.comparison["trained"]
    if failed := trained.unstable + trained.unfinished:
        versus = f"{failed} of {len(trained.runs)} runs unstable or unfinished"
    else:
        change = trained.relative_difference
        versus = f"{change.mean:+.1%} ({change.low:+.1%} to {change.high:+.1%})"
    scores = f"{first['model']:.2f} | {last['model']:.2f} | {last['nsb']:.2f}"
    return f"| `{task['topology']}` | `{action}` | `{observation}` | {scores} | {versus} |"


if __name__ == "__main__":
    print("| network | action | observation | step 0 | end | NSB | against NSB on new seeds |")
    print("|---|---|---|--:|--:|--:|---|")
    for task, actions in TASKS:
        for action, observation in itertools.product(actions, ("state", "features")):
            print(row(task, action, observation), flush=True)
