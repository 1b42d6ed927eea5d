"""Print pip constraints that hold each dependency that users install at its declared floor.

torch is left out, since the Makefile pins it.
"""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"] + extras["train"]:
    if not requirement.startswith("torch>="):
        print(requirement.replace(">=", "=="))
