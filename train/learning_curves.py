"""Draw the learning curves of finished runs, each against its reference in validation.

Run it as `python train/learning_curves.py PICTURE FOLDER...`.
"""

import json
import sys
from itertools import cycle
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

# Okabe and Ito's colours. The markers tell the runs apart without them.
LOOKS = [("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"), ("#CC79A7", "D")]

picture, *folders = map(Path, sys.argv[1:])
figure = Figure(figsize=(6.4, 3.4), layout="constrained")
axes = figure.subplots()
axes.axhline(0, color="black", linestyle="--", linewidth=1, label="reference")
for folder, (colour, marker) in zip(folders, cycle(LOOKS)):
    result = json.loads((folder / "result.json").read_text())
    seed = json.loads((folder / "run.json").read_text())["settings"]["seed"]
    steps = [point["steps"] for point in result["curve"]]
    name = "nsb" if "nsb" in result["curve"][0] else "node-pressure"
    change = [(point["model"] - point[name]) / abs(point[name]) for point in result["curve"]]
    axes.plot(steps, change, color=colour, marker=marker, markersize=4, label=f"seed {seed}")
metric = result.get("metric", result["comparison"]["metric"]).replace("_", " ")
axes.set(xlabel="training steps", ylabel=f"{metric} against {name}")
axes.xaxis.set_major_formatter(EngFormatter(sep=""))
axes.yaxis.set_major_formatter(PercentFormatter(1))
axes.spines[["top", "right"]].set_visible(False)
axes.grid(color="#e8e8e8")
axes.legend(frameon=False)
figure.savefig(picture, dpi=130)
