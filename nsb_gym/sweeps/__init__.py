"""Sweeps: many runs on many cores or machines, in a folder that survives being interrupted.

`spec` turns a spec into a plan, `running` hands the plan's `jobs` to one of the `pools`, `folder`
stores their `rows`, and `results` reads them back.
"""

from nsb_gym.sweeps.results import Results, read_sweep
from nsb_gym.sweeps.running import sweep

__all__ = ["Results", "read_results", "read_sweep", "sweep"]

read_results = read_sweep  # Released programs import it by this name.
