"""The promises about the package's shape."""

import ast
import subprocess
import sys

import nsb_gym
from tests.common import ROOT

LAYERS = [
    {"arrays", "checks", "errors", "limits", "locking", "text", "version"},
    {"compiling", "randomness"},
    {"solvers"},
    {"network"},
    {"dynamics"},
    {"bounds", "policies"},
    {"drawing"},
    {"envs", "suite", "wrappers"},
    {"models"},
    {"agents"},
    {"evaluation", "render"},
    {"sweeps", "sb3"},
    {"cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports():
    """Each (part of the package, dotted name that it imports anywhere in a file)."""
    for path in (ROOT / "nsb_gym").rglob("*.py"):
        part = path.relative_to(ROOT / "nsb_gym").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((part, (prefix + alias.name).split(".")) for alias in node.names)


def test_imports_run_one_way():
    own = {(part, name[1]) for part, name in imports() if name[0] == "nsb_gym"}
    assert [(part, other) for part, other in own if LEVEL[other] > LEVEL[part]] == []


def test_only_models_and_training_import_torch():
    heavy = {"torch", "stable_baselines3", "sb3_contrib"}
    assert {part for part, name in imports() if name[0] in heavy} <= {"models", "sb3"}


def test_a_default_environment_loads_no_heavy_library():
    code = (
        "import sys, gymnasium; gymnasium.make('nsb_gym:NSB/Throughput-v0');"
        "print(*{'torch', 'matplotlib', 'networkx', 'scipy.optimize', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "\n"


def test_the_exported_names_are_the_documented_ones():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for module in (nsb_gym, nsb_gym.bounds, nsb_gym.wrappers):
        (row,) = (line for line in page.splitlines() if line.startswith(f"| `{module.__name__}` |"))
        assert set(row.split("|")[2].split("`")[1::2]) == set(module.__all__)
